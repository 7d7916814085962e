"""The validated cohort, which all the code below the public functions works on."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from sklbias._typing import Array
from sklbias.cohort._messages import refuse_rows
from sklbias.numerics._rounding import Lattice
from sklbias.numerics._ties import TIE_TOLERANCE, count_up_to, tally, tie_groups
from sklbias.sampling._base import Sampling, require_entry
from sklbias.sampling._choice import LEFT_TRUNCATED

_COLUMNS = ("time", "event", "entry", "weight", "groups", "incident", "clusters", "cause")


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
    incident
        Which rows were followed from onset; None unless the sampling models entry and some were.
    clusters
        Integer codes of rows that are not independent. They bear on errors, and never on a fit.
    cause, causes
        Each row's position among the sorted labels of the competing causes, or -1 if it is
        censored; and those labels. None if the target names no causes.
    """

    time: Array
    event: Array
    entry: Array | None
    weight: Array
    sampling: Sampling
    groups: Array | None = None
    incident: Array | None = None
    clusters: Array | None = None
    cause: Array | None = None
    causes: Array | None = None

    def __len__(self) -> int:
        return len(self.time)

    @cached_property
    def lattice(self) -> Lattice:
        """The grid of the times. ``take``, ``with_weight`` and ``under`` hand it on unchanged."""
        return Lattice(self.time, self.weight)

    @property
    def step(self) -> float:
        """The step in which the times were recorded, a few strays aside; 0 for exact times."""
        return self.lattice.step

    @cached_property
    def _grid(self) -> tuple[Array, Array]:
        times, index = tie_groups(self.time)
        # The distinct times are kept once, if they have been counted already.
        return self.unique_times if "_counts" in vars(self) else times, index

    @cached_property
    def _counts(self) -> tuple[Array, Array, Array]:
        if len(self) and self.time.min() > 0 and (self.weight == 1).all():
            return tally(self.time, self.event)
        (times, index), events = self._grid, self.weight * self.event
        return times, np.bincount(index, events), np.bincount(index, self.weight - events)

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
        starts = self.sampling.risk_starts(self)
        if starts is None:
            return np.zeros(len(self), dtype=np.intp)
        return count_up_to(self.unique_times, starts)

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
        if (starts := self.sampling.risk_starts(self)) is not None:
            keep &= starts * (1 + TIE_TOLERANCE) < self.time
        return keep

    def require_entry(self, who: str, instead: str = "") -> Array:
        """Return the entry times, or say that ``who`` needs them and what to use ``instead``."""
        return require_entry(self, who, instead)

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
        taken = {name: getattr(self, name) for name in _COLUMNS}
        taken = {name: column[rows] for name, column in taken.items() if column is not None}
        if "incident" in taken and not taken["incident"].any():
            taken["incident"] = None
        return self._with(**taken)

    def with_weight(self, weight: Array) -> "Cohort":
        """Return the same rows with other weights."""
        return self._with(weight=weight)

    def of_cause(self, cause: int) -> "Cohort":
        """Return the same rows, with those that ended in any other cause censored there."""
        if self.cause is None:
            return self
        one = self._with(event=self.cause == cause, cause=None, causes=None)
        # The times are the same, and need not be sorted again.
        vars(one).update(_grid=self._grid, first_at_risk=self.first_at_risk)
        return one

    def under(self, sampling: Sampling) -> "Cohort":
        """Return the same rows as recruited in another way, which is prepared for them."""
        sampling = sampling.prepare(self)
        entry = self.entry if sampling.has_entry else None
        incident = self.incident if sampling.favours_long else None
        return self._with(sampling=sampling, entry=entry, incident=incident)

    def given_entry(self) -> "Cohort":
        """Return the same rows, conditioned on their entry times if they have any."""
        return self if self.entry is None else self.under(LEFT_TRUNCATED)

    def to_target(self) -> Array:
        """Return the rows as the structured array that ``fit`` takes."""
        return pack_target(
            self.time, self.event, self.entry, self.incident, self.cause, self.causes
        )

    def _with(self, **changes: Any) -> "Cohort":
        """Change fields, but keep the decision on how the times were recorded."""
        changed = replace(self, **changes)
        vars(changed)["lattice"] = self.lattice
        return changed


def pack_target(
    time: Array,
    event: Array,
    entry: Array | None,
    incident: Array | None = None,
    cause: Array | None = None,
    causes: Array | None = None,
) -> Array:
    """Lay clean columns out as a structured array."""
    given = {"event": event, "time": time, "entry": entry, "incident": incident}
    columns = {name: column for name, column in given.items() if column is not None}
    types = {name: bool if name in ("event", "incident") else np.float64 for name in columns}
    dtype: list[tuple[str, Any]] = list(types.items())
    if cause is not None and causes is not None:
        blank: Any = "" if causes.dtype.kind == "U" else np.nan if 0 in causes else 0
        columns["cause"] = np.append(causes, blank)[np.where(event, cause, -1)]
        dtype.append(("cause", columns["cause"].dtype))
    target = np.empty(len(time), dtype=dtype)
    for name, column in columns.items():
        target[name] = column
    return target
