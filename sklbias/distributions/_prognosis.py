"""The distribution of those who have outlived a time."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from sklbias._typing import Array

if TYPE_CHECKING:
    from sklbias.distributions._base import Distributions

# A curve that touches a level, up to rounding error, has reached it.
LEVEL_SLACK = 1e-10


@dataclass(frozen=True, eq=False)
class Prognosis:
    """Each row's ``T`` given ``T > start``, or as it is if ``start`` is None.

    Times count from onset, and are of shape ``(k,)`` or ``(n, k)``. A row that starts at or after
    its curve's ``end`` gets numbers that mean nothing: see :meth:`unanswered`.
    """

    predicted: "Distributions"
    start: Array | None

    def unanswered(self) -> Array:
        """Which rows start where the fit says nothing."""
        if self.start is None:
            return np.zeros(len(self.predicted), dtype=bool)
        end = self.predicted.end()
        return self.start >= end * np.where(end > 0, 1 - 1e-12, 1 + 1e-12)

    def cumulative_hazard(self, times: Array) -> Array:
        if self.start is None:
            return self.predicted.cumulative_hazard(times)
        return self.predicted.hazard_since(self.start, times)

    def survival(self, times: Array) -> Array:
        if times.ndim == 1:
            if self.start is None:
                return self.predicted.survival(times)
            return self.predicted.survival_since(self.start, times)
        hazard = self.cumulative_hazard(times)
        return np.exp(np.negative(hazard, out=hazard), out=hazard)

    def hazard(self, times: Array) -> Array:
        hazard = self.predicted.hazard(times)
        if self.start is not None:
            np.copyto(hazard, 0.0, where=times < self.start[:, None])
        return hazard

    def density(self, times: Array) -> Array:
        hazard, survival = self.hazard(times), self.survival(times)
        return np.multiply(hazard, survival, out=survival, where=survival > 0)

    def quantile(self, levels: Array) -> Array:
        """The least ``t`` with ``P(T <= t) >= level``; infinite if the curve never gets there."""
        predicted, result = self.predicted, np.empty((len(self.predicted), len(levels)))
        slack = 0.0 if predicted.smooth else LEVEL_SLACK
        with np.errstate(divide="ignore"):
            hazards = np.where(levels < 1, -np.log1p(-levels * (1 - slack)), np.inf)
        for column, hazard in enumerate(hazards):
            result[:, column] = predicted.time_of_hazard(np.full(len(result), hazard), self.start)
        return result

    def mean(self, horizon: Array | None = None) -> Array:
        """``E min(T, horizon)``, with one horizon a row."""
        predicted, start = self.predicted, self.start
        if horizon is None:
            if start is None:
                return predicted.mean()
            return start + predicted.life_after(start[:, None])[:, 0]
        start = np.minimum(predicted.origin() if start is None else start, horizon)
        return start + predicted.life_between(start, horizon)

    def mean_residual_life(self, times: Array) -> Array:
        """``E(T - t | T > t)``, of those who have outlived the start as well."""
        predicted, start = self.predicted, self.start
        if times.ndim == 2:
            reached = times if start is None else np.maximum(times, start[:, None])
            return predicted.life_after(reached) + (reached - times)
        lives = predicted.mean_residual_life(times)
        if start is not None and (early := times < start[:, None]).any():
            np.subtract(self.mean()[:, None], times, out=lives, where=early)
        return lives
