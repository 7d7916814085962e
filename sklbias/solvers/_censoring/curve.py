"""The distribution ``G`` of the time from entry to censoring, and the area ``W`` under ``1 - G``.

Under length bias an event at time ``t`` is observed with a chance proportional to ``W(t)``
(Shen, Ning and Qin 2012, equation 4). With no censoring, ``W(t) = t``.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from sklbias._typing import Array
from sklbias.cohort._cohort import Cohort
from sklbias.numerics._sums import tail_sums
from sklbias.numerics._ties import count_up_to, tie_groups


@dataclass(frozen=True)
class CensoringCurve:
    """A Kaplan-Meier estimate of ``1 - G``: ``survival[k]`` holds from ``knots[k]`` to the next.

    The first knot is 0, and ``area`` is ``W`` at each knot.
    """

    knots: Array
    survival: Array
    area: Array

    def cdf(self, times: Array) -> Array:
        """``G`` at times of at least 0."""
        return 1 - self.survival[count_up_to(self.knots, times) - 1]

    def integral(self, times: Array) -> Array:
        """``W`` at times of at least 0."""
        last = np.searchsorted(self.knots, times, side="right") - 1
        return self.area[last] + self.survival[last] * (times - self.knots[last])

    def follow_up_quantiles(self, times: Array, event: bool, levels: Array) -> Iterator[Array]:
        """Yield quantiles of ``Y - A``, level by level, for events or censored rows at ``times``.

        Under length bias its distribution function on ``[0, Y]`` is proportional to ``W`` for an
        event and to ``G`` for a censored row, whatever the covariates. Sorted times are faster.
        """
        if event:
            knots = np.r_[self.knots, times.max(initial=self.knots[-1])]
            areas, totals = self.integral(knots), self.integral(times)
            return (np.interp(level * totals, areas, knots) for level in levels)
        cdf, totals = 1 - self.survival, self.cdf(times)
        return (self.knots[np.searchsorted(cdf, level * totals)] for level in levels)


def fit_censoring(cohort: Cohort, who: str, instead: str = "") -> CensoringCurve:
    """Estimate one curve from all rows; ``who`` and ``instead`` word the error for no entry."""
    if cohort.event.all():
        return CensoringCurve(np.zeros(1), np.ones(1), np.zeros(1))
    times, _, censored, at_risk = _risk_table(cohort, cohort.require_entry(who, instead))
    drops = censored > 0
    knots = np.r_[0.0, times[drops]]
    survival = np.r_[1.0, np.cumprod(1 - censored[drops] / at_risk[drops])]
    return CensoringCurve(knots, survival, np.r_[0.0, np.cumsum(survival[:-1] * np.diff(knots))])


def censoring_by_group(
    cohort: Cohort, who: str, instead: str = ""
) -> Iterator[tuple[Array, CensoringCurve]]:
    """Yield the rows of each censoring group, with the group's own curve."""
    if cohort.groups is None:
        yield np.arange(len(cohort)), fit_censoring(cohort, who, instead)
        return
    order = np.argsort(cohort.groups, kind="stable")
    for rows in np.split(order, np.flatnonzero(np.diff(cohort.groups[order])) + 1):
        yield rows, fit_censoring(cohort.take(rows), who, instead)


def exposure(cohort: Cohort, who: str, instead: str = "") -> Array:
    """``W(Y)`` for each row, from the row's own censoring group."""
    if cohort.groups is None:
        return fit_censoring(cohort, who, instead).integral(cohort.unique_times)[cohort.time_index]
    result = np.empty(len(cohort))
    for rows, curve in censoring_by_group(cohort, who, instead):
        result[rows] = curve.integral(cohort.time[rows])
    return result


def area_influence(cohort: Cohort, curve: CensoringCurve, times: Array, slopes: Array) -> Array:
    """The effect of each subject on ``sum_k slopes[k] * W(times[k])``, through the estimate of W.

    This is the derivative with respect to the row's weight, of shape
    ``(len(cohort), slopes.shape[1])``, where ``curve`` was fitted to ``cohort``. Add it to the
    row's own term in an estimating equation to get a variance that allows for ``W``.
    """
    return _through_area(cohort, curve, times)(slopes)


