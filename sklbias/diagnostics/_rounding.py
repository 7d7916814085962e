"""Whether times that come in steps bias a fit.

A fit's ``harmed_by_rounding`` names the ways in which they can. Each way has a function here, which
gives the bias in standard errors, by a formula or by a refit to a truer reading of the times.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from sklbias._typing import Array
from sklbias.cohort._cohort import Cohort
from sklbias.diagnostics._strength import HARMFUL_BIAS, strength
from sklbias.fits._findings import Finding
from sklbias.fits._fit import Fit
from sklbias.sampling._base import has_follow_up
from sklbias.sampling._choice import RISK_SETS
from sklbias.solvers._aft.entries import with_exact_entries
from sklbias.solvers._evidence.rows import spread_rows
from sklbias.solvers._npmle.fit import fit_npmle

# With exponential times, the bias is up to this times the first step's share and the events' root.
_BIAS_PER_SHARE, _LEAST_SHARE = 0.17, 0.02
# Fewer whole numbers than this are as likely to be exact as rounded.
_LEAST_ROWS, _LEAST_EARLY = 100, 5
_MOST_ROWS = 10_000

#: The bias, and its cause with the remedy.
Harm = tuple[float, str]
_NONE = 0.0, ""


def check_rounding(X: Array, cohort: Cohort, fit: Fit) -> Iterator[Finding]:
    if not fit.harmed_by_rounding or fit.trouble or not cohort.step or cohort.time.min() < 0:
        return
    for way in fit.harmed_by_rounding:
        bias, advice = _WAYS[way](X, cohort, fit)
        if bias > HARMFUL_BIAS:
            yield Finding(
                "misfit",
                f"Times are recorded in steps of {cohort.step:g}, which moves an estimate by about "
                f"{bias:.1f} standard errors, so that its interval covers too seldom. {advice}",
            )
            return


def _entries_as_exact(X: Array, cohort: Cohort, fit: Fit) -> Harm:
    """Half a step after each entry is taken for time at risk, which thins the hazard."""
    if cohort.entry is None or (exact := with_exact_entries(cohort).entry) is None:
        return _NONE
    excess = cohort.weight @ (exact - cohort.entry) / (cohort.weight @ (cohort.time - cohort.entry))
    return excess * np.sqrt(cohort.weight @ cohort.event), (
        "The entries are rounded too, and this method takes them as exact. "
        'Use method="rank", or "spline" (with df=1 for Weibull times).'
    )


def _short_logs(X: Array, cohort: Cohort, fit: Fit, *, reweights: bool = False) -> Harm:
    """The method uses the size of each log time, and meets many within one step of onset.

    One that ``reweights`` the events, or conditions on entry, feels their share of the population.
    """
    events, first = cohort.event_counts, cohort.unique_times < 1.25 * cohort.step
    if events[first].sum() <= 1 or not fit.coef.any():
        return _NONE
    share = events[first].sum() / events.sum()
    if reweights or cohort.sampling.delays_risk:
        share = fit_npmle(cohort).masses[first].sum()
    ranks = 'Use method="rank", which needs only their order, or'
    return _BIAS_PER_SHARE * share * np.sqrt(events.sum()) * (share > _LEAST_SHARE), (
        f"{share:.0%} end in the first step, where their logs are hardly known. "
        f"{ranks if RISK_SETS.is_met(cohort.sampling, cohort) else 'If you can,'} record the "
        "short times more finely."
    )


def _one_direction(X: Array, cohort: Cohort, fit: Fit) -> Harm:
    """Times are taken as the middles of their steps, but were rounded up, or down."""
    to_time, to_entry = _to_middle(cohort)
    if not to_time or cohort.entry is None or cohort.time.min() + to_time <= 0:
        return _NONE
    time = cohort.time + to_time
    # Rounding outwards lost nobody in the step of entry. Off the lattice, risk starts at once.
    entry = np.clip(cohort.entry + to_entry * (1 if to_time == to_entry else 0.98), 0, time)
    shift = _shift(X, cohort, fit, replace(cohort, time=time, entry=entry))
    return shift, _middle_advice(to_time, to_entry) + "."


def _first_step(X: Array, cohort: Cohort, fit: Fit) -> Harm:
    """Several times are of one step and none is shorter, so it holds all that came before it."""
    step, time, weight = cohort.step, cohort.time, cohort.weight
    early = time < 1.5 * step
    if abs(time.min() / step - 1) > 1e-3 or early.sum() < _LEAST_EARLY or _to_middle(cohort)[0]:
        return _NONE
    if not cohort.sampling.has_entry:
        return _shift(X, cohort, fit, replace(cohort, time=time - step / 2)), (
            f"None is 0, so they seem to be rounded up: if so, take {step / 2:g} from each, to "
            "record the middle of its step."
        )
    # Their geometric mean, if the share below a time is a power of it over the first two steps.
    power = max(np.log(weight @ (time < 2.5 * step) / (weight @ early)) / np.log(2.5 / 1.5), 0.5)
    time = np.where(early, time * min(1.5 * np.exp(-1 / power), 1), time)
    entry = None if cohort.entry is None else np.minimum(cohort.entry, time)
    return _shift(X, cohort, fit, replace(cohort, time=time, entry=entry)), (
        "Many end in the first step, where they are hardly known: record those more finely."
    )


def _censored_within_steps(X: Array, cohort: Cohort, fit: Fit) -> Harm:
    """A discrete model takes a censored row to be seen through all of its last step, or none.

    Half of them are, and half are not. The link, too, is taken at the recorded time.
    """
    to_time, to_entry = _to_middle(cohort)
    if not to_time and cohort.event.all():
        return _NONE
    rows = np.r_[np.arange(len(cohort)), np.flatnonzero(~cohort.event)]
    both = cohort.take(rows)
    time = both.time + to_time
    time[len(cohort) :] += cohort.step if cohort.sampling.favours_long else -cohort.step
    entry = None if both.entry is None else np.clip(both.entry + to_entry, 0, time)
    weight = np.where(both.event, 1, 0.5) * both.weight * (time >= cohort.time.min() + to_time)
    shift = _shift(X, cohort, fit, replace(both, time=time, entry=entry, weight=weight), rows)
    if to_time:
        return shift, _middle_advice(to_time, to_entry) + ', and use method="spline".'
    return shift, 'Use method="spline".'


_WAYS: dict[str, Callable[[Array, Cohort, Fit], Harm]] = {
    "entry": _entries_as_exact,
    "logs": _short_logs,
    "weighted logs": partial(_short_logs, reweights=True),
    "direction": _one_direction,
    "first step": _first_step,
    "censoring": _censored_within_steps,
}


def _to_middle(cohort: Cohort) -> tuple[float, float]:
    """What takes times and entries to the middle of their steps, if entries show a direction."""
    if cohort.entry is None or not cohort.lattice.divides(cohort.entry, cohort.weight):
        return 0.0, 0.0
    half = cohort.step / 2
    prevalent = cohort.weight if cohort.incident is None else cohort.weight * ~cohort.incident
    entered, followed = (
        np.bincount(np.clip(np.round(each / cohort.step), 0, 3).astype(np.intp), prevalent, 4)
        for each in (cohort.entry, cohort.time - cohort.entry)
    )
    # Rounding outwards leaves half as many with one step of follow-up as with two, and none with 0.
    if followed[0] == 0 and followed[1] < followed[2] - 2 * np.sqrt(followed[1] + followed[2]):
        return -half, half
    if entered[0] == 0 and entered[1] >= 20:
        return -half, -half
    # Entries of 0 stand for half a step if rounded to the nearest, and for a whole one if down.
    # Far more than that are people who were followed from onset.
    excess = entered[0] - 0.6 * entered[1]
    if excess > 3 * np.sqrt(entered[0] + 0.36 * entered[1]) and entered[0] < 1.5 * entered[1]:
        return (half, half) if followed[0] else (-half, half)
    return 0.0, 0.0


def _middle_advice(to_time: float, to_entry: float) -> str:
    times_go, entries_go = ("down" if each > 0 else "up" for each in (to_time, to_entry))
    return (
        f"They seem to be rounded {times_go}, and the entries {entries_go}: add {to_time:g} to "
        f"each time and {to_entry:g} to each entry, to record the middle of its step"
    )


def _shift(X: Array, cohort: Cohort, fit: Fit, truer: Cohort, rows: Array | None = None) -> float:
    """The largest move of a coefficient, in standard errors, on a refit to ``truer`` times.

    ``rows`` are the positions in ``cohort`` of the rows of ``truer``, if they are not the same.
    """
    if len(cohort) < _LEAST_ROWS or not fit.coef.any() or not _may_matter(X, cohort, fit):
        return 0.0
    rows = np.arange(len(cohort)) if rows is None else rows
    some = spread_rows(len(cohort), _MOST_ROWS)
    kept = np.isin(rows, some, kind="table") & truer.informative
    # A twentieth of a standard error.
    settings = replace(fit.settings, tol=min(0.05 / cohort.weight.sum() ** 0.5, 2e-3))
    recorded, truer, before = cohort.take(some), truer.take(kept), fit
    try:
        if len(some) < len(cohort):
            before = fit.solve(X[some], recorded, settings, fit)
        after = fit.solve(X[rows[kept]], truer.under(truer.sampling), settings, None)
        covariance = before.covariance(X[some], replace(recorded, sampling=before.sampling))
    except ValueError:  # a share of the rows may have no estimate
        return 0.0
    if covariance is None or after.trouble:
        return 0.0
    variance = np.diag(covariance)[: before.coef.size] * len(some) / len(cohort)
    moved = np.abs(after.coef - before.coef).ravel()[variance > 0]
    return float(np.max(moved / np.sqrt(variance[variance > 0]), initial=0))


def _may_matter(X: Array, cohort: Cohort, fit: Fit) -> bool:
    """Rounding moves an effect by a share of itself, of no more than the steps' coarseness."""
    weight, step = cohort.weight, cohort.step
    span = cohort.time
    # Rounding one way also stretches the time at risk.
    if cohort.entry is not None and _to_middle(cohort)[0] and has_follow_up(cohort):
        span = span - cohort.entry
    coarseness = max(step * weight.sum() / (weight @ span), np.mean(cohort.time < 1.5 * step))
    return bool(coarseness * strength(X, cohort, fit) > HARMFUL_BIAS)
