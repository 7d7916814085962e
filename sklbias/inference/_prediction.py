"""Confidence intervals for predicted survival."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy.special import expit, logit, ndtri

from sklbias._checks import check_choice, check_fraction
from sklbias._typing import Array, Seed
from sklbias.cohort._validate import as_times
from sklbias.inference._bootstrap import draw
from sklbias.inference._refits import Refits
from sklbias.inference._training import training_data
from sklbias.metrics._models import final_step

# An analytic standard error costs about a fifth of a refit, for each row and time.
_ERRORS_PER_REFIT = 5


@dataclass(frozen=True)
class PredictionResult:
    """The result of :func:`survival_prediction_interval`.

    Attributes
    ----------
    times : ndarray of shape (n_times,)
    estimate, std_error, low, high : ndarray of shape (len(X_new), n_times)
    method : {"wald", "bootstrap"}
    n_failed : int
        How many bootstrap refits failed.
    """

    times: Array
    estimate: Array
    std_error: Array
    low: Array
    high: Array
    method: str
    n_failed: int = 0


def survival_prediction_interval(
    model: Any,
    X: Any,
    y: Any,
    X_new: Any,
    times: Any,
    *,
    method: str = "auto",
    confidence_level: float = 0.95,
    sample_weight: Any = None,
    n_resamples: int = 999,
    random_state: Seed = None,
    n_jobs: int | None = None,
    verbose: bool = False,
) -> PredictionResult:
    """Give pointwise confidence intervals for ``P(T > t)`` in the population at new covariates.

    Before the first event and past the last time a nonparametric curve is exactly 1 or 0, and so is
    its interval: the data say little there.

    Parameters
    ----------
    model : fitted estimator, pipeline or search
    X, y
        The training data.
    X_new : array-like of shape (n_new, n_features)
        Rows in the same form as ``X``.
    times : array-like
    method : {"auto", "wald", "bootstrap"}, default="auto"
        ``"wald"`` uses analytic standard errors on the log-odds scale, and ``"bootstrap"`` gives
        percentile intervals. ``"auto"`` is Wald where that is available and quicker.
    confidence_level : float, default=0.95
    sample_weight, n_resamples, random_state, n_jobs, verbose
        As in :func:`bootstrap`.

    Returns
    -------
    PredictionResult

    Examples
    --------
    >>> from sklbias import DensityRatioRegressor
    >>> from sklbias.datasets import load_leukemia
    >>> from sklbias.inference import survival_prediction_interval
    >>> X, y = load_leukemia()
    >>> model = DensityRatioRegressor(sampling="unbiased").fit(X, y)
    >>> result = survival_prediction_interval(model, X, y, X[:2], times=[26, 52])
    >>> result.low.shape, result.method
    ((2, 2), 'wald')
    """
    check_choice("method", method, ("auto", "wald", "bootstrap"))
    check_fraction("confidence_level", confidence_level)
    training = training_data(model, X, y, sample_weight, refits_preprocessing=method == "bootstrap")
    times = as_times(times)
    fit, estimate = training.fit, _survival(X_new, times, model)

    error = None
    is_quick = method == "auto" and estimate.size <= _ERRORS_PER_REFIT * n_resamples
    if (method == "wald" or is_quick) and not fit.penalised:
        rows = fit.clean(final_step(model, X_new)[1])
        error = fit.uncertainty.survival_std_error(training.X, training.cohort, rows, times)
    if error is not None:
        variance = estimate * (1 - estimate)
        reach = np.divide(error, variance, out=np.zeros_like(error), where=variance > 0)
        reach *= ndtri((1 + confidence_level) / 2)
        low = np.minimum(expit(logit(estimate) - reach), estimate)
        high = np.maximum(expit(logit(estimate) + reach), estimate)
        return PredictionResult(times, estimate, error, low, high, "wald")
    if method == "wald":
        raise ValueError('method="wald" is not available for this fit. Use method="bootstrap".')
    draws = draw(
        Refits.of_last_step(training).of_whole(model, X, y, partial(_survival, X_new, times), None),
        confidence_level,
        n_resamples=n_resamples,
        random_state=random_state,
        n_jobs=n_jobs,
        verbose=verbose,
    )
    return PredictionResult(
        times, estimate, draws.standard_error, draws.low, draws.high, "bootstrap", draws.n_failed
    )


def _survival(X: Any, times: Array, model: Any) -> Array:
    fit, transformed = final_step(model, X)
    return fit.estimator.predict_survival_function(transformed, times=times, return_array=True)
