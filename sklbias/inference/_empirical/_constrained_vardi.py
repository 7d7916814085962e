"""Empirical likelihood with a model of entry, censored or not (Shariati 2019, chapters 2 and 3).

A survival probability, a mean and a mean residual life are each a ratio ``(a @ q) / (b @ q)`` of
the masses ``q``. Holding it at a value is the linear constraint ``(a - value * b) @ q = 0`` on
Vardi's concave problem:

    maximise  sum(events * log(q)) + sum(censored * log(tail sums of q)) - cost @ q.

Under length bias ``cost = n * times``. Any fitted part of it is fixed, and the deviance is divided
by the factor by which fitting it raises the variance.

Masses lie on the observed times. If they could lie anywhere, any share of the population could
sit just after 0, where it is never sampled, and every lower limit would be 0.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sklbias._typing import Array
from sklbias.cohort._cohort import Cohort
from sklbias.inference._empirical._constrained_newton import WarmStarts
from sklbias.inference._empirical._ratio_limits import Flat, Functional, Profile
from sklbias.numerics._sums import tail_sums
from sklbias.numerics._ties import TIE_TOLERANCE, count_up_to
from sklbias.solvers._npmle.active_set import Curvature
from sklbias.solvers._npmle.fit import NPMLE
from sklbias.solvers._npmle.information import Information


@dataclass(frozen=True)
class _VardiTable:
    """Counts, costs and fitted masses by time. ``pinned`` marks masses that cannot vanish."""

    events: Array
    censored: Array
    cost: Array
    masses: Array
    pinned: Array

    @cached_property
    def n_subjects(self) -> float:
        return float(self.events.sum() + self.censored.sum())

    @cached_property
    def maximum(self) -> float:
        return self.objective(self.masses)

    def objective(self, q: Array) -> float:
        log_masses = np.log(q, out=np.zeros_like(q), where=self.events > 0)
        log_tails = np.log(tail_sums(q), out=np.zeros_like(q), where=self.censored > 0)
        return float(self.events @ log_masses + self.censored @ log_tails - self.cost @ q)

    def admits(self, q: Array) -> bool:
        return len(q) == len(self.masses) and bool(q[self.pinned > 0].all())

    def with_empty_time(self, position: int, cost: float) -> "_VardiTable":
        """Add a time at which nobody was seen; the constraint will set its mass."""
        columns = (self.events, self.censored, self.cost, self.masses, self.pinned)
        new = (0, 0, cost, 0, 1)
        return _VardiTable(*(np.insert(c, position, x) for c, x in zip(columns, new, strict=True)))


class VardiLikelihood:
    """The likelihood of a cohort whose entry is modelled, for those who outlive ``start``.

    If mass lies beyond the last time, it has the last place in the table.
    """

    def __init__(self, cohort: Cohort, fit: NPMLE, start: float) -> None:
        self._information = about = Information(cohort, fit)
        counts, self._start = about.counts, start
        self._times, self._steps = counts.times, counts.times[: -1 if fit.beyond else None]
        self._first = int(count_up_to(self._steps, np.asarray(start)))
        cost = about.recruitment.cost(counts.times)
        self._table = _VardiTable(counts.events, counts.censored, cost, about.masses, counts.events)
        self.size = about.size

    def survival(self, time: float) -> Functional:
        """``P(T > time)``. Outside the observed times, mass may also lie at ``time`` itself."""
        size, passed = len(self._times), int(count_up_to(self._steps, np.asarray(time)))
        if time <= self._start * (1 + TIE_TOLERANCE):
            return Flat(1.0, (1.0, 1.0), self.size)
        if self._first < passed < size:
            places = np.arange(size)
            ratio = self._ratio(1.0 * (places >= passed), 1.0 * (places >= self._first), (0.0, 1.0))
            ratio.may_vanish = time > self._times[-1] * (1 + TIE_TOLERANCE)
            return ratio
        cost = self._information.recruitment.cost(np.array([time]))[0]
        table = self._table.with_empty_time(passed, max(cost, 1e-15 * self._table.cost[0]))
        places = np.arange(size + 1)
        outlives = places > passed if passed < size else places == size
        ratio = _Ratio(table, 1.0 * outlives, 1.0 * (places >= self._first), (0.0, 1.0))
        ratio.set_gradient(*np.zeros((2, self.size)))
        return ratio

    def residual_life(self, time: float) -> Functional:
        """``E(T - time | T > time)``."""
        return self._mean_from(int(self._passed(np.asarray(time))), time, np.inf)

    def mean(self, horizon: float) -> Functional:
        """``E min(T, horizon)``."""
        return self._mean_from(self._first, 0.0, horizon)

    def log_survival_variances(self, times: Array) -> Array:
        """The variance of ``log P(T > t)`` at each time."""
        return self._information.log_survival_variances(self._first, self._passed(times))

    def residual_life_variances(self, times: Array) -> Array:
        """The variance of :meth:`residual_life` at each time."""
        return self._information.residual_life_variances(self._passed(times))

    def influence(self, functional: Functional) -> Array:
        """How one subject of each row moves the estimate."""
        return self._information.influence(functional.response)

    def one_more_event(self) -> tuple[float, float]:
        """The first event time, and the share of the population that another there would take.

        Early events weigh most, and most cohorts have fewer than their share, so the information
        overstates the precision. It matters where the rate is fitted; otherwise the share is 0.
        """
        table, first = self._table, self._first
        later = first + np.flatnonzero(table.events[first:])
        if not self._information.recruitment.fits_rate or len(later) == 0:
            return self._start, 0.0
        mass = min(table.events[later[0]], 1) / table.cost[later[0]]
        return float(self._times[later[0]]), float(mass / (mass + table.masses[first:].sum()))

    def _passed(self, times: Array) -> Array:
        return np.maximum(count_up_to(self._steps, times), self._first)

    def _mean_from(self, first: int, origin: float, horizon: float) -> Functional:
        remaining = np.minimum(self._times, horizon) - origin
        if first >= len(remaining) or remaining[first] == remaining[-1]:
            return Flat(max(float(remaining[-1]), 0.0), (0.0, np.inf), self.size)
        outlives = 1.0 * (np.arange(len(remaining)) >= first)
        bounds = float(remaining[first]), float(remaining[-1])
        return self._ratio(remaining * outlives, outlives, bounds)

    def _ratio(self, above: Array, below: Array, bounds: tuple[float, float]) -> "_Ratio":
        ratio, about = _Ratio(self._table, above, below, bounds), self._information
        gradient = (above - ratio.estimate * below)[about.support] / (below @ self._table.masses)
        partial = about.solve(gradient)
        ratio.set_gradient(*about.with_rate(gradient, partial))
        if ratio.std_error > 0:
            ratio.inflation = max(ratio.std_error**2 / float(gradient @ partial), 1.0)
        return ratio


class _Ratio(Functional):
    """The quantity ``(above @ q) / (below @ q)``."""

    #: Whether any lower value is as likely, as for survival past the end of follow-up.
    may_vanish = False

    def __init__(
        self, table: _VardiTable, above: Array, below: Array, bounds: tuple[float, float]
    ) -> None:
        self._table, self._above, self._below, self.bounds = table, above, below, bounds
        self.estimate = float(above @ table.masses / (below @ table.masses))
        self.starts = WarmStarts(self.estimate, table.masses)

    def follow(self, previous: Profile) -> None:
        """The masses at a neighbour's limits are as likely as at ours, and nearly the same."""
        if not isinstance(previous, _Ratio):
            return
        distances = [0.0]
        for masses in previous.starts.latest:
            if self._table.admits(masses):
                value = float(self._above @ masses / (self._below @ masses))
                self.starts.add(value, masses)
                distances.append(value - self.estimate)
        self.reaches = -min(distances), max(distances)

    def _deviance(self, value: float) -> tuple[float, float]:
        if self.may_vanish and value < self.estimate:
            return 0.0, 0.0
        found = self.starts.maximise(_Plane(self._table, self._above - value * self._below), value)
        derivative = -2 * found.multiplier * float(self._below @ found.point)
        return 2 * (self._table.maximum - found.value), derivative


