"""A cohort as the smooth likelihood reads it."""

from dataclasses import dataclass

import numpy as np

from sklbias._typing import Array
from sklbias.cohort._cohort import Cohort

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
    cause
        As in the cohort.
    """

    log_time: Array
    event: Array
    weight: Array
    log_start: Array | None = None
    prevalent: Array | None = None
    entry_basis: Array | None = None
    cause: Array | None = None

    def __len__(self) -> int:
        return len(self.log_time)

    def take(self, rows: Array | slice) -> "Rows":
        columns = vars(self).values()
        return Rows(*[None if each is None else pick(each, rows) for each in columns])  # type: ignore[arg-type]


def pick(values: Array, rows: Array | slice) -> Array:
    """``values[..., rows]`` for positions or a slice; quicker if ``values`` is contiguous."""
    return values[..., rows] if isinstance(rows, slice) else values.take(rows, axis=-1)


def as_run(positions: Array) -> Array | slice:
    """A slice, which copies nothing, in place of positions that follow one another."""
    if (
        len(positions)
        and positions[-1] - positions[0] == len(positions) - 1
        and (positions[1:] > positions[:-1]).all()
    ):
        return slice(positions[0], positions[-1] + 1)
    return positions


def read_rows(cohort: Cohort, exact: bool = False, with_basis: bool = True) -> Rows:
    """A time of 0 was shorter than could be recorded, and counts as half of the least other.

    Entries are taken as recorded if ``exact``, and otherwise as :func:`risk_starts` has them.
    Only a likelihood needs the rows ``with_basis``.
    """
    sampling, time = cohort.sampling, cohort.time
    if time.min() <= 0:
        cohort.require_positive_times(
            "A smooth baseline", "The other methods can model any real outcome.", or_zero=True
        )
        if not time.any():
            raise ValueError("A smooth baseline needs some positive times, and every time is 0.")
        time = np.where(time > 0, time, time[time > 0].min() / 2)
    starts = sampling.risk_starts(cohort) if exact else risk_starts(cohort)
    prevalent = sampling.prevalent(cohort)
    with np.errstate(divide="ignore"):
        return Rows(
            np.log(time),
            cohort.event * 1.0,
            cohort.weight,
            None if starts is None else np.log(starts),
            prevalent * 1.0 if prevalent.any() else None,
            np.ascontiguousarray(sampling.entry_basis(cohort).T)
            if sampling.fits_rate and with_basis
            else None,
            getattr(cohort, "cause", None),
        )


def risk_starts(cohort: Cohort) -> Array | None:
    """The exact time that each row is known to have outlived on entry.

    With coarsely rounded times, a row takes part only if its time was rounded to a later step than
    its entry. It has then outlived the entry by half a step, which is no time at risk.
    """
    starts = cohort.sampling.risk_starts(cohort)
    if starts is None or not (step := cohort.step):
        return starts
    late, follow_up = starts > 0, cohort.time - starts
    on_lattice = cohort.lattice.divides(follow_up[late], cohort.weight[late])
    if on_lattice and step * (cohort.weight @ cohort.event) > _COARSE * (cohort.weight @ follow_up):
        return np.minimum(starts + late * step / 2, cohort.time)
    return starts
