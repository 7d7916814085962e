"""Smooth functions of one number a row, from their values at a few Chebyshev nodes."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache
from typing import TypeVar

import numpy as np
from numpy.polynomial.chebyshev import chebpts1, chebvander

from sklbias._typing import Array

Table = TypeVar("Table")

# The widest panel, in units over which the function changes by about a factor of e.
_WIDEST = 8.0
# The weights of this many rows stay in the cache.
_BLOCK = 8192


@cache
def chebyshev_nodes(size: int) -> Array:
    """The nodes on the interval from -1 to 1, in increasing order."""
    nodes = chebpts1(size)
    nodes.flags.writeable = False
    return nodes


@cache
def _to_coefficients(size: int) -> Array:
    return np.linalg.inv(chebvander(chebyshev_nodes(size), size - 1)).T


def _polynomials(position: Array, size: int) -> Array:
    """Chebyshev's, a row for each degree, by ``T[m + k] = 2 T[m] T[k] - T[m - k]``."""
    values, known = np.empty((size, len(position))), 1
    values[0], values[1:2] = 1, position
    while (count := min(known, size - 1 - known)) > 0:
        new = values[known + 1 : known + 1 + count]
        np.multiply(values[1 : 1 + count], 2 * values[known], out=new)
        new -= values[known - count : known][::-1]
        known += count
    return values


def lagrange_weights(position: Array, size: int) -> Array:
    """The ``weights`` with ``f(position) = f(chebyshev_nodes(size)) @ weights``."""
    return _to_coefficients(size) @ _polynomials(position, size)


@dataclass(frozen=True)
class Panel:
    """The rows whose points lie in one stretch, and the nodes from which they are interpolated.

    ``position`` runs from -1 to 1 over the stretch. If the rows have few distinct points, the
    panel is ``exact``: those are the nodes, and ``position`` is the number of each row's.
    """

    rows: Array
    nodes: Array
    position: Array
    exact: bool

    def error(self, values: Array) -> float:
        """About the largest error in interpolating ``values``, whose last axis is the nodes."""
        if self.exact:
            return 0.0
        return float(np.abs(values @ _to_coefficients(len(self.nodes))[:, -2:]).max())

    def weights(self, part: slice = slice(None)) -> Array:
        """The ``weights`` with ``f(points[rows[part]]) = f(nodes) @ weights``."""
        if self.exact:
            return (np.arange(len(self.nodes))[:, None] == self.position[part]).astype(float)
        return lagrange_weights(self.position[part], len(self.nodes))

    @property
    def to_coefficients(self) -> Array:
        """With :meth:`basis`, a factor of the weights that is cheaper to apply to ``f(nodes)``."""
        return np.eye(len(self.nodes)) if self.exact else _to_coefficients(len(self.nodes))

    def basis(self, part: slice = slice(None)) -> Array:
        """The ``basis`` with ``weights(part) = to_coefficients @ basis``."""
        if self.exact:
            return self.weights(part)
        return _polynomials(self.position[part], len(self.nodes))

    def blocks(self) -> Iterator[tuple[Array, Array]]:
        """Yield the rows, a few thousand at a time, with their :meth:`weights`."""
        for start in range(0, len(self.rows), _BLOCK):
            part = slice(start, start + _BLOCK)
            yield self.rows[part], self.weights(part)


def tabulate(
    function: Callable[[Array], Table],
    points: Array,
    unit: float,
    is_accurate: Callable[[Panel, Table], bool] = lambda panel, table: True,
    size: int | None = None,
) -> Iterator[tuple[Panel, Table]]:
    """Cover finite ``points`` with panels, and yield each with ``function(panel.nodes)``.

    The function must change smoothly over a ``unit``. A panel is halved until ``is_accurate``
    accepts it, or it is exact. It has ``size`` nodes, or else from 9 to 29 as its width needs.
    """
    pending = [np.arange(len(points))] if len(points) else []
    while pending:
        rows = pending.pop()
        own = points[rows]
        low, high = own.min(), own.max()
        middle, radius = low / 2 + high / 2, high / 2 - low / 2
        count = size or 9 + int(5 * min(radius / unit, _WIDEST / 2))
        may_be_few = len(set(own[: 4 * count].tolist())) <= count
        if may_be_few and len(distinct := np.unique(own)) <= count:
            yield Panel(rows, distinct, np.searchsorted(distinct, own), True), function(distinct)
            continue
        is_divisible = low < middle < high
        if 2 * radius <= _WIDEST * unit or not is_divisible:
            nodes = middle + radius * chebyshev_nodes(count)
            panel, table = Panel(rows, nodes, (own - middle) / radius, False), function(nodes)
            if not is_divisible or is_accurate(panel, table):
                yield panel, table
                continue
        pending += [rows.compress(own < middle), rows.compress(own >= middle)]


def panels(points: Array, unit: float) -> Iterator[Panel]:
    """The panels of :func:`tabulate`, for a caller that evaluates the function itself."""
    return (panel for panel, _ in tabulate(len, points, unit))


def interpolate(function: Callable[[Array], Array], points: Array, unit: float) -> Array:
    """``function(points)``, which has a row for each point, from its values at the nodes."""
    if len(points) == 0:
        return function(np.zeros(1))[:0]
    result = np.empty(0)
    for panel, table in tabulate(function, points, unit):
        if result.ndim == 1:
            result = np.empty((len(points), table.shape[1]))
        for rows, weights in panel.blocks():
            result[rows] = weights.T @ table
    return result
