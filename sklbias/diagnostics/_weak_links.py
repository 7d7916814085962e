"""Whether a curve under delayed entry hangs on a few early subjects, or on none.

Risk sets always start and end small, and late gaps in them are usual. What counts is how far they
move the curve, which is a product: a fall while few are at risk scales all that follows.

- Events while under a third of the most are at risk count if the root of the sum of their squared
  steps exceeds 0.1, or up to 0.45 in a small cohort.
- A gap with nobody at risk counts if the events that it would have held are worth 0.05 of the
  curve, or up to 0.25 if few rows follow.
- A fall to 0 before the last entry counts if it, and the share of rows cut off, add up to 0.25.
"""

import numpy as np

from sklbias._typing import Array
from sklbias.cohort._cohort import Cohort
from sklbias.numerics._ties import count_up_to

# The rate of events in a gap is taken from this many on each side of it.
_NEAR_EVENTS = 5
#: With this many at risk, one event moves a curve by 5%: no more than its usual error.
ENOUGH = 20


def weak_link(cohort: Cohort, masses: Array, at_risk: Array, until: float) -> str:
    """Say where the curve with these masses goes wrong by ``until``; empty if it does not."""
    considered = int(count_up_to(cohort.unique_times, np.asarray(until, dtype=float)))
    gap = _gap(cohort, masses, considered) if cohort.sampling.delays_risk else ""
    return gap or _thin_start(cohort, masses, at_risk, considered)


def advise_condition(cohort: Cohort, time: float) -> str:
    """Name a ``given`` that is past the trouble at ``time``."""
    return (
        "Count from a later origin by conditioning on survival to it, as with "
        f"given={_filled_by(cohort, time):g} in predict_distribution, the intervals and displays."
    )


def _thin_start(cohort: Cohort, masses: Array, at_risk: Array, considered: int) -> str:
    """Events among far fewer than are at risk later, if their noise outweighs all the rest."""
    peak = int(np.argmax(at_risk))
    events = cohort.event_counts[: min(peak, considered)]
    thin = np.flatnonzero((events > 0) & (at_risk[: len(events)] <= at_risk[peak] / 3))
    noise = masses[thin] ** 2 / np.maximum(events[thin], 1)
    if np.sqrt(noise.sum()) < np.clip(2 / np.sqrt(at_risk[peak]), 0.1, 0.45):
        return ""
    worst = thin[np.argmax(noise)]
    time, last = cohort.unique_times[[worst, thin[noise >= noise.max() / 4][-1]]]
    seen = cohort.weight @ ((_entries(cohort) < time) & (cohort.time_index >= worst))
    return (
        f"The risk set is empty but for {seen:.3g} of {cohort.weight.sum():,.0f} subjects at time "
        f"{time:g}, where an event takes {masses[worst]:.0%} off the survival curve. The whole "
        "curve from then on, with its mean and quantiles, hangs on those few. "
        + advise_condition(cohort, float(last))
    )


def _gap(cohort: Cohort, masses: Array, considered: int) -> str:
    """A time at which everyone has left and others have yet to enter, if much hangs on it."""
    size = len(masses)
    entered = np.cumsum(np.bincount(cohort.first_at_risk, minlength=size))[:size]
    left = np.cumsum(np.bincount(cohort.time_index, minlength=size))
    gaps = np.flatnonzero((entered == left)[: min(size - 1, considered)])
    if len(gaps) == 0:
        return ""
    later, is_fatal = 1 - left[gaps] / len(cohort), cohort.censored_counts[gaps] == 0
    # After a last event the curve is 0, and the later rows count for nothing.
    end = int(np.argmax(is_fatal)) if is_fatal.any() else len(gaps)
    survival = 1 - np.cumsum(masses)[gaps[:end]]
    missed = survival * (_unseen_risk(cohort, gaps[:end]) if np.any(survival > 0.05) else 0)
    if end and missed.sum() >= max(0.25 - later[np.argmax(missed)], 0.05):
        worst, effect = int(np.argmax(missed)), "The curve assumes no events in the gap"
    elif end < len(gaps) and masses[gaps[end]] + later[end] >= 0.25:
        worst, effect = end, f"The curve falls from {masses[gaps[end]]:.2g} to 0 there"
    else:
        return ""
    time = float(cohort.unique_times[gaps[worst]])
    return (
        f"The risk set is empty after time {time:g}, before the last "
        f"{len(cohort) - left[gaps[worst]]:,} of a set of {len(cohort):,} rows enter. {effect}, so "
        f"it is not to be trusted past that time. {advise_condition(cohort, time)}"
    )


def _unseen_risk(cohort: Cohort, gaps: Array) -> Array:
    """The chance of an event during each gap, at the rate of the events on both sides of it."""
    times, order = cohort.unique_times, np.argsort(_entries(cohort))
    entry, weight = _entries(cohort)[order], cohort.weight[order]
    leaving = cohort.event_counts + cohort.censored_counts
    exposure = time_since(entry, weight, times) - time_since(times, leaving, times)
    exposure, events = np.r_[0, exposure], np.r_[0, np.cumsum(cohort.event_counts)]
    marks = np.r_[0, np.flatnonzero(cohort.event_counts) + 1, len(times)]
    near = np.searchsorted(marks, gaps + 1) + np.array([[-_NEAR_EVENTS - 1], [_NEAR_EVENTS - 1]])
    first, last = marks[np.clip(near, 0, len(marks) - 1)]
    rate = (events[last] - events[first]) / np.maximum(exposure[last] - exposure[first], 1e-300)
    reopens = entry[np.searchsorted(entry, times[gaps] * (1 - 1e-12))]
    return -np.expm1(-rate * np.maximum(reopens - times[gaps], 0))


def time_since(starts: Array, weight: Array, times: Array) -> Array:
    """``sum(weight * max(t - starts, 0))`` at each time, for sorted starts."""
    begun = np.searchsorted(starts, times)
    return times * np.r_[0, np.cumsum(weight)][begun] - np.r_[0, np.cumsum(weight * starts)][begun]


def _filled_by(cohort: Cohort, time: float) -> float:
    """The first entry from ``time`` on with enough at risk, or as many as there ever are."""
    order = np.argsort(_entries(cohort))
    entry = _entries(cohort)[order]
    left = np.r_[0, np.cumsum(cohort.event_counts + cohort.censored_counts)]
    at_risk = np.cumsum(cohort.weight[order]) - left[count_up_to(cohort.unique_times, entry)]
    at_risk[entry < time * (1 - 1e-12)] = 0
    filled = max(entry[np.argmax(at_risk >= min(ENOUGH, at_risk.max()))], time)
    # Rounded up, so that the figure as printed is past the trouble too.
    unit = 10.0 ** (np.floor(np.log10(filled)) - 3)
    return float(np.ceil(filled / unit - 1e-9) * unit)


def _entries(cohort: Cohort) -> Array:
    return cohort.require_entry("Delayed entry")
