"""The nonparametric bootstrap of any statistic of a fitted model."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from sklbias._checks import check_fraction
from sklbias._printing import Printable
from sklbias._resampling import Resampling
from sklbias._typing import Array, Seed
from sklbias.cohort._validate import as_labels, check_aligned
from sklbias.inference._refits import Refits
from sklbias.inference._training import Training, training_data
from sklbias.metrics._models import unwrap


@dataclass(frozen=True, repr=False)
class BootstrapResult(Printable):
    """The result of :func:`bootstrap`.

    Attributes
    ----------
    estimate : float or ndarray
        The statistic of the model itself.
    standard_error, low, high : float or ndarray
        The standard deviation of the draws, and their percentile interval.
    n_failed : int
        How many refits failed. They are in none of the other fields.
    distribution : ndarray
        The draws, along the first axis.

    See Also
    --------
    bootstrap : Returns this.
    """

    estimate: Any
    standard_error: Any
    low: Any
    high: Any
    n_failed: int
    distribution: Array = field(repr=False)


def bootstrap(
    model: Any,
    X: Any,
    y: Any,
    statistic: Callable[[Any], Any] | None = None,
    *,
    stratify: Any = None,
    confidence_level: float = 0.95,
    clusters: Any = None,
    sample_weight: Any = None,
    n_resamples: int = 999,
    random_state: Seed = None,
    n_jobs: int | None = None,
    verbose: bool = False,
) -> BootstrapResult:
    """Refit a model to samples drawn with replacement from its subjects.

    Parameters
    ----------
    model : estimator, pipeline or search
        A fitted model. Every step of a pipeline is refitted. A search stands for its best
        estimator, so the uncertainty of its choice is not included.
    X : array-like of shape (n_samples, n_features)
        The covariates that it was fitted to.
    y : array-like of shape (n_samples,)
        The target that it was fitted to.
    statistic : callable, optional
        Takes a fitted model and returns a number or an array. By default ``coef_``, or the mean
        time for a model without covariates. A refitted scaler or PCA changes what ``coef_``
        means from draw to draw; for the coefficients of the features as fitted, use
        :func:`summary`.
    stratify : array-like of shape (n_samples,), optional
        Labels of groups whose sizes the design fixed, such as the arms of a trial.
    confidence_level : float, default=0.95
        The level of the intervals.
    clusters : array-like of shape (n_samples,), optional
        Labels of groups of rows that are not independent, such as one subject's intervals, a
        family or a site. Whole clusters are drawn, and analytic errors are sandwich ones. Weights
        are then survey weights, whose scale does not matter: if that is all you need, give each
        row its own label.
    sample_weight : array-like of shape (n_samples,), optional
        The weights that the model was fitted with. Without ``clusters`` they count subjects.
    n_resamples : int, default=999
        How many samples to draw.
    random_state : int, Generator or RandomState, optional
        Fixes the draws, whatever ``n_jobs`` and the joblib backend are.
    n_jobs : int, optional
        How many workers share the refits; -1 for every core.
    verbose : bool, default=False
        Show a progress bar.

    Returns
    -------
    BootstrapResult
        Refits that fail or do not converge are counted in ``n_failed``, with a warning.

    See Also
    --------
    summary : Intervals for the coefficients, analytic where possible.

    Examples
    --------
    >>> from sklbias import LengthBiasedNPMLE
    >>> from sklbias.datasets import load_channing_house
    >>> from sklbias.inference import bootstrap
    >>> X, y = load_channing_house()
    >>> model = LengthBiasedNPMLE().fit(X, y)
    >>> median = bootstrap(
    ...     model, X, y, lambda fit: fit.predict_quantile(None)[0], n_resamples=99, random_state=0
    ... )
    >>> bool(median.low < median.estimate < median.high), median.n_failed
    (True, 0)
    """
    check_fraction("confidence_level", confidence_level)
    training = training_data(model, X, y, sample_weight, clusters, refits_preprocessing=True)
    if statistic is None and not training.fit.fit.coef.size:
        if training.X.shape[1]:
            raise ValueError(
                f"This {training.fit.fit.settings.estimator} has no coefficients to resample. "
                "Pass a statistic, such as lambda fit: fit.predict(X[:5])."
            )
        statistic = _mean
    if statistic is not None and not callable(statistic):
        raise ValueError(f"statistic must be a function of a fitted model; got {statistic!r}.")
    check_aligned(X=X, y=y, stratify=stratify)
    refits = Refits(training, model, X, y, _strata(stratify, training))
    statistic = refits.coef if statistic is None else statistic
    estimate = np.array(statistic(refits.model), dtype=float)
    resampling = Resampling(n_resamples, random_state, n_jobs, verbose)
    draws = refits.draw(statistic, resampling, estimate.size)
    error, low, high = draws.spread(confidence_level)
    return BootstrapResult(estimate[()], error, low, high, draws.n_failed, draws.values)


def _strata(stratify: Any, training: Training) -> Array | None:
    """The codes of the training rows' groups, which must hold whole clusters."""
    if stratify is None:
        return None
    strata = as_labels(stratify, "stratify", len(training.rows))[0][training.rows]
    clusters = training.clusters
    if clusters is not None and len(np.unique(np.c_[clusters, strata], axis=0)) > max(clusters) + 1:
        raise ValueError(
            "Some clusters have rows in more than one group of stratify, and a cluster is drawn "
            "whole. If labels start again in each group, make them distinct; else drop stratify."
        )
    return strata


def _mean(model: Any) -> float:
    fit = unwrap(model)[1].__sklbias_fit__()
    return float(fit.distributions(np.empty((1, 0))).mean()[0])
