"""Lognormal and Weibull times."""

from dataclasses import dataclass, replace

import numpy as np

from sklbias._typing import Array
from sklbias.distributions._base import Distributions
from sklbias.distributions._error_laws import ErrorLaw

# As step functions the curves are exact at these quantiles, and within 0.001 between them.
_STEP_LEVELS = np.r_[np.arange(1, 1000) / 1000, 1 - np.logspace(-3.1, -10, 70)]
_LARGEST_LOG = 700


@dataclass(frozen=True, eq=False)
class ParametricDistributions(Distributions):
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

    def survival_at(self, times: Array, *, inclusive: bool = False) -> Array:
        return self.law.survival((_log(times) - self.location) / self.scale)

    def survival_std_error(self, times: Array, rows: Array, covariance: Array) -> Array:
        """The delta method, where ``location = rows @ b`` and ``covariance`` is of ``b, scale``."""
        z = np.clip(self._errors(times), -_LARGEST_LOG, _LARGEST_LOG)
        with_rows = rows @ covariance[:-1]
        of_location = np.einsum("ij,ij->i", with_rows[:, :-1], rows)[:, None]
        variance = of_location + 2 * z * with_rows[:, -1:] + z**2 * covariance[-1, -1]
        return np.exp(self.law.log_density(z)[0]) * np.sqrt(np.maximum(variance, 0)) / self.scale

    def tail_area(self, times: Array) -> Array:
        z = self._errors(times)
        area = self.mean()[:, None] * self.law.survival(z, self.scale)
        return np.maximum(area - times * self.law.survival(z), 0)

    def mean(self) -> Array:
        return _exp(self.location + self.law.log_mean(self.scale)[0])

    def quantile_at(self, levels: Array, *, length_biased: bool = False) -> Array:
        z = self.law.quantile(levels, self.scale if length_biased else 0.0)
        return np.where(levels < 1, _exp(self.location + self.scale * z), np.inf)

    @property
    def n_steps(self) -> int:
        return len(_STEP_LEVELS)

    def steps(self) -> tuple[Array, Array]:
        knots = _exp(self.location[:, None] + self.scale * self.law.quantile(_STEP_LEVELS))
        return knots, np.broadcast_to(1 - _STEP_LEVELS, knots.shape)


def _log(times: Array) -> Array:
    with np.errstate(divide="ignore"):
        return np.log(np.maximum(times, 0))


def _exp(logs: Array) -> Array:
    return np.exp(np.minimum(logs, _LARGEST_LOG))
