"""Ties that survive rounding error, so that the unit of time changes nothing."""

from typing import Literal

import numpy as np

from sklbias._typing import Array

# Far above the error of a few float64 operations, far below the resolution of any clock.
TIE_TOLERANCE = 1e-12
_RUN = 2048


def tie_groups(values: Array, magnitude: Array | None = None) -> tuple[Array, Array]:
    """Return the sorted distinct values, and the position of each value among them.

    Neighbours closer than ``TIE_TOLERANCE`` times their ``magnitude`` count as the smaller one.
    For differences, pass the size of the numbers subtracted, which sets their rounding error.
    """
    order = np.argsort(values)
    ordered = values[order]
    is_new = _starts_group(ordered, np.abs(ordered if magnitude is None else magnitude[order]))
    index = np.empty(len(values), dtype=np.intp)
    index[order] = np.cumsum(is_new) - 1
    return ordered[is_new], index


def tally(times: Array, event: Array) -> tuple[Array, Array, Array]:
    """The distinct values of positive times, with the number of events and of others at each.

    The bits of a positive float sort as it does and leave the sign free to carry the event, so
    this needs a plain sort, which is several times faster than the ``argsort`` of ``tie_groups``.
    """
    keys = np.ascontiguousarray(times, dtype=np.float64).view(np.uint64) << np.uint64(1)
    keys |= event
    keys.sort()
    events = (keys & np.uint64(1)).astype(float)
    keys >>= np.uint64(1)
    ordered = keys.view(np.float64)
    is_new = _starts_group(ordered, ordered)
    if is_new.all():
        return ordered, events, 1 - events
    starts = np.flatnonzero(is_new)
    events = np.add.reduceat(events, starts)
    return ordered[starts], events, np.diff(starts, append=len(times)) - events


def _starts_group(ordered: Array, size: Array) -> Array:
    is_new = np.ones(len(ordered), dtype=bool)
    is_new[1:] = np.diff(ordered) > TIE_TOLERANCE * np.maximum(size[1:], size[:-1])
    return is_new


def count_up_to(grid: Array, values: Array, *, strictly: bool = False) -> Array:
    """Count the points of a sorted grid at or below each value, or strictly below it."""
    slack = TIE_TOLERANCE * np.sign(values)
    side: Literal["left", "right"] = "left" if strictly else "right"
    wanted = values * (1 - slack if strictly else 1 + slack)
    if np.ndim(wanted) != 1 or min(len(grid), len(wanted)) < 20_000:
        return np.searchsorted(grid, wanted, side=side)
    order = slice(None) if (wanted[1:] >= wanted[:-1]).all() else np.argsort(wanted)
    counts = np.empty(len(wanted), dtype=np.intp)
    counts[order] = search_in_runs(grid, wanted[order], side)
    return counts


def search_in_runs(grid: Array, values: Array, side: Literal["left", "right"] = "left") -> Array:
    """``np.searchsorted``, made quick for many sorted values: each run reads only its own part."""
    positions = np.empty(len(values), dtype=np.intp)
    for run in (slice(first, first + _RUN) for first in range(0, len(values), _RUN)):
        low, high = grid.searchsorted([np.fmin.reduce(values[run]), values[run].max()], side)
        np.add(grid[low:high].searchsorted(values[run], side), low, out=positions[run])
    return positions
