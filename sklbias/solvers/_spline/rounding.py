"""How far the way in which times were rounded moves the coefficients.

Times are taken as exact, which does little harm if each is the middle of its step. It does if they
were rounded in one direction, or if the first step also holds all that would have rounded to 0.
"""

from dataclasses import replace

import numpy as np

from sklbias._typing import Array
from sklbias._warnings import is_refitting, warn
from sklbias.cohort._cohort import Cohort
from sklbias.numerics._rounding import lattice_step
from sklbias.solvers._density_ratio.rounding import to_middle
from sklbias.solvers._spline.fit import SplineFit
from sklbias.solvers._spline.rows import Rows, read_rows

# A bias of this many standard errors takes a 95% interval down to 93%.
_HARMFUL = 0.42
# Fewer whole numbers than this are as likely to be exact as rounded.
_LEAST_ROWS, _LEAST_EARLY = 100, 5


def warn_of_rounding(fit: SplineFit, cohort: Cohort, slopes: Array) -> None:
    """Warn if a truer reading of the times moves a coefficient by enough to spoil its interval.

    ``slopes`` are the derivatives of the user's coefficients in the engine's vector.
    """
    if is_refitting() or not fit.search.converged or not fit.coef.size or len(cohort) < _LEAST_ROWS:
        return
    if not (step := lattice_step(cohort.unique_times)):
        return
    if (reading := _at_middles(cohort, step) or _first_step(cohort, step)) is None:
        return
    rows, advice = reading
    if (shift := _shift(fit, rows, slopes)) > _HARMFUL:
        warn(
            f"Times are recorded in steps of {step:g}. That is coarse enough to move a coefficient "
            f"by about {shift:.1f} standard errors, so that its interval covers too seldom. "
            + advice
        )


def _at_middles(cohort: Cohort, step: float) -> tuple[Rows, str] | None:
    """The rows at the middles of their steps, if they show in which direction they were rounded."""
    to_time, to_entry = to_middle(cohort, step)
    if not to_time or cohort.entry is None or cohort.unique_times[0] + to_time <= 0:
        return None
    time = cohort.time + to_time
    entry = np.clip(cohort.entry + to_entry, 0, time)
    rows = read_rows(replace(cohort, time=time, entry=entry))
    if rows.log_start is not None and to_time != to_entry:
        # Rounding outwards lost nobody, so risk starts at entry.
        rows = replace(rows, log_start=np.log(entry))
    times_go, entries_go = ("down" if each > 0 else "up" for each in (to_time, to_entry))
    return rows, (
        f"They seem to be rounded {times_go}, and the entries {entries_go}: add {to_time:g} to "
        f"each time and {to_entry:g} to each entry, to record the middle of its step."
    )


def _first_step(cohort: Cohort, step: float) -> tuple[Rows, str] | None:
    """The rows as they may have been, if several times are of one step and none is shorter."""
    early = cohort.time < 1.5 * step
    if abs(cohort.unique_times[0] / step - 1) > 1e-3 or np.count_nonzero(early) < _LEAST_EARLY:
        return None
    rows = read_rows(cohort)
    if not cohort.sampling.has_entry:
        return replace(rows, log_time=np.log(cohort.time - step / 2)), (
            f"None is 0, so they seem to be rounded up: if so, take {step / 2:g} from each, to "
            "record the middle of its step."
        )
    # Their mean log, if the share below a time is a power of it over the first two steps.
    growth = cohort.weight[cohort.time < 2.5 * step].sum() / cohort.weight[early].sum()
    power = max(np.log(growth) / np.log(2.5 / 1.5), 0.5)
    return replace(rows, log_time=rows.log_time + early * min(np.log(1.5) - 1 / power, 0)), (
        "Many end in the first step, where they are hardly known: record those more finely."
    )


def _shift(fit: SplineFit, rows: Rows, slopes: Array) -> float:
    """The largest move of a coefficient, in standard errors, in one Newton step on these rows."""
    strata = [replace(each, rows=rows.take(each.members)) for each in fit.likelihood.strata]
    other, response = replace(fit.likelihood, strata=strata), slopes @ fit.covariance()
    value, gradient, _ = other.objective(fit.search.point)
    variance = np.sum(response * slopes, axis=1) * fit.likelihood.unit
    moves = np.abs(response @ gradient) * other.total_weight / np.sqrt(np.maximum(variance, 1e-300))
    return float(moves.max()) if np.isfinite(value) else 0.0
