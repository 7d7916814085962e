"""Distributions moved a little in the direction from one set to another."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from sklbias._typing import Array
from sklbias.distributions._base import Distributions


@dataclass(frozen=True, eq=False)
class ShiftedDistributions(Distributions):
    """Every quantity is ``base + weight * (above - below)``.

    That is right to first order in a small ``weight``, and so serves to take a derivative in a
    parameter that only a refit can move.
    """

    base: Distributions
    below: Distributions
    above: Distributions
    weight: float

    def _shift(self, quantity: Callable[[Distributions], Array]) -> Array:
        with np.errstate(invalid="ignore"):
            change = quantity(self.above) - quantity(self.below)
        return quantity(self.base) + self.weight * np.where(np.isfinite(change), change, 0)

    def __len__(self) -> int:
        return len(self.base)

    def take(self, rows: Array) -> "ShiftedDistributions":
        parts = self.base.take(rows), self.below.take(rows), self.above.take(rows)
        return ShiftedDistributions(*parts, self.weight)

    def survival(self, times: Array) -> Array:
        return self._shift(lambda each: each.survival(times))

    def survival_at(self, times: Array, *, inclusive: bool = False) -> Array:
        return self._shift(lambda each: each.survival_at(times, inclusive=inclusive))

    def tail_area(self, times: Array) -> Array:
        return self._shift(lambda each: each.tail_area(times))

    def mean(self) -> Array:
        return self._shift(lambda each: each.mean())

    def quantile_at(self, levels: Array, *, length_biased: bool = False) -> Array:
        return self._shift(lambda each: each.quantile_at(levels, length_biased=length_biased))

    def cumulative_hazard(self, times: Array) -> Array:
        return self._shift(lambda each: each.cumulative_hazard(times))

    def hazard(self, times: Array) -> Array:
        return self._shift(lambda each: each.hazard(times))

    def time_of_hazard(self, hazards: Array, start: Array | None = None) -> Array:
        return self._shift(lambda each: each.time_of_hazard(hazards, start))

    def life_after(self, times: Array) -> Array:
        return self._shift(lambda each: each.life_after(times))

    def steps(self) -> tuple[Array, Array]:
        knots = self.base.steps()[0]
        return knots, np.exp(-self.cumulative_hazard(knots))

    @property
    def n_steps(self) -> int:
        return self.base.n_steps

    @property
    def smooth(self) -> bool:
        return self.base.smooth

    def origin(self) -> Array:
        return self.base.origin()

    def end(self) -> Array:
        return self.base.end()
