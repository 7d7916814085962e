"""Times whose log cumulative hazard is a spline in log time."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from sklbias._typing import Array
from sklbias.distributions._smooth import SmoothDistributions
from sklbias.distributions._spline_basis import RisingSpline
from sklbias.distributions._spline_nodes import interpolate

_LARGEST_LOG = 700
_BLOCK = 2**16


@dataclass(frozen=True, eq=False)
class SplineDistributions(SmoothDistributions):
    """Row ``i`` has ``log H(t) = spline(log t - location[i]) + log_risk[i]``.

    If ``accelerates``, the scores are the locations, and otherwise the log risks. The other is 0.
    """

    spline: RisingSpline
    score: Array
    accelerates: bool

    def __len__(self) -> int:
        return len(self.score)

    def take(self, rows: Array) -> "SplineDistributions":
        return replace(self, score=self.score[rows])

    def _at(self, function: Callable[[Array], Array], times: Array) -> Array:
        """A function of the spline's argument, in blocks that bound the size of the basis."""
        points = np.atleast_2d(_log(times))
        if self.accelerates:
            points = points - self.score[:, None]
        parts = np.array_split(points, points.size // _BLOCK + 1)
        return np.concatenate([function(part) for part in parts])

    @property
    def _log_risk(self) -> Array:
        return self.score[:, None] * (not self.accelerates)

    def cumulative_hazard(self, times: Array) -> Array:
        hazard = _exp(self._at(self.spline, times) + self._log_risk)
        hazard *= times > 0
        return np.where(times == np.inf, np.inf, hazard) if np.isinf(times).any() else hazard

    def hazard(self, times: Array) -> Array:
        logs = self._at(lambda u: self.spline(u) + np.log(self.spline.slope(u)), times)
        return _exp(logs + self._log_risk - _log(times)) * (times >= 0)

    def invert(self, hazards: Array) -> Array:
        logs = self.spline.invert(_log(hazards) - self._log_risk)
        times = _exp(logs + self.score[:, None] * self.accelerates) * (hazards > 0)
        return np.where(np.isinf(hazards), np.inf, times)

    def mean(self) -> Array:
        return self.mean_residual_life(np.zeros(1))[:, 0]

    def mean_residual_life(self, times: Array) -> Array:
        """A smooth function of the score, and so interpolated if there are many."""

        def log_lives(scores: Array) -> Array:
            every = replace(self, score=np.repeat(scores, len(times)))
            lives = every.life_after(np.tile(times, len(scores))[:, None])
            return _log(lives).reshape(len(scores), len(times))

        unit = 1 / self.spline.slopes.max() if self.accelerates else 1.0
        return np.exp(interpolate(log_lives, self.score, unit / 2))


def _log(values: Array) -> Array:
    return np.log(np.clip(values, np.finfo(float).tiny, np.finfo(float).max))


def _exp(logs: Array) -> Array:
    return np.exp(np.minimum(logs, _LARGEST_LOG))
