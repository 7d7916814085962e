"""Slightly smoothed residuals on an even grid.

Equations built on ranks are step functions, which need not have a root and can be flat around one.
Sharing each residual between its two neighbours on a grid, and smoothing the counts, makes them
continuous, and replaces a sort by a histogram.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from sklbias._typing import Array

_REACH = 8
_KERNEL = (1 - (np.arange(1 - _REACH, _REACH) / _REACH) ** 2) ** 2
_KERNEL /= _KERNEL.sum()
_STEPS_PER_BANDWIDTH = 3  # the standard deviation of the kernel
_MAX_STEPS = 2**21
_BLOCK = 2**15  # numbers handled at a time, to stay in the cache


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

    def place(self, values: Array, shift: Array) -> "Placement":
        """Put a mass of 1 at ``values - shift`` for each row."""
        return Placement(self, values[None], shift, np.ones(1))


@dataclass(frozen=True, eq=False)
class Placement:
    """``masses[k]`` at ``values[k, j] - shift[j]`` for row ``j``: a linear map to and from a grid.

    Values off the grid go to its margins, out of reach of the residuals that it covers. Each method
    takes one vector, or several as the rows of an array.
    """

    grid: ResidualGrid
    values: Array
    shift: Array
    masses: Array

    def _blocks(self) -> Iterator[tuple[slice, Array, Array]]:
        """Yield some rows, the point below each of their masses, and the next point's share."""
        grid = self.grid
        length = max(_BLOCK // len(self.masses), 1)
        for rows in (slice(start, start + length) for start in range(0, len(self.shift), length)):
            position = self.values[:, rows] * (1 / grid.step)
            position -= self.shift[rows] / grid.step + grid.first
            position.clip(grid.margin, grid.size - grid.margin - 1, out=position)
            below = np.floor(position)
            position -= below
            yield rows, below.astype(np.intp), position

    def counts(self, weight: Array) -> Array:
        """The smoothed histogram of the masses, each times the weight of its row."""
        whole, passed_up = self._histograms(weight)
        return smooth(whole + _move_up(passed_up))

    def counts_and_derivative(self, weight: Array) -> tuple[Array, Array]:
        """:meth:`counts`, and its derivative as all the masses move up."""
        whole, passed_up = self._histograms(weight)
        return smooth(whole + _move_up(passed_up)), smooth(_move_up(whole)) / self.grid.step

    def _histograms(self, weight: Array) -> tuple[Array, Array]:
        whole, passed_up = np.zeros((2, *weight.shape[:-1], self.grid.size))
        for rows, below, share in self._blocks():
            for vector in np.ndindex(weight.shape[:-1]):
                masses = self.masses[:, None] * weight[vector][rows]
                np.add.at(whole[vector], below.ravel(), masses.ravel())
                masses *= share
                np.add.at(passed_up[vector], below.ravel(), masses.ravel())
        return whole, passed_up

    def read(self, values: Array) -> Array:
        """Interpolate values given on the grid, and sum them over the masses of each row."""
        rise = values[..., 1:] - values[..., :-1]
        result = np.empty((*values.shape[:-1], len(self.shift)))
        for rows, below, share in self._blocks():
            for vector in np.ndindex(values.shape[:-1]):
                between = values[vector].take(below) + rise[vector].take(below) * share
                result[vector][rows] = self.masses @ between
        return result

    def read_derivative(self, values: Array) -> Array:
        """The derivative of :meth:`read`, for one vector, as all the masses move up."""
        slope = (values[1:] - values[:-1]) / self.grid.step
        return np.concatenate([self.masses @ slope.take(below) for _, below, _ in self._blocks()])


def smooth(values: Array) -> Array:
    """Convolve along the grid with a biweight kernel."""
    if values.ndim == 1:
        return np.correlate(values, _KERNEL, "same")
    return np.reshape([smooth(vector) for vector in values], values.shape)


def sums_below(values: Array) -> Array:
    """Sum up to each point. Half of its own value counts, or the grid would lag by half a step."""
    return values.cumsum(axis=-1) - values / 2


def sums_above(values: Array) -> Array:
    """Sum from each point on, counting half of its own value."""
    return sums_below(values[..., ::-1])[..., ::-1]


def _move_up(values: Array) -> Array:
    change = -values
    change[..., 1:] += values[..., :-1]
    return change
