"""A hazard for each row and each interval of time, with no other tie between the rows."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from sklbias._typing import Array
from sklbias.distributions._base import LEVEL_SLACK, Distributions
from sklbias.distributions._smooth import SmoothDistributions
from sklbias.distributions._steps import steps_passed
from sklbias.numerics._ties import count_up_to


class HazardTable:
    """Hazards by row and interval, each from ``compute(rows, intervals)`` when it is first needed.

    The chance of an event next month then costs one cell of a row, and not all of them.
    """

    def __init__(self, compute: Callable[[Array, Array], Array], shape: tuple[int, int]) -> None:
        self._compute, self._values = compute, np.full(shape, np.nan)

    def __call__(self, rows: Array, first: Array | int = 0, stop: Array | float = np.inf) -> Array:
        """These rows, with 0 outside the intervals from each one's ``first`` to its ``stop``."""
        values, intervals = self._values[rows], np.arange(self._values.shape[1])
        values[:] = np.where((np.c_[first] <= intervals) & (intervals < np.c_[stop]), values, 0)
        row, interval = np.nonzero(np.isnan(values))
        if len(row):
            new = self._compute(rows[row], interval)
            values[row, interval] = self._values[rows[row], interval] = new
        return values


@dataclass(frozen=True, eq=False)
class TabulatedDistributions(Distributions):
    """Those of some ``rows`` of a table, which has a column for each of ``times``."""

    times: Array
    table: HazardTable
    rows: Array

    def __len__(self) -> int:
        return len(self.rows)

    def take(self, rows: Array) -> Self:
        return replace(self, rows=self.rows[rows])

    def cumulative_hazard(self, times: Array) -> Array:
        return self.hazard_since(np.full(len(self), -1.0), times)

    def survival_since(self, start: Array, times: Array) -> Array:
        return np.exp(-self.hazard_since(start, times))


class StepTable(TabulatedDistributions):
    """At ``times[k]`` a row's cumulative hazard jumps by its entry in column ``k``."""

    def hazard_since(self, start: Array, times: Array) -> Array:
        passed = steps_passed(self.times, times)
        jumps = self.table(self.rows, steps_passed(self.times, start), passed.max(-1, initial=0))
        return _at(_sums_before(jumps), passed)

    def survival(self, times: Array) -> Array:
        return np.exp(-self.cumulative_hazard(times))

    def survival_at(self, times: Array, *, inclusive: bool = False) -> Array:
        passed = count_up_to(self.times, times, strictly=inclusive)
        return np.exp(-self.table(self.rows, 0, passed).sum(axis=1))

    def end(self) -> Array:
        return np.full(len(self), self.times[-1])

    def time_of_hazard(self, hazards: Array, start: Array | None = None) -> Array:
        first = 0 if start is None else steps_passed(self.times, start)
        met = self.table(self.rows, first).cumsum(axis=1)
        return np.r_[self.times, np.inf][np.sum(met < np.maximum(hazards, 1e-300)[:, None], axis=1)]

    def life_after(self, times: Array) -> Array:
        outliving = np.exp(-self.table(self.rows))
        lives = _lives(outliving * np.diff(self.times, append=self.times[-1]), outliving)
        following = np.minimum(steps_passed(self.times, times), len(self.times) - 1)
        return np.maximum(self.times[following] - times, 0) + _at(lives, following)

    def mean(self) -> Array:
        return self.times[0] + self.steps()[1][:, :-1] @ np.diff(self.times)

    def tail_area(self, times: Array) -> Array:
        return self.mean_residual_life(times) * self.survival(times)

    def quantile_at(self, levels: Array, *, length_biased: bool = False) -> Array:
        masses = -np.diff(self.steps()[1][:, :-1], prepend=1, append=0)
        below = np.cumsum(masses * self.times if length_biased else masses, axis=1)
        wanted = levels[:, None] * (1 - LEVEL_SLACK) * below[:, -1:]
        return self.times[np.sum(below < wanted, axis=1)]

    @property
    def n_steps(self) -> int:
        return len(self.times)

    def steps(self) -> tuple[Array, Array]:
        survival = np.exp(-self.table(self.rows).cumsum(axis=1))
        return np.broadcast_to(self.times, survival.shape), survival


class RateTable(TabulatedDistributions, SmoothDistributions):
    """After ``times[k]`` a row's hazard is its entry in column ``k``. The last goes on for ever."""

    def _interval(self, times: Array) -> Array:
        return count_up_to(self.times[1:], times, strictly=True)

    def hazard(self, times: Array) -> Array:
        own = self._interval(times)
        rates = self.table(
            self.rows, own.min(-1, initial=len(self.times)), own.max(-1, initial=0) + 1
        )
        return _at(rates, own) * (times >= self.times[0])

    def hazard_since(self, start: Array, times: Array) -> Array:
        own, start = self._interval(times), start[:, None]
        rates = self.table(self.rows, self._interval(start), own.max(-1, initial=0) + 1)
        since = np.maximum(self.times, start)
        before = _sums_before(rates[:, :-1] * np.diff(since))
        return _at(before, own) + _at(rates, own) * np.maximum(times - _at(since, own), 0)

    def invert(self, hazards: Array) -> Array:
        rates = self.table(self.rows)
        before, own = (
            _sums_before(rates[:, :-1] * np.diff(self.times)),
            np.zeros(hazards.shape, int),
        )
        for column in before.T[1:]:
            own += column[:, None] < hazards
        return self.times[own] + (hazards - _at(before, own)) / _at(rates, own)

    def life_after(self, times: Array) -> Array:
        rates, ends = self.table(self.rows), np.r_[self.times[1:], np.inf]
        met, own = rates * (ends - self.times), self._interval(times)
        later = np.roll(_lives(-np.expm1(-met) / rates, np.exp(-met)), -1, axis=1)
        rate, reached = _at(rates, own), np.maximum(times, self.times[0])
        left = rate * (ends[own] - reached)
        return reached - times - np.expm1(-left) / rate + np.exp(-left) * _at(later, own)

    def life_between(self, start: Array, stop: Array) -> Array:
        return Distributions.life_between(self, start, stop)


def _at(table: Array, columns: Array) -> Array:
    """The columns that all rows share, or each row's own."""
    return table[:, columns] if columns.ndim == 1 else np.take_along_axis(table, columns, axis=1)


def _sums_before(table: Array) -> Array:
    """The sum of each row's first 0, 1, ... entries."""
    sums = np.zeros((len(table), table.shape[1] + 1))
    np.cumsum(table, axis=1, out=sums[:, 1:])
    return sums


def _lives(within: Array, outliving: Array) -> Array:
    """The life left at the start of each interval, from the life within it, in place."""
    for k in range(within.shape[1] - 2, -1, -1):
        within[:, k] += outliving[:, k] * within[:, k + 1]
    return within
