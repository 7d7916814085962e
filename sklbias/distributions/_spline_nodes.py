"""Smooth functions of a row's score, from their values at a few Chebyshev nodes."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.polynomial.chebyshev import chebpts1, chebvander

from sklbias._typing import Array

# In units over which the function changes by about a factor of e.
_WIDEST = 8.0
_BLOCK = 8192


@dataclass(frozen=True)
class Panel:
    """The rows whose scores lie in one stretch, and the nodes from which they are interpolated.

    If the rows have few distinct scores, those are the nodes, and ``position`` is each row's.
    """

    rows: Array
    nodes: Array
    position: Array
    exact: bool

    def error(self, values: Array) -> float:
        """About the largest error in interpolating these values at the nodes."""
        if self.exact:
            return 0.0
        return float(np.abs(values @ _to_values(len(self.nodes))[:, -2:]).max())

    def blocks(self) -> Iterator[tuple[Array, Array]]:
        """Yield rows and ``weights``, with ``f(scores[rows]) = f(nodes) @ weights``."""
        size = len(self.nodes)
        for start in range(0, len(self.rows), _BLOCK):
            rows, position = (
                self.rows[start : start + _BLOCK],
                self.position[start : start + _BLOCK],
            )
            if self.exact:
                yield rows, (np.arange(size)[:, None] == position).astype(float)
            else:
                yield rows, _to_values(size) @ chebvander(position, size - 1).T


@cache
def _to_values(size: int) -> Array:
    return np.linalg.inv(chebvander(chebpts1(size), size - 1)).T


def panels(scores: Array, unit: float) -> Iterator[Panel]:
    """Cover finite scores with panels. The function must change smoothly over a ``unit``."""
    pending = [np.arange(len(scores))] if len(scores) else []
    while pending:
        rows = pending.pop()
        own = scores[rows]
        low, high = own.min(), own.max()
        middle, radius = low / 2 + high / 2, high / 2 - low / 2
        size = 9 + int(5 * min(radius / unit, _WIDEST / 2))
        distinct = np.unique(own[: 4 * size])
        if len(distinct) <= size and len(distinct := np.unique(own)) <= size:
            yield Panel(rows, distinct, np.searchsorted(distinct, own), True)
        elif 2 * radius <= _WIDEST * unit or not low < middle < high:
            yield Panel(rows, middle + radius * chebpts1(size), (own - middle) / radius, False)
        else:
            pending += [rows[own < middle], rows[own >= middle]]


def interpolate(function: Callable[[Array], Array], scores: Array, unit: float) -> Array:
    """``function(scores)``, which has a row for each score, from its values at the nodes."""
    if len(scores) == 0:
        return function(np.zeros(1))[:0]
    result = np.empty(0)
    for panel in panels(scores, unit):
        table = function(panel.nodes)
        if result.ndim == 1:
            result = np.empty((len(scores), table.shape[1]))
        for rows, weights in panel.blocks():
            result[rows] = weights.T @ table
    return result
