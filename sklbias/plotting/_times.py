"""The times at which to draw a curve: from where its data start to where they end."""

from typing import Any

import numpy as np

from sklbias._typing import Array
from sklbias.cohort._cohort import Cohort
from sklbias.cohort._validate import as_times
from sklbias.numerics._ties import TIE_TOLERANCE
from sklbias.solvers._npmle.population import first_entry, time_quantiles

N_STEPS = 150


def data_start(cohort: Cohort) -> float:
    """The first entry, or else onset; the least time, if that is negative."""
    return min(first_entry(cohort), float(cohort.unique_times[0]))


def step_times(cohort: Cohort, start: float, n_times: int = N_STEPS) -> Array:
    """The event times from ``start`` on, or about ``n_times`` times if there are more."""
    seen = cohort.unique_times
    steps = np.union1d([start, seen[-1]], seen[(cohort.event_counts > 0) & (seen > start)])
    if len(steps) <= n_times:
        return steps
    # Short times are rare in the cohort but not in the population, so the grid is densest there.
    even = start + (seen[-1] - start) * np.linspace(0, 1, n_times // 2)[:-1] ** 2
    quantiles = time_quantiles(cohort, np.linspace(0, 1, n_times // 2))
    return np.union1d(even, np.r_[quantiles[quantiles > start], seen[-1]])


def smooth_times(start: float, end: float) -> Array:
    """A grid that is finer near its start, where a smooth curve bends most."""
    return np.unique(np.r_[start + (end - start) * np.linspace(0, 1, N_STEPS)[:-1] ** 1.5, end])


def event_quantile(cohort: Cohort, start: float, share: float) -> float:
    """A quantile of the event times after ``start``, or of all such times if none is an event."""
    later = cohort.time > start
    return float(time_quantiles(cohort.take(later), np.r_[share])[0]) if later.any() else start


def user_times(times: Any, start: float) -> Array:
    """Sort the user's times, of which some must be on a curve."""
    times = np.unique(as_times(times))
    if not reached(times, start).any():
        raise ValueError(
            f"There is nothing to draw: times end at {times[-1]:g}, before the first entry or "
            f"given, {start:g}. Times count from onset."
        )
    return times


def reached(times: Array, start: Any) -> Array:
    """Mark the times that are not before ``start``, up to rounding error."""
    return times >= start - TIE_TOLERANCE * np.abs(start)


def spread_rows(n_rows: int, most: int = 5000) -> Array:
    """All the positions, or enough of them, evenly spread, to stand for the rest."""
    return np.linspace(0, n_rows - 1, min(n_rows, most)).round().astype(np.intp)
