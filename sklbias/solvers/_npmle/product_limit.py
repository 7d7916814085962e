"""The Kaplan-Meier estimate, with or without delayed entry, in O(n log n)."""

import numpy as np

from sklbias._typing import Array
from sklbias._warnings import is_refitting, warn
from sklbias.cohort._cohort import Cohort
from sklbias.numerics._sums import tail_sums


def survivors(cohort: Cohort) -> Array:
    """The weight that is at risk at each distinct time and does not have the event there."""
    size = len(cohort.unique_times)
    if not cohort.sampling.delays_risk:
        return _outliving(cohort, cohort.weight, size)
    # Counting rows as well keeps an empty risk set at exactly 0 under fractional weights.
    occupied = _outliving(cohort, np.ones(len(cohort)), size) > 0
    return np.where(occupied, np.maximum(_outliving(cohort, cohort.weight, size), 0), 0)


def _outliving(cohort: Cohort, weight: Array, size: int) -> Array:
    leaving = np.bincount(cohort.time_index + ~cohort.event, weight, size + 1)
    entering = np.bincount(cohort.first_at_risk, weight, size + 1)
    return tail_sums(leaving - entering)[1:]


def step_hazards(event_counts: Array, surviving: Array) -> Array:
    """The share of each risk set that has the event, and 0 where it is empty."""
    at_risk = event_counts + surviving
    return np.divide(event_counts, at_risk, out=np.zeros_like(at_risk), where=at_risk > 0)


def product_limit(event_counts: Array, surviving: Array) -> tuple[Array, float, float]:
    """Return the mass at each time, the mass beyond the last, and the log-likelihood."""
    at_risk, hazard = event_counts + surviving, step_hazards(event_counts, surviving)
    passing = np.divide(surviving, at_risk, out=np.ones_like(at_risk), where=at_risk > 0)
    survival = np.r_[1.0, np.cumprod(passing)]
    events, others = event_counts > 0, surviving > 0
    log_likelihood = event_counts[events] @ np.log(hazard[events])
    log_likelihood += surviving[others] @ np.log(passing[others])
    return hazard * survival[:-1], float(survival[-1]), float(log_likelihood)


def warn_of_empty_risk_set(cohort: Cohort, until: float = np.inf) -> None:
    """Warn if the curve of these informative rows is not determined all the way to ``until``."""
    time = None if is_refitting() else _first_empty_risk_set(cohort)
    if time is None or time > until:
        return
    later = int(np.sum(cohort.time > time))
    advice = (
        "Count from a later origin, conditioning on survival to it."
        if later > 0.05 * len(cohort)
        else "Earlier times are not affected."
    )
    warn(
        f"The risk set is empty after time {time:g}, before the last {later:,} of a set of "
        f"{len(cohort):,} rows enter, so they do not determine survival past that time. {advice}"
    )


def _first_empty_risk_set(cohort: Cohort) -> float | None:
    """The first time at which everyone has left and a later row has yet to enter, if any."""
    if not cohort.sampling.delays_risk:
        return None
    size = len(cohort.unique_times)
    entered_before = np.cumsum(np.bincount(cohort.first_at_risk, minlength=size))[:size]
    left_by = np.cumsum(np.bincount(cohort.time_index, minlength=size))
    # Whoever enters at the very moment that the last row is censored keeps the curve going.
    first_entry = np.full(size + 1, np.inf)
    np.minimum.at(first_entry, cohort.first_at_risk, cohort.require_entry("Left truncation"))
    relieved = np.isclose(first_entry[1:], cohort.unique_times, rtol=1e-12, atol=0)
    empty = (entered_before == left_by) & ~(relieved & (cohort.censored_counts > 0))
    found = np.flatnonzero(empty[:-1])
    return float(cohort.unique_times[found[0]]) if len(found) else None
