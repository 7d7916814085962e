"""The validated cohort, which all the code below the public functions works on."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sklbias._typing import Array, Sampling
from sklbias.cohort._messages import refuse_rows
from sklbias.numerics._ties import TIE_TOLERANCE, count_up_to, tally, tie_groups

SAMPLINGS = ("length-biased", "left-truncated", "unbiased")


@dataclass(frozen=True, eq=False)
class Cohort:
    """Rows of survival data and the way they were sampled. Nothing writes to these arrays.

    Attributes
    ----------
    time, event
        Time from onset to the end of follow-up, and whether it ended in the event.
    entry
        Time from onset to enrolment; None if it was not given, or if the sampling is unbiased.
        Never None under left truncation.
    weight
        How many subjects each row stands for.
    groups
        Integer codes of the groups within which censoring is estimated, or None for one group.
    """

    time: Array
    event: Array
    entry: Array | None
    weight: Array
    sampling: Sampling
    groups: Array | None = None

    def __len__(self) -> int:
        return len(self.time)

    @cached_property
    def _grid(self) -> tuple[Array, Array]:
        return tie_groups(self.time)

    @cached_property
    def _counts(self) -> tuple[Array, Array, Array]:
        if len(self) and self.time.min() > 0 and (self.weight == 1).all():
            return tally(self.time, self.event)
        (times, index), weight = self._grid, self.weight
        return (
            times,
            np.bincount(index, weight * self.event),
            np.bincount(index, weight * ~self.event),
        )

    @property
    def unique_times(self) -> Array:
        """The distinct times, of events and censoring alike, in increasing order."""
        return self._counts[0]

    @property
    def time_index(self) -> Array:
        """The position of each row's time in ``unique_times``."""
        return self._grid[1]

    @cached_property
    def first_at_risk(self) -> Array:
        """The first position in ``unique_times`` that a row is conditioned on having reached.

        That is the first time after entry under left truncation, and 0 otherwise.
        """
        if self.sampling != "left-truncated":
            return np.zeros(len(self), dtype=np.intp)
        return count_up_to(self.unique_times, self.require_entry("Left truncation"))

    @property
    def event_counts(self) -> Array:
        """The weight of the events at each of ``unique_times``."""
        return self._counts[1]

    @property
    def censored_counts(self) -> Array:
        """The weight of the censored rows at each of ``unique_times``."""
        return self._counts[2]

    @cached_property
    def informative(self) -> Array:
        """Which rows take part in a fit: those with weight that are ever at risk."""
        keep = self.weight > 0
        if self.sampling == "left-truncated":
            keep &= self.require_entry("Left truncation") * (1 + TIE_TOLERANCE) < self.time
        return keep

    def require_entry(self, who: str, instead: str = "") -> Array:
        """Return the entry times, or say that ``who`` needs them and what to use ``instead``."""
        if self.entry is None:
            raise ValueError(
                f"{who} needs entry times, and y has none. Give them with "
                f"make_target(time=..., event=..., entry=...). {instead}".rstrip()
            )
        return self.entry

    def require_positive_times(
        self, who: str, instead: str = "", *, or_zero: bool = False
    ) -> Array:
        """Return the times, or say that ``who`` needs positive ones and what to use ``instead``."""
        if or_zero:
            bad, problem = self.time < 0, "needs times of 0 or more, but time is negative"
        else:
            bad, problem = self.time <= 0, "needs positive times, but time is zero or negative"
        refuse_rows(bad, f"{who} {problem}", instead or "Correct or drop those rows.", self.time)
        return self.time

    def take(self, rows: Array) -> "Cohort":
        """Return the given rows, chosen by position or by mask."""
        if rows.dtype == bool and rows.all():
            return self
        return Cohort(
            self.time[rows],
            self.event[rows],
            None if self.entry is None else self.entry[rows],
            self.weight[rows],
            self.sampling,
            None if self.groups is None else self.groups[rows],
        )

    def with_weight(self, weight: Array) -> "Cohort":
        """Return the same rows with other weights."""
        return replace(self, weight=weight)

    def to_target(self) -> Array:
        """Return the rows as the structured array that ``fit`` takes."""
        return pack_target(self.time, self.event, self.entry)


def pack_target(time: Array, event: Array, entry: Array | None) -> Array:
    """Lay clean columns out as a structured array."""
    columns = {"event": event, "time": time} | ({} if entry is None else {"entry": entry})
    dtype = [(name, bool if name == "event" else np.float64) for name in columns]
    target = np.empty(len(time), dtype=dtype)
    for name, column in columns.items():
        target[name] = column
    return target
