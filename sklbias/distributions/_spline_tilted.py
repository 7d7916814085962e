"""A smooth density of log time, tilted by each row's scores."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sklbias._typing import Array
from sklbias.distributions._base import Distributions
from sklbias.distributions._smooth import SmoothDistributions, invert_hazard
from sklbias.numerics._quadrature import gauss_legendre

NODES, WEIGHTS = gauss_legendre(4)
# The most pairs of a row and a time, and the most rows, that are worked on at once.
_PAIRS, _ROWS = 2**15, 2048


@dataclass(frozen=True, eq=False)
class TiltedSplineDistributions(SmoothDistributions):
    """Row ``i`` has a density of ``log T`` in proportion to ``exp(base + score[:, i] @ links)``.

    ``exponents`` takes log times and returns the base and then the links, a row for each. All the
    mass lies between the first and last of ``edges``, which cut log time into cells for quadrature.
    """

    exponents: Callable[[Array], Array]
    edges: Array
    score: Array

    def __len__(self) -> int:
        return self.score.shape[1]

    def take(self, rows: Array | slice) -> "TiltedSplineDistributions":
        return replace(self, score=self.score[:, rows])

    def _by_blocks(self, method: Callable[..., Array], values: Array) -> Array:
        values = np.atleast_2d(values)
        size = min(max(_PAIRS // max(values.shape[1], 1), 1), _ROWS)
        result = np.empty((len(self), values.shape[1]))
        for first in range(0, len(self), size):
            run = slice(first, first + size)
            block = _TiltedRows(self.exponents, self.edges, self.score[:, run])
            with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
                result[run] = method(block, values if len(values) == 1 else values[run])
        return result

    def log_total(self) -> Array:
        """The log of the integral by which each row's density is divided."""
        return self._by_blocks(lambda block, _: block.log_total, np.zeros(1))[:, 0]

    def cumulative_hazard(self, times: Array) -> Array:
        return self._by_blocks(_TiltedRows.cumulative_hazard, times)

    def hazard(self, times: Array) -> Array:
        return self._by_blocks(_TiltedRows.hazard, times)

    def invert(self, hazards: Array) -> Array:
        return self._by_blocks(_TiltedRows.invert, hazards)

    def life_after(self, times: Array) -> Array:
        return self._by_blocks(_TiltedRows.life_after, times)

    def mean_residual_life(self, times: Array) -> Array:
        return self.life_after(times)

    def life_between(self, start: Array, stop: Array) -> Array:
        # Two residual lives cost a hundredth as much as integrating the curve.
        return Distributions.life_between(self, start, stop)

    def end(self) -> Array:
        return np.full(len(self), np.exp(self.edges[-1]))