class _Plane:
    """Vardi's problem under the constraint ``normal @ q = 0``."""

    def __init__(self, table: _VardiTable, normal: Array) -> None:
        self._table, self._normal = table, normal
        self._signs = np.array([normal < 0, normal > 0], dtype=float)
        self._loads, self._costs = self._signs * np.abs(normal), self._signs * table.cost

    def objective(self, x: Array) -> float:
        return self._table.objective(x)

    def restore(self, x: Array) -> Array:
        """Rescale the masses on the two sides so that they balance, at the same total cost."""
        loads = self._loads @ x
        if not loads.all():
            empty, x = int(np.argmin(loads)), x.copy()
            farthest = np.argmax(self._loads[empty])
            x[farthest] = (loads.max() or self._loads.max() * x.sum()) / self._loads[empty].max()
            return self.restore(x)
        costs = self._costs @ x
        factors = costs.sum() / (costs / loads).sum() / loads
        x = x * (factors @ self._signs + (self._normal == 0))
        return x * (self._table.n_subjects / (self._table.cost @ x))

    def gradients(self, x: Array) -> tuple[Array, Array]:
        table = self._table
        gain = np.divide(table.events, x, out=np.zeros_like(x), where=table.events > 0)
        return gain + np.cumsum(table.censored / tail_sums(x)) - table.cost, self._normal

    def curvature(self, x: Array, multiplier: float) -> Curvature:
        return Curvature.at(x, self._table.pinned, self._table.censored)
