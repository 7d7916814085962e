"""Slightly smoothed residuals on an even grid.

Equations built on ranks are step functions, which need not have a root and can be flat around one.
Sharing each residual between its two neighbours on a grid, and smoothing the counts, makes them
continuous, and replaces a sort by a histogram.
"""

import numpy as np
from scipy import ndimage, sparse

from sklbias._typing import Array
from sklbias.solvers._sums import tail_sums

_REACH = 8
_KERNEL = (1 - (np.arange(1 - _REACH, _REACH) / _REACH) ** 2) ** 2
_KERNEL /= _KERNEL.sum()
_STEPS_PER_BANDWIDTH = 3  # the standard deviation of the kernel
_MAX_STEPS = 2**21


class ResidualGrid:
    """Multiples of ``step`` that cover ``residuals``, with room for the kernel at both ends."""

    margin = _REACH

    def __init__(self, residuals: Array, bandwidth: float) -> None:
        low, high = residuals.min(), residuals.max()
        self.step = max(bandwidth / _STEPS_PER_BANDWIDTH, (high - low) / _MAX_STEPS)
        self.first = int(np.floor(low / self.step)) - 3 * _REACH
        self.size = int(np.ceil(high / self.step)) + 3 * _REACH - self.first

    @property
    def points(self) -> Array:
        return (self.first + np.arange(self.size)) * self.step

    def place(self, values: Array, shift: Array, masses: Array) -> "Placement":
        """Put ``masses[k]`` at ``values[j, k] - shift[j]`` for row ``j``.

        Values off the grid go to its margins, out of reach of the residuals that it covers.
        """
        position = values * (1 / self.step)
        position -= (shift / self.step + self.first)[:, None]
        np.clip(position, self.margin, self.size - self.margin - 1, out=position)
        return Placement(position, masses, self)


class Placement:
    """A few masses for each row, as a linear map between the rows and the grid."""

    def __init__(self, position: Array, masses: Array, grid: ResidualGrid) -> None:
        below = position.astype(np.int32)
        position -= below
        position *= masses
        layout = below.ravel(), np.arange(0, below.size + 1, len(masses), dtype=np.int32)
        shape = len(below), grid.size
        self._whole = sparse.csr_array((np.tile(masses, len(below)), *layout), shape)
        self._passed_up = sparse.csr_array((position.ravel(), *layout), shape)
        self._step = grid.step

    def counts(self, weight: Array) -> Array:
        """The smoothed histogram of the masses times ``weight``, or times each of its columns."""
        return smooth(self._whole.T @ weight + _move_up(self._passed_up.T @ weight))

    def counts_slope(self, weight: Array) -> Array:
        """The derivative of :meth:`counts` as all the masses move up."""
        return smooth(_move_up(self._whole.T @ weight)) / self._step

    def read(self, values: Array) -> Array:
        """Interpolate values given on the grid, and sum them over the masses of each row."""
        return self._whole @ values + self._passed_up @ _rise(values)

    def read_slope(self, values: Array) -> Array:
        """The derivative of :meth:`read` as all the masses move up."""
        return self._whole @ _rise(values) / self._step


def smooth(values: Array) -> Array:
    """Convolve along the grid with a biweight kernel."""
    return ndimage.correlate1d(values, _KERNEL, axis=0, mode="constant")


def sums_below(values: Array) -> Array:
    """Sum up to each point. Half of its own value counts, or the grid would lag by half a step."""
    return np.cumsum(values, axis=0) - values / 2


def sums_above(values: Array) -> Array:
    """Sum from each point on, counting half of its own value."""
    return tail_sums(values) - values / 2


def _move_up(values: Array) -> Array:
    change = -values
    change[1:] += values[:-1]
    return change


def _rise(values: Array) -> Array:
    rise = np.zeros_like(values)
    rise[:-1] = values[1:] - values[:-1]
    return rise
