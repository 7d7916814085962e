"""Ties that survive rounding error, so that the unit of time changes nothing."""

import numpy as np

from sklbias._typing import Array

# Far above the error of a few float64 operations, far below the resolution of any clock.
TIE_TOLERANCE = 1e-12


def tie_groups(values: Array, magnitude: Array | None = None) -> tuple[Array, Array]:
    """Return the sorted distinct values, and the position of each value among them.

    Neighbours closer than ``TIE_TOLERANCE`` times their ``magnitude`` count as the smaller one.
    For differences, pass the size of the numbers subtracted, which sets their rounding error.
    """
    order = np.argsort(values)
    ordered = values[order]
    size = np.abs(ordered) if magnitude is None else np.abs(magnitude[order])
    is_new = np.ones(len(values), dtype=bool)
    is_new[1:] = np.diff(ordered) > TIE_TOLERANCE * np.maximum(size[1:], size[:-1])
    index = np.empty(len(values), dtype=np.intp)
    index[order] = np.cumsum(is_new) - 1
    return ordered[is_new], index


def count_up_to(grid: Array, values: Array, *, strictly: bool = False) -> Array:
    """Count the points of a sorted grid at or below each value, or strictly below it."""
    slack = TIE_TOLERANCE * np.sign(values)
    if strictly:
        return np.searchsorted(grid, values * (1 - slack), side="left")
    return np.searchsorted(grid, values * (1 + slack), side="right")
