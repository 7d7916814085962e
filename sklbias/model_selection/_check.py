"""Checking a model against rows that it has not seen."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from sklbias._checks import check_size
from sklbias._printing import Printable
from sklbias._typing import Array
from sklbias.cohort._validate import as_cohort, as_times
from sklbias.metrics._held_out import require_follow_up
from sklbias.model_selection._calibration import calibration_tables
from sklbias.model_selection._components import component_table
from sklbias.model_selection._folds import fit_folds
from sklbias.model_selection._residual_scores import (
    IMPOSSIBLE,
    combine,
    residual_pvalues,
    split_follow_up,
)
from sklbias.model_selection._residuals import columns_of, cumulative_hazards
from sklbias.numerics._ties import count_up_to
from sklbias.sampling._choice import LENGTH_BIASED
from sklbias.solvers._npmle.population import time_quantiles

_FEWEST_EVENTS = 10
_EVENTS_PER_INTERVAL = 10
_MOST_INTERVALS = 8
_SHARE_TESTED = 0.95


@dataclass(frozen=True, eq=False, repr=False)
class CrossValCheckResult(Printable):
    """The result of :func:`cross_val_check`.

    Attributes
    ----------
    pvalue : float
        Small if the model has the wrong form.
    component_pvalues : dict
        The tests that ``pvalue`` combines, which say what is wrong. ``"covariates"``: a square
        term or an interaction is missing. ``"time"``: the effect changes over time in another way
        than the model's, so try another link or model. ``"baseline"``: the common curve is off,
        as when ``sampling`` or a parametric family is wrong. Those the data allow are present.
    calibration : DataFrame
        One row for each ``group`` of risk (1 has the shortest predicted times) and ``time``:
        its ``n_subjects`` and ``n_events``, and its ``predicted`` and ``observed`` survival in the
        population. Where times were rounded, both are chances that the rounded time is later.
    residuals : ndarray of shape (n_samples,)
        ``-log(S(time | x) / S(entry | x))`` out of fold: censored unit exponentials if the model
        is right. Where a fold's curve has ended, the residual is censored at ``log(n + 1)``.
    event : ndarray of shape (n_samples,)
        Whether each residual is uncensored.
    predicted_time : ndarray of shape (n_samples,)
        The mean time predicted out of fold.
    sample_weight : ndarray of shape (n_samples,)
        The weights, with 0 for rows that are never at risk.
    calibration_limits : DataFrame
        For each row of ``calibration``, the ``std_error`` of ``observed``, and its 95% limits
        ``low`` and ``high``.
    components : DataFrame
        What each ``component`` saw: the events ``observed`` and ``expected``, their ``ratio`` and
        its 95% limits ``low`` and ``high``, at each ``position`` along a ``series``. For
        ``"covariates"`` a series is a column or the predicted risk, the worst fitting first, and a
        position the mean of a fifth of its values. For ``"time"`` the series are the rows at lower
        and at higher risk, and for ``"baseline"`` all rows; a position ends an interval of time.

    See Also
    --------
    cross_val_check : Makes one.

    Examples
    --------
    >>> from sklbias import LBProportionalHazards
    >>> from sklbias.datasets import make_prevalent_cohort
    >>> from sklbias.model_selection import cross_val_check
    >>> X, y = make_prevalent_cohort(300, model="cox", random_state=0)
    >>> list(cross_val_check(LBProportionalHazards(), X, y).component_pvalues)
    ['covariates', 'time', 'baseline']
    """

    pvalue: float
    component_pvalues: dict[str, float]
    calibration: pd.DataFrame = field(repr=False)
    residuals: Array = field(repr=False)
    event: Array = field(repr=False)
    predicted_time: Array = field(repr=False)
    sample_weight: Array = field(repr=False)
    calibration_limits: pd.DataFrame = field(default_factory=pd.DataFrame, repr=False)
    components: pd.DataFrame = field(default_factory=pd.DataFrame, repr=False)


def cross_val_check(
    estimator: Any,
    X: Any,
    y: Any,
    *,
    cv: Any = 5,
    times: Any = None,
    groups: Any = None,
    sample_weight: Any = None,
    params: dict[str, Any] | None = None,
    n_jobs: int | None = None,
) -> CrossValCheckResult:
    """Check a model out of fold: residuals, a calibration table and one p-value.

    It costs one fit a fold, and draws no random numbers. The p-value is about the form of the
    model; overfitting shows in the calibration table. For :class:`~sklbias.LengthBiasedNPMLE`,
    the form includes that numeric columns of ``X`` have no effect.

    Parameters
    ----------
    estimator : estimator
        A sklbias estimator, or a pipeline or search that ends in one. It is cloned.
    X : array-like of shape (n_samples, n_features)
        Covariates.
    y : array-like of shape (n_samples,)
        In any form that ``fit`` takes.
    cv : int, splitter or iterable of splits, default=5
        As in :func:`cross_val_predict_survival`.
    times : array-like, optional
        The times of the calibration table. By default, the quartiles of the event times.
    groups, sample_weight, params, n_jobs : optional
        As in :func:`cross_val_predict_survival`.

    Returns
    -------
    CrossValCheckResult
        The p-values, the calibration table and the residuals.

    See Also
    --------
    sklbias.plotting.ModelCheckDisplay : Draws the result.
    sklbias.inference.goodness_of_fit_test : A test on the training rows.

    References
    ----------
    Barlow and Prentice (1988) for the residuals, and Neyman (1959) for scores on which the
    estimates have no effect.

    Examples
    --------
    >>> from sklbias import LBAcceleratedFailureTime
    >>> from sklbias.datasets import make_prevalent_cohort
    >>> from sklbias.model_selection import cross_val_check
    >>> X, y = make_prevalent_cohort(300, model="aft", coef=(0.5, 1), random_state=0)
    >>> cross_val_check(LBAcceleratedFailureTime(), X, y).pvalue > 0.05
    True
    >>> X[:, 1] = 10 ** X[:, 1]
    >>> cross_val_check(LBAcceleratedFailureTime(), X, y).pvalue > 0.05
    False
    """
    rows = as_cohort(y, "unbiased", sample_weight)
    if not rows.event.any() and rows.time.min() > 0:
        require_follow_up(as_cohort(y, LENGTH_BIASED), "cross_val_check")
    if (n_events := rows.weight @ rows.event) < _FEWEST_EVENTS:
        raise ValueError(
            f"cross_val_check needs at least {_FEWEST_EVENTS} events, and y has {n_events:g}. "
            "Compare models with sklbias.metrics.log_likelihood_score instead."
        )
    if times is not None:
        times = np.unique(as_times(times))
        check_size(len(rows), len(times), "The curves", "Pass a shorter list of times.")
    folds = fit_folds(estimator, X, y, cv, groups, sample_weight, params, n_jobs)
    cohort, used = folds.cohort, folds.cohort.informative
    n_intervals = int(np.clip(n_events // _EVENTS_PER_INTERVAL, 2, _MOST_INTERVALS))
    levels = _SHARE_TESTED * np.arange(1, n_intervals + 1) / n_intervals
    edges = time_quantiles(cohort.take(used), levels)
    step = cohort.step
    start, stop, grid = cumulative_hazards(folds, cohort.lattice.unrounded(edges))
    interval = count_up_to(edges, cohort.time, strictly=True)
    columns = columns_of(folds)
    strata = np.zeros(len(cohort), dtype=np.intp) if columns.strata is None else columns.strata
    intervals = split_follow_up(
        start[used], stop[used], grid[used], interval[used], cohort.take(used), strata[used]
    )

    values = None if columns.values is None else columns.values[used]
    followed = cohort.time - (cohort.unique_times[0] if cohort.entry is None else cohort.entry)
    step_hazard = step * n_events / (cohort.weight @ (followed + step)) if step else 0.0
    pvalues = residual_pvalues(
        intervals, values, in_model=columns.in_model, step_hazard=step_hazard
    )
    if not pvalues:
        raise ValueError("Nobody is followed for long enough after entry to check the model.")
    mean = folds.gather(lambda predicted, _: predicted.mean())
    ended = (stop >= IMPOSSIBLE) & (start < IMPOSSIBLE)
    calibration, limits = calibration_tables(folds, columns.kind, mean, times)
    return CrossValCheckResult(
        pvalue=combine(pvalues),
        component_pvalues=pvalues,
        calibration=calibration,
        residuals=np.where(ended, np.log1p(cohort.weight.sum()), stop - start),
        event=cohort.event & (stop < IMPOSSIBLE),
        predicted_time=mean,
        sample_weight=cohort.weight * used,
        calibration_limits=limits,
        components=component_table(intervals, edges, values, columns.names, list(pvalues)),
    )
