"""Scores of what became of each row in a fixed time after its entry.

The time from entry to the event is censored but not truncated. The events up to a horizon share
out its Kaplan-Meier masses, and the rows that outlive the horizon share what is left, which is to
weight by the inverse chance of being uncensored (Graf et al. 1999; Uno et al. 2007).
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from sklbias._checks import check_size
from sklbias._typing import Array
from sklbias._warnings import warn
from sklbias.cohort._cohort import Cohort
from sklbias.cohort._validate import as_times
from sklbias.metrics._brier import event_shares
from sklbias.metrics._held_out import entry_times
from sklbias.numerics._sums import tail_sums
from sklbias.numerics._ties import TIE_TOLERANCE, tie_groups
from sklbias.sampling._choice import UNBIASED
from sklbias.solvers._npmle.population import time_quantiles


@dataclass(frozen=True)
class Outcomes:
    """The times from entry as a cohort of their own, and the horizons at which they are scored."""

    cohort: Cohort
    horizons: Array
    # The rounding error of a time less an entry.
    slack: float

    @classmethod
    def of(cls, rows: Cohort, horizons: Any) -> "Outcomes":
        """From informative rows, and the user's horizons."""
        distinct, index = tie_groups(rows.time - entry_times(rows), rows.time)
        cohort = Cohort(distinct[index], rows.event, None, rows.weight, UNBIASED)
        slack, last = TIE_TOLERANCE * float(rows.time.max()), distinct[-1]
        if horizons is None:
            return cls(cohort, time_quantiles(cohort, np.array([0.25, 0.5, 0.75])), slack)
        horizons = np.unique(as_times(horizons, "horizons"))
        if horizons[0] <= 0:
            raise ValueError(
                f"horizons count from entry and must be positive; got {horizons[0]:g}."
            )
        check_size(len(rows), len(horizons), "The prognoses", "Pass fewer horizons.")
        if horizons[-1] > last + slack and cohort.censored_counts[-1] > 0:
            warn(
                f"No row is followed for more than {last:g} after entry, so horizons past that, "
                f"up to {horizons[-1]:g}, are scored at {last:g}. They count from entry, not onset."
            )
            horizons = np.minimum(horizons, last)
        return cls(cohort, horizons, slack)

    def _shares(self) -> Iterator[tuple[Array, Array]]:
        """At each horizon, what each row stands for as having had the event, and as not."""
        cohort, (as_event, _, beyond) = self.cohort, event_shares(self.cohort)
        for horizon in self.horizons:
            ended = cohort.event & (cohort.time <= horizon + self.slack)
            alive = cohort.weight * (~ended & (cohort.time >= horizon - self.slack))
            left = beyond + as_event @ ~ended
            yield as_event * ended, alive * (left / alive.sum()) if alive.any() else alive

    def brier(self, survival: Array) -> float:
        """The mean over the horizons, with a column of predictions for each."""
        scores = [
            ended @ predicted**2 + alive @ (1 - predicted) ** 2
            for (ended, alive), predicted in zip(self._shares(), survival.T, strict=True)
        ]
        return float(np.mean(scores))

    def auc(self, risks: Array) -> float:
        """The mean over the horizons that have rows of both kinds."""
        scores = []
        for (ended, alive), risk in zip(self._shares(), risks.T, strict=True):
            if ended.any() and alive.any():
                rank = tie_groups(np.minimum(risk, 1e300))[1]
                cases, controls = (np.bincount(rank, kind / kind.sum()) for kind in (ended, alive))
                scores.append(controls @ (tail_sums(cases) - cases / 2))
        if not scores:
            warn(
                "At no horizon do some rows have the event and some not, so the AUC is set to 0.5."
            )
            return 0.5
        return float(np.mean(scores))
