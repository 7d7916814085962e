"""Running sums that several solvers use."""

import numpy as np

from sklbias._typing import Array


def tail_sums(values: Array, axis: int = 0) -> Array:
    """Sum each entry with all the later ones, from the end, so that small tails stay accurate."""
    return np.flip(np.cumsum(np.flip(values, axis), axis), axis)


def sums_by(index: Array, values: Array, size: int) -> Array:
    """Add up the entries, or the rows, of ``values`` that share an index."""
    if values.ndim == 1:
        return np.bincount(index, values, size)
    totals = np.empty((values.shape[1], size))
    for total, column in zip(totals, values.T, strict=True):
        total[:] = np.bincount(index, column, size)
    return totals.T
