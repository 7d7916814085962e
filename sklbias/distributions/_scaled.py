"""One discrete distribution, stretched in time by a factor for each row."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sklbias._typing import Array
from sklbias.distributions._base import LEVEL_SLACK, Distributions
from sklbias.numerics._sums import tail_sums
from sklbias.numerics._ties import TIE_TOLERANCE, count_up_to


@dataclass(frozen=True, eq=False)
class ScaledDistributions(Distributions):
    """Row ``i`` has ``masses`` on ``scale[i] * times``, and ``beyond`` past the last of them."""

    times: Array
    masses: Array
    beyond: float
    scale: Array

    def __len__(self) -> int:
        return len(self.scale)

    def take(self, rows: Array) -> "ScaledDistributions":
        return replace(self, scale=self.scale[rows])

    @cached_property
    def _outliving(self) -> Array:
        """The survival after 0, 1, ... of the times."""
        tails = tail_sums(np.r_[self.masses, self.beyond])
        return tails / tails[0]

    def _passed(self, times: Array) -> Array:
        """How many steps each row has passed at each time; one row if they are all alike."""
        if len(self) and np.ptp(self.scale) == 0:
            return count_up_to(self.times, times[None, :] / self.scale[0])
        order = np.argsort(-self.scale)
        shrink, counts = 1 / self.scale[order], np.arange(1.0, len(self.times) + 1)
        by_time = np.empty((len(times), len(self)), dtype=np.int32)
        for passed, time in zip(by_time, times * (1 + TIE_TOLERANCE), strict=True):
            # Unlike searchsorted, interp walks from one sorted value to the next.
            passed[order] = np.interp(time * shrink, self.times, counts, left=0)
        return np.ascontiguousarray(by_time.T)

    def _look_up(self, table: Array, times: Array) -> Array:
        values = table.take(self._passed(times))
        return np.repeat(values, len(self), axis=0) if len(values) < len(self) else values

    def survival(self, times: Array) -> Array:
        return self._look_up(self._outliving, times)

    def length_biased_survival(self, times: Array) -> Array:
        tails = tail_sums(np.r_[self.masses * self.times, self.beyond * self.times[-1]])
        return self._look_up(tails / tails[0], times)

    def survival_at(self, times: Array, *, inclusive: bool = False) -> Array:
        return self._outliving[count_up_to(self.times, times / self.scale, strictly=inclusive)]

    @cached_property
    def _area_from_step(self) -> Array:
        return tail_sums(np.r_[np.diff(self.times) * self._outliving[1:-1], 0.0])

    def tail_area(self, times: Array) -> Array:
        rescaled, passed = times / self.scale[:, None], self._passed(times)
        following = np.minimum(passed, len(self.times) - 1)
        to_next = np.maximum(self.times[following] - rescaled, 0) * self._outliving[passed]
        return (self._area_from_step[following] + to_next) * self.scale[:, None]

    def mean(self) -> Array:
        return (self.times[0] + self._area_from_step[0]) * self.scale

    def quantile_at(self, levels: Array, *, length_biased: bool = False) -> Array:
        masses = self.masses.copy()
        masses[-1] += self.beyond
        cdf = np.cumsum(masses * self.times if length_biased else masses)
        reached = np.maximum(levels * (1 - LEVEL_SLACK), np.finfo(float).tiny) * cdf[-1]
        return self.times[np.searchsorted(cdf, reached)] * self.scale

    @property
    def n_steps(self) -> int:
        return len(self.times)

    def steps(self) -> tuple[Array, Array]:
        knots = self.times * self.scale[:, None]
        return knots, np.broadcast_to(self._outliving[1:], knots.shape)
