"""What step curves share: finding many times among the steps, and the life left at each step."""

from typing import Literal

import numpy as np

from sklbias._typing import Array
from sklbias.numerics._sums import tail_sums
from sklbias.numerics._ties import TIE_TOLERANCE, count_up_to

# Nobody to speak of outlives a jump of this size in the cumulative hazard.
_FATAL = 50.0
_LARGEST_LOG = 600.0
_MANY = 4096


def steps_passed(steps: Array, times: Array) -> Array:
    """``count_up_to``, several times faster for many times in no order."""
    if times.size < _MANY or steps[0] < 0:
        return count_up_to(steps, times)
    return search(steps, times * (1 + TIE_TOLERANCE), "right")


def search(grid: Array, values: Array, side: Literal["left", "right"] = "left") -> Array:
    """``np.searchsorted`` on a grid that is not negative, by way of a table of even cells."""
    if values.size < max(_MANY, len(grid) // 2) or not 1e-290 < grid[-1] < np.inf:
        return np.searchsorted(grid, values, side)
    n_cells = min(8 * len(grid), values.size)

    def cell(points: Array) -> Array:
        scaled = np.clip(points, 0, grid[-1])
        scaled *= n_cells / grid[-1]
        return scaled.astype(np.intp)

    counts = np.bincount(cell(grid), minlength=n_cells + 1)
    found = (np.cumsum(counts) - counts).take(cell(values))
    padded, is_past = np.r_[grid, [np.nan] * 8], np.less if side == "left" else np.less_equal
    # Bisect among a cell's first few points. Only the values beyond those need a full search.
    fullest = counts.max()
    for step in (8, 4, 2, 1):
        if step <= fullest:
            found += step * is_past(padded[step - 1 :].take(found), values)
    crowded = np.nonzero(is_past(padded.take(found), values))
    found[crowded] = np.searchsorted(grid, values[crowded], side)
    return found


def lives_from_steps(widths: Array, jumps: Array) -> Array:
    """``E(T - t | T >= t)`` at each step ``t``, with what outlives the last placed on it.

    ``jumps`` are those of the cumulative hazard, and ``widths`` the gaps between the steps.
    """
    cumulative, lives = np.zeros(len(jumps)), np.zeros(len(jumps))
    np.minimum(jumps[:-1], _FATAL).cumsum(out=cumulative[1:])
    if cumulative[-1] < _LARGEST_LOG:
        reaching = np.exp(-cumulative)
        lives[:-1] = tail_sums(widths * reaching[1:]) / reaching[:-1]
        return lives
    with np.errstate(divide="ignore"):
        areas = np.logaddexp.accumulate((np.log(widths) - cumulative[1:])[::-1])[::-1]
    lives[:-1] = np.exp(areas + cumulative[:-1])
    return lives
