"""Lognormal and Weibull times."""

from dataclasses import dataclass, replace

import numpy as np

from sklbias._typing import Array
from sklbias.distributions._error_laws import ErrorLaw
from sklbias.distributions._smooth import SmoothDistributions

_LARGEST_LOG = 700


@dataclass(frozen=True, eq=False)
class ParametricDistributions(SmoothDistributions):
    """Row ``i`` has ``log T = location[i] + scale * Z``, with ``Z`` from ``law``."""

    law: ErrorLaw
    location: Array
    scale: float

    def __len__(self) -> int:
        return len(self.location)

    def take(self, rows: Array) -> "ParametricDistributions":
        return replace(self, location=self.location[rows])

    def _errors(self, times: Array) -> Array:
        """The value of ``Z`` at which each row reaches each time."""
        return _log(times) / self.scale - self.location[:, None] / self.scale

    def survival(self, times: Array) -> Array:
        return self.law.survival(self._errors(times))

    def tail_area(self, times: Array) -> Array:
        z = self._errors(times)
        area = self.mean()[:, None] * self.law.survival(z, self.scale)
        return np.maximum(area - times * self.law.survival(z), 0)

    def mean(self) -> Array:
        return _exp(self.location + self.law.log_mean(self.scale)[0])

    def quantile_at(self, levels: Array, *, length_biased: bool = False) -> Array:
        z = self.law.quantile(levels, self.scale if length_biased else 0.0)
        return np.where(levels < 1, _exp(self.location + self.scale * z), np.inf)

    def cumulative_hazard(self, times: Array) -> Array:
        return self.law.cumulative_hazard(self._errors(times))

    def hazard(self, times: Array) -> Array:
        logs = np.log(np.maximum(times, np.finfo(float).tiny))
        log_hazard = self.law.log_hazard((logs - self.location[:, None]) / self.scale)
        with np.errstate(over="ignore"):
            return np.exp(log_hazard - logs) / self.scale * (times >= 0)

    def invert(self, hazards: Array) -> Array:
        logs = self.location[:, None] + self.scale * self.law.invert(hazards)
        return np.where(np.isinf(hazards), np.inf, _exp(logs))

    def life_after(self, times: Array) -> Array:
        z = self._errors(times)
        reached = self.law.survival(z)
        # The two terms cancel in a far tail, where the integral is taken numerically.
        far = reached < 1e-40
        sampled = self.law.survival(z, self.scale) / np.maximum(reached, 1e-40)
        lives = np.maximum(self.mean()[:, None] * sampled - times, 0)
        rows = np.nonzero(far)[0]
        lives[far] = self.take(rows).life_between(times[far], np.full(len(rows), np.inf))
        return lives


def _log(times: Array) -> Array:
    with np.errstate(divide="ignore"):
        return np.log(np.maximum(times, 0))


def _exp(logs: Array) -> Array:
    return np.exp(np.minimum(logs, _LARGEST_LOG))
