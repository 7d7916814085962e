"""One discrete distribution, stretched in time by a factor for each row."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sklbias._typing import Array
from sklbias.distributions._base import LEVEL_SLACK, Distributions
from sklbias.solvers._sums import tail_sums
from sklbias.target._ties import count_up_to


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

    def _on_common_times(self, values: Array) -> Array:
        return np.repeat(values, len(self), axis=0) if len(values) < len(self) else values

    def _rescaled(self, times: Array) -> tuple[Array, Array]:
        """Each row's times on the baseline's clock, and how many steps they have passed."""
        if len(self) and np.ptp(self.scale) == 0:
            rescaled = times[None, :] / self.scale[0]
            return rescaled, count_up_to(self.times, rescaled)
        # Searching for values in order is several times faster than searching at random.
        order = np.argsort(-self.scale)
        passed = np.empty((len(self), len(times)), dtype=np.intp)
        passed[order] = count_up_to(self.times, times[:, None] / self.scale[order]).T
        return times / self.scale[:, None], passed

    def survival(self, times: Array) -> Array:
        return self._on_common_times(self._outliving[self._rescaled(times)[1]])

    def survival_at(self, times: Array, *, inclusive: bool = False) -> Array:
        return self._outliving[count_up_to(self.times, times / self.scale, strictly=inclusive)]

    @cached_property
    def _area_from_step(self) -> Array:
        return tail_sums(np.r_[np.diff(self.times) * self._outliving[1:-1], 0.0])

    def tail_area(self, times: Array) -> Array:
        rescaled, passed = self._rescaled(times)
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
