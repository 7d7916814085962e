"""How far the coarseness of the clock moves the coefficients.

The likelihood takes recorded times as exact. It counts a row that is censored within a step as
seen through all of that step, or none of it, and takes the link at the recorded time.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from sklbias._typing import Array
from sklbias._warnings import warn
from sklbias.cohort._cohort import Cohort
from sklbias.numerics._rounding import lattice_step
from sklbias.solvers._density_ratio.full import fit_full
from sklbias.solvers._density_ratio.problem import Problem
from sklbias.solvers._density_ratio.variance import FullVariance

# A bias of this many standard errors takes a 95% interval down to 93%.
_HARMFUL = 0.42
_MOST_ROWS = 10_000


def warn_of_rounding(problem: Problem, slopes: Array, strength: float) -> None:
    """Warn if allowing for the rounding moves a coefficient by enough to spoil its interval.

    ``strength`` is about the largest effect, in standard errors.
    """
    cohort = problem.cohort
    step, times = lattice_step(cohort.unique_times), cohort.unique_times
    if times[0] < 0 or step * strength <= 0.6 * np.average(cohort.time, weights=cohort.weight):
        return
    to_time, to_entry = to_middle(cohort, step)
    if not to_time and cohort.event.all():
        return
    shift = 0.0
    with suppress(ValueError):  # a share of the rows may have no estimate
        shift = _shift(problem, slopes, step, to_time, to_entry)
    if shift > _HARMFUL:
        advice = 'Use method="spline".'
        if to_time:
            times_go, entries_go = ("down" if each > 0 else "up" for each in (to_time, to_entry))
            advice = (
                f"They seem to be rounded {times_go}, and the entries {entries_go}: "
                f"add {to_time:g} to each time and {to_entry:g} to each entry, to record the "
                'middle of its step, and use method="spline".'
            )
        warn(
            f"Times are recorded in steps of {step:g}. That is coarse enough to move a coefficient "
            f"by about {shift:.1f} standard errors, so that its interval covers too seldom. "
            + advice
        )


def to_middle(cohort: Cohort, step: float) -> tuple[float, float]:
    """What takes times and entries to the middle of their steps, if entries show a direction."""
    if cohort.entry is None:
        return 0.0, 0.0
    prevalent = cohort.weight if cohort.incident is None else cohort.weight * ~cohort.incident
    entry, follow_up = cohort.entry / step, (cohort.time - cohort.entry) / step
    if np.abs(entry - np.round(entry)).max() > 1e-3:
        return 0.0, 0.0
    entered, followed = (
        np.bincount(np.clip(np.round(each), 0, 3).astype(np.intp), prevalent, 4)
        for each in (entry, follow_up)
    )
    # Rounding outwards leaves half as many with one step of follow-up as with two, and none with 0.
    if followed[0] == 0 and followed[1] < followed[2] - 2 * np.sqrt(followed[1] + followed[2]):
        return -step / 2, step / 2
    if entered[0] == 0 and entered[1] >= 20:
        return -step / 2, -step / 2
    # Entries of 0 stand for half a step if rounded to the nearest, and for a whole one if down.
    # Far more than that are people who were followed from onset.
    excess = entered[0] - 0.6 * entered[1]
    if excess > 3 * np.sqrt(entered[0] + 0.36 * entered[1]) and entered[0] < 1.5 * entered[1]:
        return (step / 2, step / 2) if followed[0] else (-step / 2, step / 2)
    return 0.0, 0.0


def _shift(problem: Problem, slopes: Array, step: float, to_time: float, to_entry: float) -> float:
    """The largest move of a coefficient, in standard errors, when the rounding is allowed for."""
    whole, coef = problem.cohort, problem.to_coef @ slopes
    rows = np.arange(0, len(whole), -(-len(whole) // _MOST_ROWS))
    recorded = problem if len(rows) == len(whole) else problem.take(rows)

    # Half of those who are censored in a step are seen through it, and half are not.
    censored = rows[~whole.event[rows]]
    doubled = np.r_[rows, censored]
    cohort = whole.take(doubled)
    time = cohort.time + to_time
    time[len(rows) :] += step if whole.sampling.favours_long else -step
    entry = None if cohort.entry is None else np.clip(cohort.entry + to_entry, 0, time)
    weight = np.where(cohort.event, 1, 0.5) * cohort.weight * (time >= whole.time.min() + to_time)
    cohort = replace(cohort, time=time, entry=entry, weight=weight)
    mended = problem.take(doubled[cohort.informative], cohort.take(cohort.informative))

    tol = 0.05 / whole.weight.sum() ** 0.5  # a twentieth of a standard error
    before, after = (
        fit_full(each, tol=min(tol, 2e-3), max_iter=30, slopes=each.from_coef @ coef)
        for each in (recorded, mended)
    )
    if not (before.converged and after.converged):
        return 0.0
    recorded = replace(recorded, cohort=replace(recorded.cohort, sampling=before.sampling))
    covariance = FullVariance(recorded, before.slopes, before.log_masses).of_slopes()
    variance = np.diag(recorded.to_coef @ covariance @ recorded.to_coef.T) * len(rows) / len(whole)
    moved = mended.to_coef @ after.slopes - recorded.to_coef @ before.slopes
    return float(np.max(np.abs(moved[variance > 0]) / np.sqrt(variance[variance > 0]), initial=0))
