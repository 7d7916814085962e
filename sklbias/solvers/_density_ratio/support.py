"""The points that may carry mass, stratum after stratum, and where each row stands among them."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from sklbias._typing import Array
from sklbias.cohort._cohort import Cohort
from sklbias.solvers._npmle.product_limit import survivors


@dataclass(frozen=True, eq=False)
class Support:
    """A stratum: the rows that share a baseline, and the points that may carry its mass.

    Attributes
    ----------
    rows, points
        Its part of the whole cohort, and of the whole support.
    positions
        Of its points in ``cohort.unique_times``: all of those if long times are favoured, otherwise
        the events'. If anyone then outlives the last time, the mass beyond is one more point.
    """

    code: int
    rows: Array | slice
    points: slice
    cohort: Cohort
    positions: Array

    @property
    def times(self) -> Array:
        """The point beyond the last time is given that time."""
        return self.cohort.unique_times.take(self.positions, mode="clip")

    @property
    def open_ended(self) -> bool:
        return bool(self.positions[-1] == len(self.cohort.unique_times))

    @property
    def incident_share(self) -> float:
        incident = self.cohort.incident
        return 0.0 if incident is None else float(np.average(incident, weights=self.cohort.weight))

    @cached_property
    def reached(self) -> Array:
        """For each row, the point of its event, or the first that it may live to if censored."""
        if self.cohort.sampling.favours_long:
            return self.cohort.time_index
        return self._first_from(self.cohort.time_index + ~self.cohort.event)

    @property
    def entered(self) -> Array | None:
        """The first point that each row is conditioned on reaching; None if that is the first."""
        delayed = self.cohort.sampling.delays_risk
        return self._first_from(self.cohort.first_at_risk) if delayed else None

    @cached_property
    def hazards(self) -> Array:
        """Kaplan-Meier's hazard at each point."""
        events = np.r_[self.cohort.event_counts, 1.0][self.positions]
        return events / (events + np.r_[survivors(self.cohort), 0.0][self.positions])

    @cached_property
    def runs(self) -> Array:
        """Bounds on the points that no row is at risk across: there the likelihood factors."""
        delayed = self.cohort.sampling.delays_risk
        emptied: Array | list[int] = np.flatnonzero(self.hazards[:-1] == 1) + 1 if delayed else []
        return np.array([0, *emptied, len(self.positions)])

    def _first_from(self, positions: Array) -> Array:
        passed = np.zeros(self.positions[-1] + 3, dtype=np.intp)
        passed[self.positions + 1] = 1
        return np.cumsum(passed)[positions]


def lay_out(cohort: Cohort, codes: Array | None) -> list[Support]:
    """The strata that occur, in the order of their codes."""
    if codes is None:
        return [_stratum(0, slice(None), 0, cohort)]
    order = np.argsort(codes, kind="stable")
    starts = np.flatnonzero(np.diff(codes[order], prepend=-1, append=-1))
    strata: list[Support] = []
    for first, last in pairwise(starts.tolist()):
        rows, start = order[first:last], strata[-1].points.stop if strata else 0
        strata.append(_stratum(int(codes[rows[0]]), rows, start, cohort.take(rows)))
    return strata


def _stratum(code: int, rows: Array | slice, start: int, cohort: Cohort) -> Support:
    positions = np.arange(len(cohort.unique_times))
    if not cohort.sampling.favours_long:
        positions = np.flatnonzero(np.r_[cohort.event_counts, cohort.censored_counts[-1]])
    return Support(code, rows, slice(start, start + len(positions)), cohort, positions)
