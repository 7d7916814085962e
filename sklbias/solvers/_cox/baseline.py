"""The baseline hazard of each stratum, as the jumps of a step function."""

from dataclasses import dataclass

import numpy as np

from sklbias._typing import Array
from sklbias.solvers._cox.rows import CoxRows


@dataclass(frozen=True, eq=False)
class Baseline:
    """Stratum ``s`` has the entries ``bounds[s]:bounds[s + 1]``, for the log risk ``origin[s]``.

    Each curve runs on to its stratum's last time, where means place the mass that is left. A
    stratum with no rows has no entries.
    """

    times: Array
    jumps: Array
    bounds: Array
    origin: Array

    @classmethod
    def of(cls, rows: CoxRows, log_jumps: Array) -> "Baseline":
        """From the log hazard at each of ``rows.times``, for a log risk of 0."""
        cohort, sizes = rows.cohort, np.diff(rows.bounds)
        stratum = np.repeat(np.arange(len(sizes)), sizes)
        # Measured from a typical risk set, only a hazard that is 0 or infinite to all intents is.
        origin = np.zeros(len(sizes))
        origin[sizes > 0] = -log_jumps[(rows.bounds[:-1] + sizes // 2)[sizes > 0]]
        jumps = np.exp(np.minimum(log_jumps + origin[stratum], 690))

        ends, last_event = np.full((2, len(sizes)), -np.inf)
        if rows.strata is None:
            ends[0] = cohort.unique_times[-1]
        else:
            np.maximum.at(ends, rows.strata, cohort.unique_times[cohort.time_index])
        last_event[sizes > 0] = rows.times[rows.bounds[1:][sizes > 0] - 1]
        longer = ends > last_event
        where = rows.bounds[1:][longer]
        return cls(
            np.insert(rows.times, where, ends[longer]),
            np.insert(jumps, where, 0.0),
            np.r_[0, np.cumsum(sizes + longer)],
            origin,
        )
