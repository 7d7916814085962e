"""One cumulative hazard, multiplied by a risk for each row."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sklbias._typing import Array
from sklbias.distributions._base import LEVEL_SLACK, Distributions
from sklbias.distributions._steps import lives_from_steps, search, steps_passed
from sklbias.numerics._interpolation import Panel, tabulate
from sklbias.numerics._ties import count_up_to

_LARGEST_LOG = 700


@dataclass(frozen=True, eq=False)
class ProportionalDistributions(Distributions):
    """From ``times[k]`` on, row ``i`` has survival ``exp(-cumulative[k] * exp(log_risk[i]))``.

    Sums over the times are smooth in the log risk, and are interpolated.
    """

    times: Array
    cumulative: Array
    log_risk: Array
    #: The steps of ``cumulative``, which rounding hides after a huge one.
    jumps: Array | None = None

    @classmethod
    def from_jumps(cls, times: Array, jumps: Array, log_risk: Array) -> "ProportionalDistributions":
        return cls(times, np.cumsum(jumps), log_risk, jumps)

    def __len__(self) -> int:
        return len(self.log_risk)

    def take(self, rows: Array) -> "ProportionalDistributions":
        return replace(self, log_risk=self.log_risk[rows])

    @cached_property
    def _hazard_after(self) -> Array:
        """The cumulative hazard after 0, 1, ... of the times."""
        return np.r_[0.0, self.cumulative]

    def survival(self, times: Array) -> Array:
        return _survival(
            self.log_risk[:, None], self._hazard_after[steps_passed(self.times, times)]
        )

    def survival_at(self, times: Array, *, inclusive: bool = False) -> Array:
        passed = (
            count_up_to(self.times, times, strictly=True)
            if inclusive
            else steps_passed(self.times, times)
        )
        return _survival(self.log_risk, self._hazard_after[passed])

    def end(self) -> Array:
        return np.full(len(self), self.times[-1])

    @cached_property
    def _risk(self) -> Array:
        return np.exp(np.clip(self.log_risk, -_LARGEST_LOG, _LARGEST_LOG))

    def _baseline(self, times: Array) -> Array:
        return self._hazard_after[steps_passed(self.times, times)]

    def cumulative_hazard(self, times: Array) -> Array:
        with np.errstate(over="ignore"):
            return self._risk[:, None] * self._baseline(times)

    @cached_property
    def _jumps(self) -> Array:
        return np.diff(self._hazard_after) if self.jumps is None else self.jumps

    def _restarted(self, first: Array) -> tuple[Array, "ProportionalDistributions"] | None:
        """The rows whose past hazard would drown what follows, and theirs with less of a past."""
        if self.jumps is None or self.cumulative[-1] < 1e4 / self._risk.max(initial=1e-300):
            return None
        rising = np.append(np.flatnonzero(self.jumps), len(self.jumps))
        following = np.append(self.jumps, np.inf)[rising[np.searchsorted(rising, first)]]
        if not len(rows := np.flatnonzero(1e-7 * self._hazard_after[first] > following)):
            return None
        jumps = np.where(np.arange(len(self.jumps)) < first[rows].min(), 0, self.jumps)
        return rows, self.from_jumps(self.times, jumps, self.log_risk[rows])

    def hazard_since(self, start: Array, times: Array) -> Array:
        first = steps_passed(self.times, start)
        result = self._baseline(times) - self._hazard_after[first, None]
        np.maximum(result, 0, out=result)
        with np.errstate(over="ignore"):
            result *= self._risk[:, None]
        if restarted := self._restarted(first):
            rows, later = restarted
            result[rows] = later.hazard_since(start[rows], times[rows] if times.ndim > 1 else times)
        return result

    def time_of_hazard(self, hazards: Array, start: Array | None = None) -> Array:
        first = np.zeros(1, dtype=np.intp) if start is None else steps_passed(self.times, start)
        before = self._hazard_after[first]
        with np.errstate(over="ignore"):
            needed = np.maximum(before + hazards / self._risk, before * (1 + 4e-16) + 1e-300)
        result = np.append(self.times, np.inf)[search(self.cumulative, needed)]
        if start is not None and (restarted := self._restarted(first)):
            rows, later = restarted
            result[rows] = later.time_of_hazard(hazards[rows], start[rows])
        return result

    def _lives(self, log_risk: Array) -> Array:
        """The residual life of those who reach each step, a row for each risk."""
        widths, risks = np.diff(self.times), np.exp(np.minimum(log_risk, _LARGEST_LOG))
        with np.errstate(over="ignore"):
            return np.array([lives_from_steps(widths, risk * self._jumps) for risk in risks])

    def _following(self, times: Array) -> tuple[Array, Array]:
        """The next step after each time, and the wait for it."""
        following = np.minimum(steps_passed(self.times, times), len(self.times) - 1)
        return following, np.maximum(self.times[following] - times, 0)

    def life_after(self, times: Array) -> Array:
        following, result = self._following(times)
        # What counts is the error relative to a life that includes the wait for the next step.
        wait = np.diff(self.times, prepend=0.0)
        for rows, weights, table in _panels(self.log_risk, lambda risk: self._lives(risk) + wait):
            by_time = np.ascontiguousarray((table - wait).T)
            for column, steps in enumerate(following[rows].T):
                result[rows, column] += np.einsum("ij,ij->i", weights, by_time.take(steps, axis=0))
        return np.maximum(result, 0)

    def tail_area(self, times: Array) -> Array:
        return self.mean_residual_life(times) * self.survival(times)

    def mean(self) -> Array:
        def areas(log_risk: Array) -> Array:
            return _survival(log_risk[:, None], self.cumulative[:-1]) @ np.diff(self.times)[:, None]

        result = np.empty(len(self))
        for rows, weights, table in _panels(
            self.log_risk, lambda risk: self.times[0] + areas(risk)
        ):
            result[rows] = weights @ table[:, 0]
        return result

    def mean_residual_life(self, times: Array) -> Array:
        following, wait = self._following(times)

        def lives(log_risk: Array) -> Array:
            return self._lives(log_risk)[:, following] + wait

        result = np.empty((len(self), len(times)))
        for rows, weights, table in _panels(self.log_risk, lives):
            result[rows] = weights @ table
        return result

    def quantile_at(self, levels: Array, *, length_biased: bool = False) -> Array:
        levels = np.maximum(levels * (1 - LEVEL_SLACK), np.finfo(float).tiny)
        if length_biased:
            return self.times[self._length_biased_position(levels)]
        with np.errstate(over="ignore"):
            needed = -np.log1p(-levels) / np.exp(self.log_risk)
        return self.times[np.searchsorted(self.cumulative[:-1], needed)]

    def _length_biased_position(self, levels: Array) -> Array:
        """Bisect on the partial means, reading the interpolant at one time a row."""

        def partial_means(log_risk: Array) -> Array:
            survival = _survival(log_risk[:, None], self._hazard_after[:-1])
            return np.cumsum(-np.diff(survival, append=0.0) * self.times, axis=1)

        position = np.empty(len(self), dtype=np.intp)
        for rows, weights, table in _panels(self.log_risk, partial_means, slice(-1, None)):
            wanted = levels[rows] * (weights @ table[:, -1])
            low, high = np.full(len(rows), -1), np.full(len(rows), len(self.times) - 1)
            for _ in range(len(self.times).bit_length()):
                middle = (low + high + 1) // 2
                reached = np.einsum("ij,ji->i", weights, table[:, middle]) >= wanted
                low, high = np.where(reached, low, middle), np.where(reached, middle, high)
            position[rows] = high
        return position

    @property
    def n_steps(self) -> int:
        return len(self.times)

    def steps(self) -> tuple[Array, Array]:
        survival = _survival(self.log_risk[:, None], self.cumulative)
        return np.broadcast_to(self.times, survival.shape), survival


def _panels(
    log_risk: Array, function: Callable[[Array], Array], checked: slice = slice(None)
) -> Iterator[tuple[Array, Array, Array]]:
    """Yield ``(rows, weights, table)`` with ``function(log_risk[rows]) = weights @ table``.

    A positive mixture of ``exp(-c * exp(x))`` is analytic within pi / 2 of the real line, so 20
    nodes on a panel of width 2 leave an error near 1e-11 of its size. The error is a relative one
    in the ``checked`` columns, which may vary by at most a factor of 100 over a panel.
    """

    def varies_little(panel: Panel, table: Array) -> bool:
        return bool(np.all(table[:, checked].max(axis=0) <= 100 * table[:, checked].min(axis=0)))

    for panel, table in tabulate(function, log_risk, 0.25, varies_little, size=20):
        yield panel.rows, panel.weights().T, table


def _survival(log_risk: Array, hazard: Array) -> Array:
    with np.errstate(over="ignore"):
        exponent = -np.exp(log_risk) * hazard
    return np.exp(exponent, out=exponent)
