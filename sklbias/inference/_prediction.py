"""Confidence intervals for predicted survival."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from sklbias._checks import check_choice, check_fraction, check_size
from sklbias._printing import Tabulated, captioned
from sklbias._resampling import Resampling
from sklbias._typing import Array, Seed
from sklbias.cohort._validate import as_times
from sklbias.inference._bootstrap import Refits, not_analytic
from sklbias.inference._curves import (
    CurveQuantity,
    as_given,
    cause_position,
    delta_method,
    follow_up_end,
    logit_limits,
    unseen_times,
    warn_of_sparse_start,
    warn_past_follow_up,
)
from sklbias.inference._training import Training, training_data
from sklbias.metrics._models import final_step

# But for these methods, an analytic error may cost a fifth of a refit for each row and time.
_CLOSED_FORM = ("partial", "spline")
_ERRORS_PER_REFIT = 5


@dataclass(frozen=True, repr=False)
class PredictionResult(Tabulated):
    """The result of :func:`survival_prediction_interval`.

    Attributes
    ----------
    times : ndarray of shape (n_times,)
        The times asked for.
    estimate, std_error, low, high : ndarray of shape (len(X_new), n_times)
        Each row's curve, its standard error and its limits.
    method : {"wald", "bootstrap"}
        How the intervals were found.
    n_failed : int
        How many bootstrap refits failed.
    given : ndarray of shape (len(X_new),) or None
        The time that each row is known to have outlived.
    cause : str, number or None
        If set, the curves are the cumulative incidence of this cause.

    See Also
    --------
    survival_prediction_interval : Returns this.
    """

    times: Array
    estimate: Array
    std_error: Array
    low: Array
    high: Array
    method: str
    n_failed: int = 0
    given: Array | None = None
    cause: Any = None

    def to_frame(self) -> pd.DataFrame:
        """Return the intervals as a data frame.

        Returns
        -------
        DataFrame
            Indexed by row of ``X_new`` and by time.
        """
        n_rows = len(self.estimate)
        index = pd.MultiIndex.from_product([range(n_rows), self.times], names=["row", "time"])
        columns = {} if self.given is None else {"given": np.repeat(self.given, len(self.times))}
        for name in ("estimate", "std_error", "low", "high"):
            columns[name] = getattr(self, name).ravel()
        return captioned(pd.DataFrame(columns, index))


def survival_prediction_interval(
    model: Any,
    X: Any,
    y: Any,
    X_new: Any,
    times: Any,
    *,
    given: Any = None,
    cause: Any = None,
    method: str = "auto",
    confidence_level: float = 0.95,
    clusters: Any = None,
    sample_weight: Any = None,
    n_resamples: int = 999,
    random_state: Seed = None,
    n_jobs: int | None = None,
    verbose: bool = False,
) -> PredictionResult:
    """Give pointwise confidence intervals for ``P(T > t)`` in the population at new covariates.

    Until somebody has entered, and after a stratum's follow-up ends, the data say nothing of a step
    curve: its interval is from 0 to 1, and its standard error NaN. From the first entry to the
    first event the curve is exactly 1, and so is its interval.
    A smooth curve's interval rests on its shape at such times.

    Parameters
    ----------
    model : estimator, pipeline or search
        A fitted model.
    X : array-like of shape (n_samples, n_features)
        The covariates that it was fitted to.
    y : array-like of shape (n_samples,)
        The target that it was fitted to.
    X_new : array-like of shape (n_new, n_features)
        Rows in the same form as ``X``.
    times : array-like
        Counted from onset.
    given : float or array-like of shape (n_new,), optional
        A time that the subject is known to have outlived. The curves are ``P(T > t | T > given)``.
    cause : str or number, optional
        For competing risks, give the cumulative incidence of this cause in place of survival.
    method : {"auto", "wald", "bootstrap"}, default="auto"
        ``"wald"`` uses analytic standard errors on the log-odds scale, and ``"bootstrap"`` gives
        percentile intervals. ``"auto"`` is Wald where that is available and quicker.
    confidence_level : float, default=0.95
        The level of the intervals.
    clusters : array-like of shape (n_samples,), optional
        Labels of groups of rows that are not independent, as in :func:`bootstrap`.
    sample_weight : array-like of shape (n_samples,), optional
        The weights that the model was fitted with.
    n_resamples : int, default=999
        How many refits the bootstrap makes, if it is used.
    random_state : int, Generator or RandomState, optional
        Fixes the bootstrap's draws.
    n_jobs : int, optional
        How many workers share the refits; -1 for every core.
    verbose : bool, default=False
        Show a progress bar.

    Returns
    -------
    PredictionResult
        Arrays with a row for each row of ``X_new`` and a column for each time.

    See Also
    --------
    standardized_survival : Curves of the whole population, adjusted for covariates.
    survival_interval : Intervals for one population, with no model.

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
    training = training_data(
        model, X, y, sample_weight, clusters, refits_preprocessing=method == "bootstrap"
    )
    fit, times = training.fit, as_times(times)
    rows = fit.clean(final_step(model, X_new)[1])
    check_size(rows.shape[0], len(times), "The curves", "Pass fewer rows or times.")
    starts = as_given(given, rows.shape[0])
    quantity = CurveQuantity()
    if cause is not None:
        training.refuse_pooled_causes()
        quantity = CurveQuantity("incidence", cause_position(fit.fit, cause))
    estimate, error, n_failed = quantity.of(fit.distributions(rows), times, starts), None, 0

    is_quick = fit.method in _CLOSED_FORM or estimate.size <= _ERRORS_PER_REFIT * n_resamples
    if (method == "wald" or (method == "auto" and is_quick)) and not fit.penalised:
        error = _std_error(training, quantity, rows, times, starts)
    if error is not None:
        more = fit.fit.overlooked_hazard(training.X, training.cohort, rows, starts)
        kept = None if more is None or cause is not None else np.exp(-more)[:, None]
        method, (low, high) = "wald", logit_limits(estimate, error, confidence_level, kept)
    elif method == "wald":
        raise not_analytic(method)
    else:
        statistic = partial(_refitted, quantity, X_new, times, starts)
        resampling = Resampling(n_resamples, random_state, n_jobs, verbose)
        draws = Refits(training, model, X, y).draw(statistic, resampling, estimate.size)
        method, n_failed = "bootstrap", draws.n_failed
        error, low, high = draws.spread(confidence_level)
    warn_of_sparse_start(training, times, starts)
    unseen = unseen_times(training, rows, times, starts)
    error[unseen], low[unseen], high[unseen] = np.nan, 0.0, 1.0
    if (latest := times.max()) > (last := training.cohort.time.max()):
        end, left = follow_up_end(training, rows, starts)
        warn_past_follow_up(latest, last, left[end < latest].max(initial=0))
    return PredictionResult(times, estimate, error, low, high, method, n_failed, starts, cause)


def _std_error(
    training: Training, quantity: CurveQuantity, rows: Array, times: Array, starts: Array | None
) -> Array | None:
    """By the fit's own formula if it has one, and otherwise by the delta method."""
    fit, error = training.fit.fit, None
    if training.clusters is None and quantity.name == "survival":
        error = fit.survival_std_error(training.X, training.cohort, rows, times, starts)
    if error is not None:
        return error
    return delta_method(
        training,
        lambda linear, step: quantity.of(linear.distributions(step, rows), times, starts),
        quantity.exact_times(training.cohort, times, starts),
    )


def _refitted(
    quantity: CurveQuantity, X: Any, times: Array, starts: Array | None, model: Any
) -> Array:
    fit, transformed = final_step(model, X)
    return quantity.of(fit.distributions(fit.clean(transformed)), times, starts)
