"""Times whose log cumulative hazard is a spline in log time."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from numpy.polynomial.polynomial import polyval
from scipy.interpolate import CubicSpline

from sklbias._typing import Array
from sklbias.distributions._smooth import SmoothDistributions
from sklbias.distributions._spline_basis import RisingSpline
from sklbias.numerics._interpolation import interpolate, panels

_LARGEST_LOG = 700
_BLOCK = 2**16
# From this many rows on, a table of residual lives is quicker than an integral for each.
_MANY = 2000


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

    @property
    def _unit(self) -> float:
        """A change of score over which the log of a residual life is smooth."""
        return 0.5 / self.spline.slopes.max() if self.accelerates else 0.5

    def _log_lives(self, times: Array, scores: Array) -> Array:
        """Of every score, by quadrature, at every time."""
        every = replace(self, score=np.repeat(scores, len(times)))
        lives = every.life_between(np.tile(times, len(scores)), np.full(len(every), np.inf))
        return _log(lives).reshape(len(scores), len(times))

    def mean_residual_life(self, times: Array) -> Array:
        return np.exp(interpolate(partial(self._log_lives, times), self.score, self._unit))

    def life_after(self, times: Array) -> Array:
        if len(self) < _MANY or not np.isfinite(times).all():
            return super().life_after(times)
        return np.column_stack([self._tabled_lives(column) for column in times.T])

    def _tabled_lives(self, times: Array) -> Array:
        """Interpolated in the score and, by cubics, in log time. The first cell is time 0."""
        points, later = _log(times), times > 0
        seen = points[later] if later.any() else np.zeros(1)
        grid = np.quantile(seen[:: len(seen) // 1000 + 1], np.linspace(0, 1, 33)[1:-1])
        grid = np.sort(np.r_[grid, np.linspace(seen.min() - 0.01, seen.max() + 0.01, 97)])
        grid = grid[np.append(True, np.diff(grid) > 1e-4)]
        cell = np.searchsorted(grid, points) * later
        past, logs = (points - grid[cell - 1]) * later, np.empty(len(self))
        for panel in panels(self.score, self._unit):
            table = self._log_lives(np.r_[0, np.exp(grid)], panel.nodes).T
            cubics = np.pad(CubicSpline(grid, table[1:]).c, ((0, 0), (1, 0), (0, 0)))
            cubics[-1, 0] = table[0]
            for rows, weights in panel.blocks():
                powers = np.einsum("pik,ki->pi", cubics.take(cell[rows], axis=1), weights)
                logs[rows] = polyval(past[rows], powers[::-1], tensor=False)
        return np.exp(logs) - np.minimum(times, 0)


def _log(values: Array) -> Array:
    return np.log(np.clip(values, np.finfo(float).tiny, np.finfo(float).max))


def _exp(logs: Array) -> Array:
    return np.exp(np.minimum(logs, _LARGEST_LOG))
