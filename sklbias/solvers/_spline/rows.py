"""A cohort as the smooth likelihood reads it."""

from dataclasses import dataclass, fields

import numpy as np

from sklbias._typing import Array
from sklbias.cohort._cohort import Cohort
from sklbias.numerics._rounding import lattice_step

# Rounding is allowed for once this share of those at risk have their event within one step.
_COARSE = 0.015


@dataclass(frozen=True, eq=False)
class Rows:
    """Columns of floats, with the rows along the last axis.

    Attributes
    ----------
    log_start
        Of the time that a row is conditioned on outliving, or minus infinity; None if no row is.
    prevalent
        1 for a row that was recruited in proportion to ``H(T)``, else 0; None if no row was.
    entry_basis
        The derivative of ``log h(A)`` in the parameters of the rate; None if it has none.
    """

    log_time: Array
    event: Array
    weight: Array
    log_start: Array | None = None
    prevalent: Array | None = None
    entry_basis: Array | None = None

    def __len__(self) -> int:
        return len(self.log_time)

    def take(self, rows: Array | slice) -> "Rows":
        columns = [getattr(self, field.name) for field in fields(self)]
        return Rows(*[None if each is None else pick(each, rows) for each in columns])  # type: ignore[arg-type]


def pick(values: Array, rows: Array | slice) -> Array:
    """``values[..., rows]`` for positions or a slice; quicker if ``values`` is contiguous."""
    return values[..., rows] if isinstance(rows, slice) else values.take(rows, axis=-1)


def read_rows(cohort: Cohort) -> Rows:
    """A time of 0 was shorter than could be recorded, and counts as half of the least other."""
    sampling, time = cohort.sampling, cohort.time
    if time.min() <= 0:
        cohort.require_positive_times(
            "A smooth baseline", "The other methods can model any real outcome.", or_zero=True
        )
        if not time.any():
            raise ValueError("A smooth baseline needs some positive times, and every time is 0.")
        time = np.where(time > 0, time, time[time > 0].min() / 2)
    starts, prevalent, basis = risk_starts(cohort), None, None
    if sampling.favours_long:
        prevalent = np.ones(len(time)) if cohort.incident is None else 1.0 - cohort.incident
    if len(sampling.parameters):
        basis = sampling.onsets.basis(cohort.require_entry(repr(sampling))).T.copy()
        basis *= prevalent
    with np.errstate(divide="ignore"):
        log_start = None if starts is None else np.log(starts)
    return Rows(np.log(time), cohort.event * 1.0, cohort.weight, log_start, prevalent, basis)


def risk_starts(cohort: Cohort) -> Array | None:
    """The exact time that each row is known to have outlived on entry.

    With coarsely rounded times, a row takes part only if its time was rounded to a later step than
    its entry. It has then outlived the entry by half a step, which is no time at risk.
    """
    starts = cohort.sampling.risk_starts(cohort)
    # The least time may stand for those that were rounded to 0, and so lie off the lattice.
    if starts is None or not (step := lattice_step(cohort.unique_times[1:])):
        return starts
    late, follow_up = starts > 0, cohort.time - starts
    steps = follow_up[late] / step
    on_lattice = np.abs(steps - np.round(steps)).max(initial=0) < 1e-3
    if on_lattice and step * (cohort.weight @ cohort.event) > _COARSE * (cohort.weight @ follow_up):
        return np.minimum(starts + late * step / 2, cohort.time)
    return starts
