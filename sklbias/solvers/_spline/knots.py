"""How flexible a baseline is, and where its knots lie."""

from dataclasses import dataclass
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
# Flexible knots follow the events, all the times, and log time itself, in these shares. The last
# two put some where no event is, so that a curve can go flat.
_SHARES = np.array([0.55, 0.2, 0.25])
# The check of a baseline needs the first many events. Past the second, more knots gain nothing.
_LEAST_EVENTS, _MOST_EVENTS = 20, 3000
# They start at most this far, in log time, before the median event, and lie so many steps apart.
_EARLIEST, _STEPS_APART = 6.0, 2


@dataclass(frozen=True)
class Flexible:
    """A value of ``df`` for a baseline that failed its check: many knots, most among the events.

    There are ``density`` times the cube root of the number of events. ``step`` is the cohort's.
    """

    density: float
    step: float

    def knots(self, points: Array, rows: Rows) -> Array | None:
        """Up to the last point; None if the rows are too few for more than the usual knots."""
        events = rows.weight * rows.event
        n_events = events.sum() / weight_of_one(rows.weight)
        df = min(
            round(self.density * min(n_events, _MOST_EVENTS) ** (1 / 3)), _n_distinct(rows) // 3
        )
        if n_events < _LEAST_EVENTS or df <= choose_df("auto", rows):
            return None
        first, middle = quantiles(points, events, np.array([_OUTER_LEVEL, 0.5]))
        low, high = max(first, middle - _EARLIEST), points.max()
        levels = np.linspace(0, 1, 201)
        grid = np.linspace(low, high, 1025)
        shares = [
            np.interp(grid, quantiles(points, each, levels), levels)
            for each in (events, rows.weight)
        ]
        # Denser towards the first and the last events, where a hazard may set in or die out.
        shares[0] = np.arcsin(np.sqrt(shares[0])) * 2 / np.pi
        mixture = _SHARES @ [*shares, (grid - low) / (high - low)]
        wanted = np.interp(np.linspace(mixture[0], mixture[-1], df + 1), mixture, grid)
        # A curve can go flat at once after the last event only if the next knot is close by.
        after = int(np.searchsorted(wanted, last := points[events > 0].max()))
        if 1 < after <= df and wanted[after] - last > 2 * (
            width := wanted[after - 1] - wanted[after - 2]
        ):
            wanted = np.insert(wanted, after, last + width)
        knots = [low]
        for knot in wanted[1:]:
            # Knots around each step of a clock would let the hazard pile up on the recorded times.
            if np.exp(knot) - np.exp(knots[-1]) > _STEPS_APART * self.step:
                knots.append(knot)
        return np.r_[knots[:-1], high] if len(knots) > 3 else None


def _n_distinct(rows: Rows) -> int:
    return 1 + int(np.count_nonzero(np.diff(np.sort(rows.log_time)) > 1e-9))


def knots_for(points: Array, rows: Rows, df: Any) -> tuple[Array, bool]:
    """The knots for any value of ``df``, and whether they are those of a :class:`Flexible`."""
    if isinstance(df, Flexible):
        if (knots := df.knots(points, rows)) is not None:
            return knots, True
        df = "auto"
    return place_knots(points, rows.weight, choose_df(df, rows)), False


def choose_df(df: Any, rows: Rows) -> int:
    """The ``df`` argument as a number that the distinct times can bear."""
    n_distinct = _n_distinct(rows)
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
