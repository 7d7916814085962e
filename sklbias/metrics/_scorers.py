"""Metrics of a fitted model, each of which is a ``scoring=`` callable of scikit-learn's."""

from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

import numpy as np
from sklearn.utils.metadata_routing import MetadataRequest

from sklbias._checks import check_size
from sklbias.cohort._cohort import Cohort
from sklbias.cohort._validate import as_cohort, as_times, check_aligned
from sklbias.distributions._base import Distributions
from sklbias.metrics._arrays import cohort_brier, cohort_concordance
from sklbias.metrics._models import final_step
from sklbias.solvers._npmle.population import time_quantiles

_Scorer = TypeVar("_Scorer", bound=Callable[..., float])
_N_DEFAULT_TIMES = 30


def _takes_weights(scorer: _Scorer) -> _Scorer:
    """Have searches hand over ``sample_weight``, with metadata routing or without."""
    vars(scorer).update(
        _accept_sample_weight=lambda: True,
        get_metadata_routing=partial(_request_weights, scorer.__name__),
    )
    return scorer


def _request_weights(owner: str) -> MetadataRequest:
    request = MetadataRequest(owner=owner)
    request.score.add_request(param="sample_weight", alias=True)
    return request


@_takes_weights
def log_likelihood_score(model: Any, X: Any, y: Any, sample_weight: Any = None) -> float:
    """Return the mean log-likelihood of held-out rows: higher is better.

    This is the model's ``score``, and the sharpest of the metrics for choosing among models that
    share a ``sampling``.

    Parameters
    ----------
    model : estimator
        A fitted sklbias estimator, or a pipeline or search that ends in one.
    X : array-like of shape (n_samples, n_features)
    y : array-like of shape (n_samples,)
    sample_weight : array-like of shape (n_samples,), optional

    Returns
    -------
    float

    Examples
    --------
    >>> from sklearn.model_selection import cross_val_score
    >>> from sklbias import LengthBiasedNPMLE
    >>> from sklbias.datasets import load_channing_house
    >>> from sklbias.metrics import log_likelihood_score
    >>> X, y = load_channing_house()
    >>> cross_val_score(LengthBiasedNPMLE(), X, y, scoring=log_likelihood_score).shape
    (5,)
    """
    fit, transformed = final_step(model, X)
    return float(fit.estimator.score(transformed, y, sample_weight))


@_takes_weights
def concordance_score(model: Any, X: Any, y: Any, sample_weight: Any = None) -> float:
    """Return :func:`concordance_index` of the predicted mean times, under the model's sampling.

    It sees only the order of the rows, and so cannot tell one link from another.

    Parameters
    ----------
    model : estimator
        A fitted sklbias estimator, or a pipeline or search that ends in one.
    X : array-like of shape (n_samples, n_features)
    y : array-like of shape (n_samples,)
    sample_weight : array-like of shape (n_samples,), optional

    Returns
    -------
    float

    Examples
    --------
    >>> from sklbias import LengthBiasedNPMLE
    >>> from sklbias.datasets import load_channing_house
    >>> from sklbias.metrics import concordance_score
    >>> X, y = load_channing_house()
    >>> concordance_score(LengthBiasedNPMLE().fit(X, y), X, y)
    0.5
    """
    predicted, cohort = _predict(model, X, y, sample_weight)
    return cohort_concordance(cohort, predicted.mean())


@_takes_weights
def neg_integrated_brier_score(
    model: Any, X: Any, y: Any, sample_weight: Any = None, *, times: Any = None
) -> float:
    """Return minus the average over time of :func:`brier_score`, under the model's sampling.

    Parameters
    ----------
    model : estimator
        A fitted sklbias estimator, or a pipeline or search that ends in one.
    X : array-like of shape (n_samples, n_features)
    y : array-like of shape (n_samples,)
    sample_weight : array-like of shape (n_samples,), optional
    times : array-like, optional
        The knots of the trapezoid rule. By default, 30 even steps from the 5th to the 90th
        percentile of the event times in ``y``, which are the same for every model.

    Returns
    -------
    float

    Examples
    --------
    >>> from sklbias import LengthBiasedNPMLE
    >>> from sklbias.datasets import load_channing_house
    >>> from sklbias.metrics import neg_integrated_brier_score
    >>> X, y = load_channing_house()
    >>> model = LengthBiasedNPMLE().fit(X, y)
    >>> -0.25 < neg_integrated_brier_score(model, X, y, times=[10, 15, 20]) < 0
    True
    """
    predicted, cohort = _predict(model, X, y, sample_weight)
    if times is None:
        ends = time_quantiles(cohort, np.array([0.05, 0.9]))
        times = np.linspace(ends[0], ends[-1], _N_DEFAULT_TIMES)
    times = np.unique(as_times(times))
    check_size(len(cohort), len(times), "The curves", "Pass a shorter list as times=.")
    scores = cohort_brier(cohort, predicted.survival(times), times)
    return -float(scores[0] if len(times) == 1 else np.trapezoid(scores, times) / np.ptp(times))


def _predict(model: Any, X: Any, y: Any, sample_weight: Any) -> tuple[Distributions, Cohort]:
    fit, transformed = final_step(model, X)
    check_aligned(X=X, y=y)
    cohort = as_cohort(y, fit.sampling, sample_weight)
    return fit.distributions(fit.clean(transformed, cohort)), cohort
