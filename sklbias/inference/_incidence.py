"""Intervals for the cumulative incidence of one cause in one population."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sklbias._checks import check_fraction
from sklbias._printing import Printable
from sklbias._typing import Array
from sklbias.cohort._causes import find_cause
from sklbias.cohort._cohort import Cohort
from sklbias.cohort._validate import as_cohort, as_times, check_aligned, informative_rows
from sklbias.diagnostics._risk_sets import thin_risk_sets
from sklbias.diagnostics._sparse_start import sparse_start
from sklbias.estimators._competing import LBCompetingRisks
from sklbias.fits._findings import report
from sklbias.inference._clusters import in_clusters, independent_parts
from sklbias.inference._curves import logit_limits, warn_past_follow_up
from sklbias.inference._empirical._options import as_one_time
from sklbias.inference._prediction import survival_prediction_interval
from sklbias.metrics._models import fitted_model
from sklbias.numerics._ties import count_up_to
from sklbias.solvers._competing.aalen_johansen import AalenJohansen


@dataclass(frozen=True, repr=False, eq=False)
class IncidenceResult(Printable):
    """The result of :func:`cumulative_incidence_interval`: numbers, or arrays for several times.

    Attributes
    ----------
    estimate, std_error, low, high : float or ndarray of shape (n_times,)
        The cumulative incidence, its standard error and its pointwise limits.
    cause : str or number
        The label of the cause.
    confidence_level : float
        That of the limits.
    method : {"aalen-johansen", "spline"}
        How the curve was estimated.

    See Also
    --------
    cumulative_incidence_interval : Returns this.

    Examples
    --------
    >>> from sklbias import make_target
    >>> from sklbias.inference import cumulative_incidence_interval
    >>> y = make_target(time=[1, 2, 3, 4, 5], cause=[1, 2, 0, 1, 2])
    >>> round(cumulative_incidence_interval(y, 4, 1, sampling="unbiased").estimate, 3)
    0.5
    """

    estimate: float | Array
    std_error: float | Array
    low: float | Array
    high: float | Array
    cause: Any
    confidence_level: float
    method: str


def cumulative_incidence_interval(
    y: Any,
    times: Any,
    cause: Any,
    *,
    sampling: Any = "length-biased",
    given: float | None = None,
    confidence_level: float = 0.95,
    sample_weight: Any = None,
    clusters: Any = None,
) -> IncidenceResult:
    """Estimate the population's chance of ending in one cause by each time, with intervals.

    Under ``"left-truncated"`` and ``"unbiased"`` this is the Aalen-Johansen estimate, with the
    standard errors of the infinitesimal jackknife, as in R's ``survfit``. Where entry is modelled,
    it is the smooth curve of :class:`~sklbias.LBCompetingRisks` with no covariates.

    Parameters
    ----------
    y : array-like of shape (n_samples,)
        The result of :func:`~sklbias.make_target` with ``cause``.
    times : float or array-like of shape (n_times,)
        Times from onset, in any order.
    cause : str or number
        One of the labels in ``y``.
    sampling : str or callable, default="length-biased"
        How subjects came into the cohort, as in :class:`~sklbias.LBCompetingRisks`.
    given : float, optional
        Describe those who outlive this time, like R's ``start.time``. Times still count from onset.
    confidence_level : float, default=0.95
        That of the pointwise limits.
    sample_weight : array-like of shape (n_samples,), optional
        How many subjects each row stands for.
    clusters : array-like of shape (n_samples,), optional
        The label of each row's subject, family or site, if rows that share one are dependent.

    Returns
    -------
    IncidenceResult
        With ``estimate``, ``std_error``, ``low`` and ``high``.

    See Also
    --------
    survival_prediction_interval : With ``cause``, the same for the rows of a regression.
    sklbias.plotting.CumulativeIncidenceDisplay : Draws the curves, also by group.

    Notes
    -----
    The limits are symmetric in the log odds. Before the cause's first event an Aalen-Johansen
    curve is 0, and its upper limit is the binomial one for no event among the mean number at risk.
    Until somebody has entered, the limits are 0 and 1 and the standard error is NaN.

    Past the last time, an :class:`~sklbias.ExtrapolationWarning` says if over 2% are still free of
    every cause. An Aalen-Johansen curve stays flat there, and its upper limit allows for all of
    them ending in this cause. A smooth curve and its limits run on as the model has them.

    Examples
    --------
    >>> from sklbias.datasets import load_mgus
    >>> from sklbias.inference import cumulative_incidence_interval
    >>> X, y = load_mgus()
    >>> result = cumulative_incidence_interval(
    ...     y, [70, 80, 90], "progression", sampling="left-truncated", given=59.99
    ... )
    >>> result.estimate.round(3), result.std_error.round(3)
    (array([0.084, 0.14 , 0.159]), array([0.016, 0.018, 0.018]))
    """
    check_aligned(y=y, clusters=clusters, sample_weight=sample_weight)
    cohort = as_cohort(y, sampling, sample_weight)
    position = find_cause(cohort.causes, cause)
    given = None if given is None else as_one_time(given, "given")
    curves = incidence_curves(
        cohort, as_times(times), [position], given, confidence_level, clusters
    )
    values = curves[:, 0, 0].tolist() if np.ndim(times) == 0 else curves[:, 0]
    label = np.asarray(cohort.causes)[position].item()
    method = "spline" if cohort.sampling.favours_long else "aalen-johansen"
    return IncidenceResult(
        values[0], values[1], values[2], values[3], label, confidence_level, method
    )


def incidence_curves(
    cohort: Cohort,
    times: Array,
    causes: list[int],
    given: float | None,
    level: float,
    clusters: Any,
) -> Array:
    """Estimates, standard errors and both limits, of shape (4, len(causes), len(times))."""
    check_fraction("confidence_level", level)
    cohort.require_positive_times("An interval", or_zero=True)
    rows = informative_rows(cohort)
    if given is not None and count_up_to(rows.unique_times, np.r_[given]) == len(rows.unique_times):
        raise ValueError(
            f"Nobody was seen to outlive given={given:g}, so the data say nothing of those who do. "
            f"The last time is {rows.unique_times[-1]:g}, counted from onset."
        )
    if cohort.sampling.favours_long:
        return _smooth(cohort, times, causes, given, level, clusters)
    rows = in_clusters(rows, clusters, cohort.informative)
    if given is not None:
        rows = rows.take(rows.time_index >= count_up_to(rows.unique_times, np.r_[given]))
    thin = list(thin_risk_sets(rows, times.max()))
    report(thin or sparse_start(rows, given or 0, times.max()))
    curves = np.stack([_stepped(rows, times, cause, level) for cause in causes], axis=1)
    _allow_for_survivors(curves, rows, times, causes, level)
    if rows.entry is not None:
        unseen = ((given or 0) < times) & (times <= rows.entry.min())
        curves[1:, :, unseen] = np.array([np.nan, 0, 1])[:, None, None]
    curves[3, :, times <= (-np.inf if given is None else given)] = 0
    return curves


def _allow_for_survivors(
    curves: Array, cohort: Cohort, times: Array, causes: list[int], level: float
) -> None:
    """Past the last time, all who have not ended in another cause may yet end in this one."""
    seen = cohort.unique_times
    past = count_up_to(seen, times, strictly=True) == len(seen)
    if not past.any():
        return
    warn_past_follow_up(times.max(), seen[-1], alive := AalenJohansen(cohort, 0).kept.prod())
    for k, cause in enumerate(causes if alive else ()):
        others = replace(cohort, cause=np.where(cohort.event & (cohort.cause != cause), 0, -1))
        most = 1 - _stepped(others, seen[-1:], 0, level)[2]
        curves[3, k, past] = np.maximum(curves[3, k, past], most)


def _stepped(cohort: Cohort, times: Array, cause: int, level: float) -> Array:
    curve = AalenJohansen(cohort, cause)
    estimate, error = curve.incidence(times), np.empty(len(times))
    for k, influence in enumerate(curve.influences(times)):
        parts = independent_parts(influence[:, None], cohort.weight, cohort.clusters)
        error[k] = np.linalg.norm(parts)
    low, high = logit_limits(estimate, error, level)
    passed = np.maximum(count_up_to(cohort.unique_times, times), 1)
    watched = np.cumsum(curve.at_risk)[passed - 1] / passed
    if cohort.clusters is not None:  # Weights then count nobody.
        watched /= cohort.weight.mean()
    unseen = -np.expm1(np.log((1 - level) / 2) / watched) * (times > 0)
    return np.array([estimate, error, low, np.where(estimate > 0, high, unseen)])


def _smooth(
    cohort: Cohort,
    times: Array,
    causes: list[int],
    given: float | None,
    level: float,
    clusters: Any,
) -> Array:
    y, weight, labels = cohort.to_target(), cohort.weight, np.asarray(cohort.causes)
    model = LBCompetingRisks(cohort.sampling.argument).fit(None, y, weight)
    last = cohort.time[weight > 0].max()
    prognosis = fitted_model(model).distributions(np.empty((1, 0)))
    alive = prognosis.given(None if given is None else np.r_[given]).survival(np.r_[last])
    warn_past_follow_up(times.max(), last, alive.item())
    options = {"given": given, "clusters": clusters, "sample_weight": weight}
    results = [
        survival_prediction_interval(
            model, None, y, None, times, cause=label, confidence_level=level, **options
        )
        for label in labels[causes]
    ]
    return np.stack([np.r_[r.estimate, r.std_error, r.low, r.high] for r in results], axis=1)
