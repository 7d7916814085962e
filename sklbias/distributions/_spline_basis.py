"""Natural cubic splines that rise wherever their coefficients are positive."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sklbias._typing import Array
from sklbias.numerics._floor import raise_to
from sklbias.numerics._newton import find_zeros


@dataclass(frozen=True, eq=False)
class RisingBasis:
    """One function for each interval between the knots, each 0 at the middle of the knots.

    Their slopes are quadratic B-splines, which sum to 1. The first alone has a slope before the
    first knot, and the last alone after the last. So a coefficient is about the spline's slope in
    its interval, and equal coefficients give a straight line.
    """

    knots: Array

    @property
    def size(self) -> int:
        return len(self.knots) - 1

    @cached_property
    def _from_squares(self) -> Array:
        """The slopes, but for the first one's constant, from the squares of ``(u - knot)+``."""
        steps = np.zeros((self.size + 1, self.size + 1))
        for j in range(1, self.size):
            a, b, c = self.knots[j - 1 : j + 2].tolist()
            steps[j, j - 1 : j + 2] = 1 / (c - a) / (b - a), -1 / (b - a) / (c - b), 0
            steps[j, j + 1] = 1 / (c - a) / (c - b)
        return (steps[:-1] - steps[1:])[:, :-1].copy()

    @cached_property
    def _middle(self) -> float:
        return float(self.knots[self.size // 2] + self.knots[(self.size + 1) // 2]) / 2

    @cached_property
    def _at_middle(self) -> Array:
        return self._from_powers(np.array([self._middle]), (0,))[0]

    @cached_property
    def table(self) -> tuple[Array, Array]:
        """Eight points in each interval, and the values there."""
        points = np.interp(np.arange(8 * self.size + 1) / 8, np.arange(self.size + 1), self.knots)
        return points, self.values(points)

    def _from_powers(self, points: Array, orders: tuple[int, ...]) -> list[Array]:
        """The derivatives, with the values 0 at the first knot."""
        inside = np.minimum(points, self.knots[-1])
        past = raise_to(0, inside - self.knots[:-1, None])
        squares, found = past * past, []
        for order in orders:
            if order == 0:
                cubes = np.multiply(squares, past, out=None if 1 in orders else squares)
                part = (self._from_squares / 3) @ cubes
                part[0] += inside - self.knots[0]
                part[-1] += raise_to(0, points - self.knots[-1])
            elif order == 1:
                part = self._from_squares @ squares
                part[0] += 1
                raise_to(0, part)
            else:
                power = past if order == 2 else (past > 0) * (points < self.knots[-1])
                part = 2 * self._from_squares @ power
            found.append(part)
        return found

    def derivatives(self, points: Array, *orders: int) -> list[Array]:
        """Those of the given orders, from 0 to 3, each of shape ``(size, len(points))``."""
        if self.size == 1:
            line = np.zeros((4, 1, len(points)))
            line[0], line[1] = points - self._middle, 1
            return [line[order] for order in orders]
        found = self._from_powers(points, orders)
        if orders[0] == 0:
            found[0] -= self._at_middle
        return found

    def values(self, points: Array) -> Array:
        return self.derivatives(points, 0)[0]


@dataclass(frozen=True, eq=False)
class RisingSpline:
    """``level + slopes @ basis``, at points of any shape."""

    basis: RisingBasis
    level: float
    slopes: Array

    def __call__(self, points: Array) -> Array:
        return (self.level + self.slopes @ self.basis.values(points.ravel())).reshape(points.shape)

    def slope(self, points: Array) -> Array:
        return (self.slopes @ self.basis.derivatives(points.ravel(), 1)[0]).reshape(points.shape)

    @cached_property
    def _table(self) -> tuple[Array, Array]:
        points, values = self.basis.table
        return self.level + self.slopes @ values, points

    def roughly_invert(self, values: Array) -> Array:
        """The inverse, exact outside the knots and interpolated between them."""
        known, points = self._table
        before, after = np.minimum(values - known[0], 0), np.maximum(values - known[-1], 0)
        return np.interp(values, known, points) + before / self.slopes[0] + after / self.slopes[-1]

    def invert(self, values: Array) -> Array:
        known, grid = self._table
        points = self.roughly_invert(values)
        inside = (values > known[0]) & (values < known[-1])
        wanted, guess = values[inside], points[inside]
        cell = np.searchsorted(known, wanted)
        bracket, tol = (grid[cell - 1], grid[cell]), 1e-8 * (grid[-1] - grid[0])
        points[inside] = find_zeros(
            lambda u: (self(u) - wanted, self.slope(u)), guess, *bracket, tol
        )
        return points
