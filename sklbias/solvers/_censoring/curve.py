"""The distribution ``G`` of the time from entry to censoring, and the area ``W`` under ``1 - G``.

Under length bias an event at time ``t`` is observed with a chance proportional to ``W(t)``
(Shen, Ning and Qin 2012, equation 4). With no censoring, ``W(t) = t``.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from sklbias._typing import Array
from sklbias.cohort._cohort import Cohort
from sklbias.numerics._sums import sums_by, tail_sums
from sklbias.numerics._ties import count_up_to, search_in_runs, tie_groups


@dataclass(frozen=True)
class CensoringCurve:
    """A Kaplan-Meier estimate of ``1 - G``: ``survival[k]`` holds from ``knots[k]`` to the next.

    The first knot is 0. At each knot, ``area`` is ``W``, and ``hazard`` is the share of ``at_risk``
    that is censored. A fitted row's ``place`` is the last knot at which it was at risk, plus the
    number of knots if it was censored there.
    """

    knots: Array
    survival: Array
    area: Array
    hazard: Array
    at_risk: Array
    place: Array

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
        return (self.knots[search_in_runs(cdf, level * totals)] for level in levels)

    def influence(self, on_survival: Array, on_jumps: Array) -> Array:
        """The derivative, in each fitted row's weight, of some functions of the curve.

        Each is the sum over the knots of a column of ``on_survival`` times the log of the curve,
        plus one of ``on_jumps`` times the log of its drop there.
        """
        # A drop is the hazard at its knot times the curve just before it.
        later = tail_sums(on_survival + on_jumps) - on_jumps
        hazard = np.where(self.hazard > 0, self.hazard, np.inf)[:, None]
        return self._by_row(on_jumps / hazard - later * self._over_passing)

    def area_influence(self, times: Array) -> Callable[[Array], Array]:
        """Map ``factors`` to the derivative of ``W(times) @ factors`` in each fitted row's weight.

        Add it to the row's own term in an estimating equation, for a variance that allows for W.
        """
        position, areas = np.searchsorted(self.knots[1:], times), self.integral(times)[:, None]

        def influence(factors: Array) -> Array:
            # A hazard at s scales the area beyond s: the sum over t > s of factor * (W(t) - W(s)).
            later = tail_sums(sums_by(position, factors, len(self.knots)))
            later_area = tail_sums(sums_by(position, factors * areas, len(self.knots)))
            return self._by_row((self.area[:, None] * later - later_area) * self._over_passing)

        return influence

    @property
    def _over_passing(self) -> Array:
        return 1 / np.where(self.hazard < 1 - 1e-12, 1 - self.hazard, np.inf)[:, None]

    def _by_row(self, by_hazard: Array) -> Array:
        """From derivatives in the hazard at each knot to those in each row's weight."""
        jump = by_hazard.T / self.at_risk
        compensator = np.cumsum(jump * self.hazard, axis=1)
        return np.hstack([-compensator, jump - compensator]).take(self.place, axis=1).T


def fit_censoring(cohort: Cohort, who: str, instead: str = "") -> CensoringCurve:
    """Estimate one curve from all rows; ``who`` and ``instead`` word the error for no entry."""
    follow_up, index = np.zeros(1), np.zeros(len(cohort), dtype=np.intp)
    if not cohort.event.all():
        follow_up = np.maximum(cohort.time - cohort.require_entry(who, instead), 0)
        follow_up, index = tie_groups(follow_up, cohort.time)
    censored = np.bincount(index, cohort.weight * ~cohort.event)
    drops = censored > 0
    knots = np.r_[0.0, follow_up[drops]]
    at_risk = np.r_[np.inf, tail_sums(np.bincount(index, cohort.weight))[drops]]
    hazard = np.r_[0.0, censored[drops]] / at_risk
    survival = np.cumprod(1 - hazard)
    area = np.r_[0.0, np.cumsum(survival[:-1] * np.diff(knots))]
    place = np.cumsum(drops)[index] + len(knots) * ~cohort.event
    return CensoringCurve(knots, survival, area, hazard, at_risk, place)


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


def through_exposure(cohort: Cohort, chosen: Array) -> Callable[[Array], Array]:
    """:meth:`CensoringCurve.area_influence` at the ``chosen`` rows, each with its own ``W``."""
    if cohort.groups is None:
        return fit_censoring(cohort, "W").area_influence(cohort.time[chosen])
    parts = []
    for rows, curve in censoring_by_group(cohort, "W"):
        own = np.flatnonzero(cohort.groups[chosen] == cohort.groups[rows[0]])
        parts.append((rows, own, curve.area_influence(cohort.time[chosen[own]])))

    def influence(factors: Array) -> Array:
        effects = np.empty((len(cohort), factors.shape[1]))
        for rows, own, through in parts:
            effects[rows] = through(factors[own])
        return effects

    return influence