@dataclass(frozen=True, eq=False)
class _TiltedRows:
    """A few rows. Arguments are of shape (1, k), if the rows share them, or (n, k)."""

    exponents: Callable[[Array], Array]
    edges: Array
    score: Array

    def _log_density(self, points: Array) -> Array:
        """The last two axes of ``points`` are those of an argument."""
        exponents = self.exponents(points.ravel()).reshape(-1, *points.shape)
        if points.shape[-2] == 1:
            factors = np.vstack([np.ones(self.score.shape[1]), self.score]).T
            return factors @ exponents[..., 0, :].swapaxes(0, -2)
        logs, *links = exponents
        for own, link in zip(self.score, links, strict=True):
            logs += own[:, None] * link
        return logs

    def _between(self, low: Array, high: Array, power: int = 0) -> Array:
        """The log of the mass between two log times in a cell, times this power of the time."""
        points = low + (high - low) * NODES[:, None, None]
        logs = self._log_density(points)
        if power:
            logs += power * points
        peak = logs.max(axis=0)
        logs -= peak
        return peak + np.log(np.tensordot(WEIGHTS, np.exp(logs, out=logs), 1) * (high - low))

    @cached_property
    def _cells(self) -> Array:
        return self._between(self.edges[None, :-1], self.edges[None, 1:])

    @cached_property
    def _after(self) -> Array:
        """The log of the mass after each edge."""
        return _log_tail_sums(self._cells)

    @cached_property
    def _before(self) -> Array:
        masses = np.exp(self._cells - self.log_total)
        return np.pad(np.cumsum(masses, axis=1), ((0, 0), (1, 0)))

    @property
    def log_total(self) -> Array:
        return self._after[:, :1]

    def _cut(self, times: Array, power: int = 0) -> tuple[Array, Array, Array]:
        """Each time's cell, and the logs of its masses on either side.

        With a ``power``, the later mass times that power of the time stands in for the earlier.

        The two parts are scaled to the cell's own mass, which keeps a curve continuous and falling
        even where the density is too steep for the quadrature.
        """
        points = np.clip(np.log(np.maximum(times, 0)), self.edges[0], self.edges[-1])
        cell = np.clip(np.searchsorted(self.edges, points) - 1, 0, len(self.edges) - 2)
        earlier = self._between(self.edges[cell], points)
        later = self._between(points, self.edges[cell + 1])
        scale = _pick(self._cells, cell) - _log_add(earlier, later)
        other = self._between(points, self.edges[cell + 1], power) if power else earlier
        return cell, other + scale, later + scale

    def cumulative_hazard(self, times: Array) -> Array:
        cell, earlier, later = self._cut(times)
        died = _pick(self._before, cell) + np.exp(earlier - self.log_total)
        late = self.log_total - _log_add(later, _pick(self._after, cell + 1))
        return np.where(died < 0.5, -np.log1p(-died), late)

    def _curves(self, times: Array) -> tuple[Array, Array]:
        points = np.clip(np.log(np.maximum(times, 0)), self.edges[0], self.edges[-1])
        cumulative = self.cumulative_hazard(times)
        return cumulative, np.exp(self._log_density(points) - self.log_total + cumulative - points)

    def hazard(self, times: Array) -> Array:
        return np.where(times >= 0, self._curves(times)[1], 0)

    def life_after(self, times: Array) -> Array:
        cell, moment, later = self._cut(times, 1)
        left = _log_add(later, _pick(self._after, cell + 1))
        moments = _log_tail_sums(self._between(self.edges[None, :-1], self.edges[None, 1:], 1))
        ending = np.exp(moment - left) + np.exp(_pick(moments, cell + 1) - left)
        return np.fmax(ending - times, 0)

    def invert(self, hazards: Array) -> Array:
        known = np.where(self._before < 0.5, -np.log1p(-self._before), self.log_total - self._after)
        wanted = np.where((hazards > 0) & np.isfinite(hazards), hazards, 1.0)
        cell = np.zeros(np.broadcast_shapes(wanted.shape, (len(known), 1)), dtype=np.intp)
        for column in known.T[1:-1]:
            cell += column[:, None] < wanted
        low, high = self.edges[cell], self.edges[cell + 1]
        first, last = np.log(_pick(known, cell)), np.log(_pick(known, cell + 1))
        share = np.nan_to_num((np.log(wanted) - first) / (last - first), nan=0.5)
        points = low + (high - low) * np.clip(share, 0.01, 0.99)
        return invert_hazard(self._curves, hazards, points, (low, high), 1e-9)


def _pick(table: Array, columns: Array) -> Array:
    if len(columns) == 1:
        return table.take(columns[0], axis=1)
    return np.take_along_axis(table, columns, axis=1)


def _log_add(first: Array, second: Array) -> Array:
    """``np.logaddexp``, several times quicker."""
    larger = np.maximum(first, second)
    return larger + np.log1p(np.exp(np.fmin(np.minimum(first, second) - larger, 0)))


def _log_tail_sums(logs: Array) -> Array:
    """With a last column for the empty sum."""
    sums = np.full((len(logs), logs.shape[1] + 1), -np.inf)
    peak, backwards = logs.max(axis=1, keepdims=True), logs[:, ::-1]
    sums[:, -2::-1] = peak + np.log(np.exp(backwards - peak).cumsum(axis=1))
    # Only the rows whose last mass would underflow need the slow sum in logs.
    steep = ~(logs[:, -1] - peak[:, 0] > -700)
    sums[steep, -2::-1] = np.logaddexp.accumulate(backwards[steep], axis=1)
    return sums
