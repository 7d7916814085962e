"""Integrals of functions of one variable, panel by panel."""

from collections.abc import Callable

import numpy as np
from scipy.interpolate import PPoly

from sklbias._typing import Array
from sklbias.numerics._quadrature import gauss_legendre

_ORDER = 8
_NODES = gauss_legendre(_ORDER)[0]
_TO_POWERS = np.linalg.inv(np.vander(_NODES))
_HALVINGS = 45


def antiderivative(function: Callable[[Array], Array], edges: Array) -> Callable[[Array], Array]:
    """The integral from ``edges[0]`` of a function that is smooth between the edges.

    ``function`` returns one number, or one array, for each point. The result is 0 before the first
    edge and constant after the last.
    """
    unit = edges[-1]
    widths = np.diff(edges) / unit
    values = function((edges[:-1] + np.outer(_NODES, np.diff(edges))).ravel())
    values = values.reshape(_ORDER, len(widths), *values.shape[1:])
    scale = unit / widths ** np.arange(_ORDER)[::-1, None]
    powers = np.tensordot(_TO_POWERS, values, 1)
    powers *= scale.reshape(*scale.shape, *[1] * (values.ndim - 2))
    integral = PPoly.construct_fast(powers, edges / unit).antiderivative()
    return lambda points: integral(np.clip(points, edges[0], edges[-1]) / unit)


def find_jumps(function: Callable[[Array], Array], grid: Array) -> Array:
    """Locate the discontinuities of a function, at most one between each two points of a grid."""
    values = function(grid)
    low, high, at_low, at_high = grid[:-1], grid[1:], values[:-1], values[1:]
    for _ in range(_HALVINGS):
        steep = np.abs(at_high - at_low) > 1e-6 * np.maximum(np.abs(at_low), np.abs(at_high))
        low, high, at_low, at_high = low[steep], high[steep], at_low[steep], at_high[steep]
        if len(low) == 0:
            break
        middle = (low + high) / 2
        at_middle = function(middle)
        is_left = np.abs(at_middle - at_low) > np.abs(at_high - at_middle)
        low, at_low = np.where(is_left, low, middle), np.where(is_left, at_low, at_middle)
        high, at_high = np.where(is_left, middle, high), np.where(is_left, at_middle, at_high)
    return high


def distinct_edges(*edges: Array) -> Array:
    """Merge sets of edges, dropping any that is a rounding error below the next."""
    merged = np.unique(np.concatenate(edges))
    return merged[np.append(np.diff(merged) > 1e-10 * merged[1:], True)]
