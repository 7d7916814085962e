"""Empirical likelihood under length bias, censored or not (Shariati 2019, chapters 2 and 3).

A survival probability, a mean and a mean residual life are each a ratio ``(a @ q) / (b @ q)`` of
the masses ``q``. Holding it at a value is the linear constraint ``(a - value * b) @ q = 0`` on
Vardi's concave problem:

    maximise  sum(events * log(q)) + sum(censored * log(tail sums of q)) - n * times @ q.

Masses lie on the observed times. If they could lie anywhere, any share of the population could
sit just after 0, where it is never sampled, and every lower limit would be 0.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sklbias._typing import Array
from sklbias.cohort._cohort import Cohort
from sklbias.inference._empirical._constrained_newton import WarmStarts
from sklbias.inference._empirical._ratio_limits import Flat, Functional
from sklbias.numerics._sums import tail_sums
from sklbias.numerics._ties import count_up_to
from sklbias.solvers._npmle.active_set import Curvature
from sklbias.solvers._npmle.fit import NPMLEFit


@dataclass(frozen=True)
class _Table:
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

    def with_empty_time(self, position: int, cost: float) -> "_Table":
        """Add a first or last time at which nobody was seen; the constraint will set its mass."""
        columns = (self.events, self.censored, self.cost, self.masses, self.pinned)
        new = (0, 0, cost, 0, 1)
        return _Table(*(np.insert(c, position, x) for c, x in zip(columns, new, strict=True)))


class VardiLikelihood:
    """The likelihood of a length-biased cohort, from which to profile quantities."""

    def __init__(self, cohort: Cohort, fit: NPMLEFit) -> None:
        self._times = cohort.unique_times
        events, censored = cohort.event_counts, cohort.censored_counts
        self._cost_rate = cohort.weight.sum() / (self._times @ fit.masses)
        self._table = _Table(events, censored, self._cost_rate * self._times, fit.masses, events)
        self._support = np.flatnonzero(fit.masses)
        self._solve = Curvature.at(fit.masses, events, censored).solver(self._support)

    def survival(self, time: float) -> Functional:
        """``P(T > time)``. Outside the observed times, mass may also lie at ``time`` itself."""
        size, passed = len(self._times), int(count_up_to(self._times, np.asarray(time)))
        if time <= 0:
            return Flat(1.0, (1.0, 1.0), len(self._support))
        if 0 < passed < size:
            return self._ratio(1.0 * (np.arange(size) >= passed), np.ones(size), (0.0, 1.0))
        table = self._table.with_empty_time(passed, self._cost_rate * time)
        outlives = 1.0 * (np.arange(size + 1) >= max(passed, 1))
        ratio = _Ratio(table, outlives, np.ones(size + 1), (0.0, 1.0))
        ratio.set_gradient(np.zeros(len(self._support)), np.zeros(len(self._support)))
        return ratio

    def residual_life(self, time: float) -> Functional:
        """``E(T - time | T > time)``."""
        return self._mean_from(int(count_up_to(self._times, np.asarray(time))), time)

    def mean(self) -> Functional:
        """``E T``."""
        return self._mean_from(0, 0.0)

    def _mean_from(self, first: int, origin: float) -> Functional:
        remaining = self._times - origin
        if first >= len(remaining) - 1:
            return Flat(max(float(remaining[-1]), 0.0), (0.0, np.inf), len(self._support))
        outlives = 1.0 * (np.arange(len(remaining)) >= first)
        bounds = float(remaining[first]), float(remaining[-1])
        return self._ratio(remaining * outlives, outlives, bounds)

    def _ratio(self, above: Array, below: Array, bounds: tuple[float, float]) -> Functional:
        ratio = _Ratio(self._table, above, below, bounds)
        gradient = (above - ratio.estimate * below)[self._support] / (below @ self._table.masses)
        ratio.set_gradient(gradient, self._solve(gradient))
        return ratio


class _Ratio(Functional):
    """The quantity ``(above @ q) / (below @ q)``."""

    def __init__(
        self, table: _Table, above: Array, below: Array, bounds: tuple[float, float]
    ) -> None:
        self._table, self._above, self._below, self.bounds = table, above, below, bounds
        self.estimate = float(above @ table.masses / (below @ table.masses))
        self._starts = WarmStarts(self.estimate, table.masses)

    def _deviance(self, value: float) -> tuple[float, float]:
        found = self._starts.maximize(_Plane(self._table, self._above - value * self._below), value)
        slope = -2 * found.multiplier * float(self._below @ found.point)
        return 2 * (self._table.maximum - found.value), slope


class _Plane:
    """Vardi's problem under the constraint ``normal @ q = 0``."""

    def __init__(self, table: _Table, normal: Array) -> None:
        self._table, self._normal = table, normal
        self._signs = np.array([normal < 0, normal > 0], dtype=float)
        self._pulls, self._costs = self._signs * np.abs(normal), self._signs * table.cost

    def objective(self, x: Array) -> float:
        return self._table.objective(x)

    def restore(self, x: Array) -> Array:
        """Rescale the masses on the two sides so that they balance, at the same total cost."""
        pulls = self._pulls @ x
        if not pulls.all():
            empty, x = int(np.argmin(pulls)), x.copy()
            farthest = np.argmax(self._pulls[empty])
            x[farthest] = (pulls.max() or self._pulls.max() * x.sum()) / self._pulls[empty].max()
            return self.restore(x)
        costs = self._costs @ x
        factors = costs.sum() / (costs / pulls).sum() / pulls
        x = x * (factors @ self._signs + (self._normal == 0))
        return x * (self._table.n_subjects / (self._table.cost @ x))

    def slopes(self, x: Array) -> tuple[Array, Array]:
        table = self._table
        gain = np.divide(table.events, x, out=np.zeros_like(x), where=table.events > 0)
        return gain + np.cumsum(table.censored / tail_sums(x)) - table.cost, self._normal

    def curvature(self, x: Array, multiplier: float) -> Curvature:
        return Curvature.at(x, self._table.pinned, self._table.censored)
