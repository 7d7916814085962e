"""How flexible a baseline is, and where its knots lie."""

from typing import Any

import numpy as np

from sklbias._typing import Array
from sklbias.sampling._base import weight_of_one
from sklbias.solvers._spline.rows import Rows

# With df="auto" the baseline gains a degree of freedom at each of these numbers of events.
_SIZES = (8, 25, 300, 2000, 10_000)
# A prevalent row that is censored still tells, by its entry, this share of what an event does. The
# curve is then a derivative of their density, so all of them together count for a limited number.
_ENTRY_WORTH, _MOST_FROM_ENTRIES = 0.2, 1500
_BINS = 1024
# The outer knots are these quantiles, within so many interquartile ranges of the quartiles.
_OUTER_LEVEL, _FURTHEST = 0.005, 3.5


def choose_df(df: Any, rows: Rows) -> int:
    """The ``df`` argument as a number that the distinct times can bear."""
    n_distinct = 1 + int(np.count_nonzero(np.diff(np.sort(rows.log_time)) > 1e-9))
    if not isinstance(df, str):
        return max(min(int(df), n_distinct - 1), 1)
    weight = rows.weight / weight_of_one(rows.weight)
    entries = 0 if rows.prevalent is None else weight @ (rows.prevalent * (1 - rows.event))
    size = weight @ rows.event + min(_ENTRY_WORTH * entries, _MOST_FROM_ENTRIES)
    return max(min(1 + int(np.searchsorted(_SIZES, size * (1 + 1e-9))), n_distinct // 3), 1)


def place_knots(points: Array, weight: Array, df: int) -> Array:
    """``df + 1`` distinct knots, at evenly spaced quantiles of all the rows, censored or not."""
    levels = np.linspace(_OUTER_LEVEL, 1 - _OUTER_LEVEL, df + 1)
    low, high = quantiles(points, weight, np.array([0.25, 0.75]))
    # A stray time, such as the 1e-9 that stands for a 0, must not drag a knot after it.
    reach = _FURTHEST * (high - low)
    return quantiles(np.clip(points, low - reach, high + reach), weight, levels)


def quantiles(points: Array, weight: Array, levels: Array) -> Array:
    """Quantiles that move smoothly with the points, and that a heap of ties cannot merge."""
    low, width = points.min(), np.ptp(points)
    if width < 1e-9:
        return low + levels - 0.5
    position = (points - low) * (_BINS / width)
    below = np.minimum(position.astype(np.intp), _BINS - 1)
    upper = weight * (position - below)
    masses = np.bincount(below, weight - upper, _BINS + 1) + np.bincount(below + 1, upper)
    masses = np.minimum(masses / masses.sum(), 0.05) + 0.005 / _BINS
    cumulative = np.cumsum(masses) - masses / 2
    return low + width * np.interp(levels * masses.sum(), cumulative, np.arange(_BINS + 1) / _BINS)
