"""One cumulative hazard, multiplied by a risk for each row."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sklbias._typing import Array
from sklbias.distributions._base import LEVEL_SLACK, Distributions
from sklbias.numerics._risk_interpolation import panels
from sklbias.numerics._ties import count_up_to


@dataclass(frozen=True, eq=False)
class ProportionalDistributions(Distributions):
    """From ``times[k]`` on, row ``i`` has survival ``exp(-hazard[k] * exp(log_risk[i]))``.

    ``hazard`` is cumulative. Sums over the times are smooth in the log risk, and are interpolated.
    """

    times: Array
    hazard: Array
    log_risk: Array

    def __len__(self) -> int:
        return len(self.log_risk)

    def take(self, rows: Array) -> "ProportionalDistributions":
        return replace(self, log_risk=self.log_risk[rows])

    @cached_property
    def _hazard_after(self) -> Array:
        """The cumulative hazard after 0, 1, ... of the times."""
        return np.r_[0.0, self.hazard]

    def survival(self, times: Array) -> Array:
        return _survival(self.log_risk[:, None], self._hazard_after[count_up_to(self.times, times)])

    def survival_at(self, times: Array, *, inclusive: bool = False) -> Array:
        passed = count_up_to(self.times, times, strictly=inclusive)
        return _survival(self.log_risk, self._hazard_after[passed])

    def tail_area(self, times: Array) -> Array:
        return self.mean_residual_life(times) * self.survival(times)

    def mean(self) -> Array:
        return self.times[0] + self.tail_area(self.times[:1])[:, 0]

    def mean_residual_life(self, times: Array) -> Array:
        starts, column = np.unique(np.minimum(times, self.times[-1]), return_inverse=True)
        knots = np.union1d(self.times[self.times > starts[0]], starts)
        hazard = self._hazard_after[count_up_to(self.times, knots)]
        firsts, widths = np.searchsorted(knots, starts), np.diff(knots, append=knots[-1])
        # Counting the hazard afresh from each start keeps a far tail from underflowing.
        since_start = hazard - np.repeat(hazard[firsts], np.diff(firsts, append=len(knots)))

        def lives(log_risk: Array) -> Array:
            areas = np.column_stack(
                [np.add.reduceat(_survival(one, since_start) * widths, firsts) for one in log_risk]
            )
            reaching = _survival(log_risk, np.diff(hazard[firsts])[:, None])
            for k in reversed(range(len(reaching))):
                areas[k] += reaching[k] * areas[k + 1]
            return areas[column].T

        result = np.empty((len(self), len(times)))
        for rows, weights, table in panels(self.log_risk, lives):
            result[rows] = weights @ table
        return result

    def quantile_at(self, levels: Array, *, length_biased: bool = False) -> Array:
        levels = np.maximum(levels * (1 - LEVEL_SLACK), np.finfo(float).tiny)
        if length_biased:
            return self.times[self._length_biased_position(levels)]
        with np.errstate(over="ignore"):
            needed = -np.log1p(-levels) / np.exp(self.log_risk)
        return self.times[np.searchsorted(self.hazard[:-1], needed)]

    def _length_biased_position(self, levels: Array) -> Array:
        """Bisect on the partial means, reading the interpolant at one time a row."""

        def partial_means(log_risk: Array) -> Array:
            survival = _survival(log_risk[:, None], self._hazard_after[:-1])
            return np.cumsum(-np.diff(survival, append=0.0) * self.times, axis=1)

        position = np.empty(len(self), dtype=np.intp)
        for rows, weights, table in panels(self.log_risk, partial_means, slice(-1, None)):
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
        survival = _survival(self.log_risk[:, None], self.hazard)
        return np.broadcast_to(self.times, survival.shape), survival


def _survival(log_risk: Array, hazard: Array) -> Array:
    with np.errstate(over="ignore"):
        exponent = -np.exp(log_risk) * hazard
    return np.exp(exponent, out=exponent)