def _through_area(cohort: Cohort, curve: CensoringCurve, times: Array) -> Callable[[Array], Array]:
    if cohort.event.all():
        return lambda slopes: np.zeros((len(cohort), slopes.shape[1]))
    follow_ups, index, censored, at_risk = _risk_table(cohort, cohort.require_entry("W"))
    drops = censored > 0
    knots, knot = follow_ups[drops], np.cumsum(drops)[index]
    hazard, remaining = (censored / at_risk)[drops], (at_risk - censored)[drops]
    inverse = np.divide(1, remaining, out=np.zeros_like(remaining), where=hazard < 1 - 1e-12)
    position, areas = np.searchsorted(knots, times), curve.integral(times)
    knot_areas, own = curve.integral(knots), knot + (len(knots) + 1) * ~cohort.event

    def influence(slopes: Array) -> Array:
        effects = np.empty((len(cohort), slopes.shape[1]), order="F")
        for effect, slope in zip(effects.T, slopes.T, strict=True):
            # A hazard at s scales the area beyond s: the sum over t > s of slope * (W(t) - W(s)).
            later = tail_sums(np.bincount(position, slope, len(knots) + 1))[1:]
            later_area = tail_sums(np.bincount(position, slope * areas, len(knots) + 1))[1:]
            jump = np.append(0.0, (later_area - knot_areas * later) * inverse)
            compensator = np.append(0.0, np.cumsum(jump[1:] * hazard))
            effect[:] = np.append(compensator, compensator - jump)[own]
        return effects

    return influence


def exposure_influence(cohort: Cohort, slopes: Array) -> Array:
    """The effect of each subject on ``sum_j slopes[j] * W(Y_j)``, with each row's own ``W``."""
    return through_exposure(cohort, np.arange(len(cohort)))(slopes)


def through_exposure(cohort: Cohort, chosen: Array) -> Callable[[Array], Array]:
    """:func:`exposure_influence`, prepared for many sets of slopes on the ``chosen`` rows alone."""
    if cohort.groups is None:
        return _through_area(cohort, fit_censoring(cohort, "W"), cohort.time[chosen])
    parts = []
    for rows, curve in censoring_by_group(cohort, "W"):
        own = np.flatnonzero(cohort.groups[chosen] == cohort.groups[rows[0]])
        parts.append((rows, own, _through_area(cohort.take(rows), curve, cohort.time[chosen[own]])))

    def influence(slopes: Array) -> Array:
        effects = np.empty((len(cohort), slopes.shape[1]))
        for rows, own, through in parts:
            effects[rows] = through(slopes[own])
        return effects

    return influence


def curve_influence(cohort: Cohort, on_survival: Array, on_jumps: Array) -> Array:
    """The effect of each subject on a function of the curve that was fitted to ``cohort``.

    The function is the sum over the knots of ``on_survival`` times the log of the curve, plus
    ``on_jumps`` times the log of its drop there. Both have one row a knot.
    """
    if cohort.event.all():
        return np.zeros((len(cohort), on_survival.shape[1]))
    _, index, censored, at_risk = _risk_table(cohort, cohort.require_entry("W"))
    drops = censored > 0
    hazard, size = (censored / at_risk)[drops, None], at_risk[drops, None]
    # A drop is the hazard at its knot times the curve just before it.
    later = tail_sums(on_survival + on_jumps)[1:] - on_jumps[1:]
    by_hazard = on_jumps[1:] / hazard - np.divide(
        later, 1 - hazard, out=np.zeros_like(later), where=hazard < 1 - 1e-12
    )
    jump = np.vstack([np.zeros((1, later.shape[1])), by_hazard / size])
    compensator = np.cumsum(jump * np.vstack([[0.0], hazard]), axis=0)
    knot = np.cumsum(drops)[index]
    return jump[knot] * ~cohort.event[:, None] - compensator[knot]


def _risk_table(cohort: Cohort, entry: Array) -> tuple[Array, Array, Array, Array]:
    times, index = tie_groups(np.maximum(cohort.time - entry, 0), cohort.time)
    censored = np.bincount(index, cohort.weight * ~cohort.event)
    return times, index, censored, tail_sums(np.bincount(index, cohort.weight))
