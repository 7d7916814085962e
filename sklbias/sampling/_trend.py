"""Onsets grew, or fell, at a steady rate."""

from functools import cached_property
from typing import Self

import numpy as np

from sklbias._typing import Array
from sklbias.numerics._integrals import distinct_edges
from sklbias.sampling._base import Recruits, Sampling
from sklbias.sampling._fitted_rate import FittedRate

# A falling trend cannot have gone on for ever: with a heavy tail, no cohort would be finite. It is
# followed back for this many times the last time, and the rate before that is flat.
_HORIZON = 4.0


class Trend(FittedRate):
    """``h(a) = exp(-growth * a)``, up to a constant."""

    name = argument = "trend"
    parameters = np.zeros(1)
    _center, _spread = 0.0, 1.0

    def _adapt(self, rows: Recruits) -> Self:
        entry, weight = self._entries(rows)
        center = np.average(entry, weights=weight)
        spread = np.sqrt(np.average((entry - center) ** 2, weights=weight))
        return super()._adapt(rows)._with(_center=center, _spread=spread)

    def basis(self, times: Array) -> Array:
        return (np.minimum(times, _HORIZON * self.last)[:, None] - self._center) / self._spread

    @property
    def cuts(self) -> Array:
        return np.array([_HORIZON * self.last])

    @cached_property
    def edges(self) -> Array:
        parts = np.geomspace(1e-4, 1, 33), np.linspace(0, 1, 49), np.linspace(1, _HORIZON, 13)
        return distinct_edges(self.last * np.concatenate(parts))

    def fitted_attributes(self) -> dict[str, float]:
        return {"onset_growth_": float(-self.parameters[0] / self._spread)}

    def fitted_errors(self, covariance: Array) -> dict[str, float]:
        return {"onset_growth_std_error_": float(np.sqrt(covariance[0, 0]) / self._spread)}

    def state(self) -> Array:
        return np.r_[self.last, self._center, self._spread, self.parameters]

    def restore(self, state: Array) -> Sampling:
        last, center, spread = state[:3].tolist()
        return self._with(last=last, _center=center, _spread=spread, parameters=state[3:])
