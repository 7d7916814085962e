"""Gauss-Legendre rules, on the unit interval and on cells."""

from functools import cache

from numpy.polynomial.legendre import leggauss

from sklbias._typing import Array


@cache
def gauss_legendre(order: int) -> tuple[Array, Array]:
    """Rising nodes in (0, 1) and weights that sum to 1, exact below degree ``2 * order``."""
    nodes, weights = leggauss(order)
    rule = (nodes + 1) / 2, weights / 2
    for each in rule:
        each.flags.writeable = False
    return rule


def cell_rule(edges: Array, order: int) -> tuple[Array, Array]:
    """Rising points, ``order`` in each cell between the sorted ``edges``, and their weights.

    The edges run along the last axis, so that each row may have its own.
    """
    nodes, weights = gauss_legendre(order)
    shape = (*edges.shape[:-1], -1)
    widths = (edges[..., 1:] - edges[..., :-1])[..., None]
    points = edges[..., :-1, None] + widths * nodes
    return points.reshape(shape), (widths * weights).reshape(shape)
