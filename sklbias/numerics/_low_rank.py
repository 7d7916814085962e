"""Cutting the times into panels on which ``exp(effect @ link(t))`` has low rank.

On a panel narrow enough that the exponent moves by at most ``_RADIUS`` either way, the function at
every time is a fixed combination of its values at a few nodes. The error is below 1e-10 of each
single term, so tail sums keep their relative accuracy however small they are.
"""

from dataclasses import dataclass
from functools import cache
from itertools import pairwise

import numpy as np
from scipy import linalg

from sklbias._typing import Array
from sklbias.numerics._interpolation import chebyshev_nodes, lagrange_weights

_ORDER = 16
_RADIUS = 2.5
_DENSE_SIZE = 60_000
_EXACT_BLOCK = 2**21


@dataclass(frozen=True)
class TimePanel:
    """The times ``start:stop``, with ``f(link[j]) = weights[:, j - start] @ f(nodes)``.

    ``weights`` is None if the nodes are the times themselves.
    """

    start: int
    stop: int
    nodes: Array
    weights: Array | None


def make_panels(link: Array, reach: Array, n_rows: int) -> list[TimePanel]:
    """Cover the rows of ``link`` for any effects with ``abs(effect) <= reach``."""
    panels = []
    width = max(4 * _ORDER, _EXACT_BLOCK // max(n_rows, 1))
    for start, stop, exact in _spans(link, reach, n_rows):
        basis = None if exact else _interpolate(link[start:stop], reach)
        if basis is not None:
            panels.append(TimePanel(start, stop, *basis))
            continue
        for first in range(start, stop, width):
            last = min(first + width, stop)
            panels.append(TimePanel(first, last, link[first:last], None))
    return panels


def count_nodes(link: Array, reach: Array, n_rows: int) -> int:
    """Estimate the nodes that :func:`make_panels` would use, without making them."""
    order = _ORDER * link.shape[1]
    return sum(
        stop - start if exact else order for start, stop, exact in _spans(link, reach, n_rows)
    )


def _spans(link: Array, reach: Array, n_rows: int) -> list[tuple[int, int, bool]]:
    size = len(link)
    if n_rows <= 2 * _ORDER or n_rows * size <= _DENSE_SIZE:
        return [(0, size, True)]
    travelled = np.cumsum(np.abs(np.diff(link, axis=0)) @ reach)
    number = np.r_[0, np.floor(travelled / (2 * _RADIUS))]
    spans: list[tuple[int, int, bool]] = []
    for start, stop in pairwise([0, *(np.flatnonzero(np.diff(number)) + 1).tolist(), size]):
        exact = stop - start <= 1.5 * _ORDER * link.shape[1]
        if exact and spans and spans[-1][2]:
            start = spans.pop()[0]
        spans.append((start, stop, exact))
    return spans


def _interpolate(link: Array, reach: Array) -> tuple[Array, Array] | None:
    low, high = link.min(axis=0), link.max(axis=0)
    middle, half = (high + low) / 2, (high - low) / 2
    position = ((link - middle) / np.where(half > 0, half, 1)).T
    if link.shape[1] == 1:
        nodes = middle + half * chebyshev_nodes(_ORDER)[:, None]
        return nodes, lagrange_weights(position[0], _ORDER)
    # Several links trace a curve, which needs far fewer nodes than the box around it. Pivoted QR
    # on trial effects picks them from among the times: an interpolative decomposition.
    trials = _trial_effects(link.shape[1]) * np.maximum(reach * half, 0.5)
    values = np.exp(trials @ position)
    sample = np.unique(np.r_[_spread_along(position), 0, len(link) - 1])
    q, r, pivots = linalg.qr(values[:, sample], mode="economic", pivoting=True)
    rank = int(np.sum(np.abs(np.diag(r)) > 1e-13 * abs(r[0, 0])))
    weights = linalg.solve_triangular(r[:rank, :rank], q[:, :rank].T @ values)
    chosen = sample[pivots[:rank]]
    if rank > len(trials) // 2 or np.abs(values[:, chosen] @ weights / values - 1).max() > 1e-10:
        return None
    return link[chosen], weights


def _spread_along(position: Array) -> Array:
    """A few hundred times, evenly spaced along each link, with a neighbour across any jump."""
    travelled = np.cumsum(np.abs(np.diff(position, axis=1)), axis=1)
    found = np.concatenate(
        [np.searchsorted(row, np.linspace(0, row[-1], 128)) for row in travelled]
    )
    return np.r_[found, found + 1]


@cache
def _trial_effects(n_links: int) -> Array:
    """Fixed points of the unit box, crowded towards its faces as Chebyshev nodes are."""
    return np.cos(np.pi * np.random.default_rng(0).uniform(size=(48 * n_links, n_links))) * 1.05
