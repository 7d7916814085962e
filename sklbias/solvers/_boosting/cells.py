"""Cutting follow-up into cells, one for each subject and interval of time at risk."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy import sparse

from sklbias._typing import Array
from sklbias.cohort._cohort import Cohort
from sklbias.numerics._ties import count_up_to
from sklbias.sampling._base import weight_of_one
from sklbias.solvers._npmle.population import time_quantiles

# Times keep their own steps up to this many: twenty years of months, or five of weeks.
_MOST_STEPS = 260
# Other times get about the root of half their events in intervals, which balances the error of a
# constant hazard against its noise; past this many, the cost grows and the curves do not change.
_MOST_INTERVALS = 60


@dataclass(frozen=True, eq=False)
class TimeGrid:
    """The ``times`` of the steps, if ``in_steps``, and else those at which intervals start."""

    times: Array
    in_steps: bool

    @classmethod
    def of(cls, cohort: Cohort, df: Any) -> Self:
        """The cohort's steps, or quantiles of its event times; about ``df``, if that is a count."""
        times, counts = cohort.unique_times, cohort.event_counts
        starts = cohort.sampling.risk_starts(cohort)
        origin = 0.0 if starts is None else starts.min()
        most = _MOST_STEPS if df == "auto" else df
        if len(times) < 3:
            return cls(times, True)
        if cohort.step and np.ptp(times) < (most - 0.5) * cohort.step:
            # Steps in which nothing happened count too, or the hazard would be that of the others.
            places = np.r_[0, np.cumsum(np.maximum(np.rint(np.diff(times) / cohort.step), 1))]
            return cls(np.interp(np.arange(places[-1] + 1), places, times), True)
        n_events = counts.sum() / weight_of_one(cohort.weight)
        wanted = min(np.sqrt(n_events / 2), _MOST_INTERVALS) if df == "auto" else min(df, n_events)
        df = max(int(wanted), 1)
        # A time that has an interval's share of the events, as an anniversary may, is cut out.
        before = (times - np.diff(times, prepend=origin) / 2)[counts * df > counts.sum()]
        cuts = np.r_[time_quantiles(cohort, np.arange(1, df) / df), before]
        return cls(np.union1d(origin, cuts[(origin < cuts) & (cuts < times[-1])]), False)

    def interval(self, times: Array) -> Array:
        """The interval that each time lies in or ends; the first or the last if there is none."""
        return count_up_to(self._ends, times, strictly=True)

    def spans(self, cohort: Cohort) -> tuple[Array, Array]:
        """The first and the last interval in which each row is at risk."""
        last, starts = self.interval(cohort.time), cohort.sampling.risk_starts(cohort)
        if starts is None:
            return np.zeros_like(last), last
        return np.minimum(count_up_to(self._ends, starts), last), last

    @property
    def _ends(self) -> Array:
        return self.times[:-1] if self.in_steps else self.times[1:]


class Episodes:
    """The cells of some ``rows`` of a cohort, subject by subject. It slices as their features.

    Attributes
    ----------
    subject, interval, exposure
        For each cell: its row, its interval, and its weight times its time at risk. A step counts
        as one unit of time.
    events, event_weight, last_step
        The cells that end in an event; their weights; and the length of the stretch in which the
        event is known to have come, which is since the cohort's previous time.
    """

    #: How many cells' features LightGBM asks for at a time.
    batch_size = 2**14

    def __init__(self, X: Any, cohort: Cohort, rows: Array, grid: TimeGrid) -> None:
        first, last = (each[rows] for each in grid.spans(cohort))
        self._X, self._n_intervals, ends = X, len(grid.times), np.cumsum(last - first + 1)
        self.subject = subject = np.repeat(rows, last - first + 1)
        self.interval = interval = np.arange(ends[-1]) - np.repeat(
            ends - 1 - last, last - first + 1
        )
        self.events = ends[cohort.event[rows]] - 1
        self.exposure, self.last_step = cohort.weight[subject], np.ones(len(self.events))
        self.event_weight, self.total_weight = self.exposure[self.events], cohort.weight[rows].sum()
        if not grid.in_steps:
            lived = np.minimum(cohort.time[subject], np.r_[grid.times[1:], np.inf][interval])
            starts, since = cohort.sampling.risk_starts(cohort), grid.times[interval]
            lived -= since if starts is None else np.maximum(starts[subject], since)
            gaps = np.diff(cohort.unique_times, prepend=grid.times[0])[cohort.time_index]
            self.last_step = np.minimum(gaps[subject[self.events]], lived[self.events])
            self.exposure *= lived

    def __len__(self) -> int:
        return len(self.subject)

    def __getitem__(self, cells: slice) -> Any:
        return with_time(self._X[self.subject[cells]], self.interval[cells])

    def by_interval(self, values: Array) -> Array:
        """Sum values, one a cell, over each interval."""
        return np.bincount(self.interval, values, self._n_intervals)


def with_time(X: Any, interval: Array) -> Any:
    """The features, and then the interval twice: in order, and as a label."""
    time = np.column_stack([interval, interval]).astype(float)
    return sparse.hstack([X, time], format="csr") if sparse.issparse(X) else np.hstack([X, time])
