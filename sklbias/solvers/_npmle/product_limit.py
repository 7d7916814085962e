"""The Kaplan-Meier estimate, with or without delayed entry, in O(n log n)."""

import numpy as np

from sklbias._typing import Array
from sklbias.cohort._cohort import Cohort
from sklbias.numerics._sums import Spans, tail_sums


def survivors(cohort: Cohort) -> Array:
    """The weight that is at risk at each distinct time and does not have the event there."""
    size, weight = len(cohort.unique_times), cohort.weight
    if not cohort.sampling.delays_risk:
        later = tail_sums(cohort.event_counts + cohort.censored_counts)[1:]
        return cohort.censored_counts + np.append(later, 0)
    first, last = cohort.first_at_risk, cohort.time_index + ~cohort.event
    if weight.sum() > 2**52 or (weight != np.rint(weight)).any():
        return Spans(first, last, size).at_risk(weight)
    # Whole numbers are subtracted exactly.
    change = np.bincount(last, weight, size + 1) - np.bincount(first, weight, size + 1)
    return tail_sums(change)[1:]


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


def drop_variances(event_counts: Array, surviving: Array) -> Array:
    """Greenwood's variance of each ``-log(1 - hazard)``, and 0 where nobody survives."""
    pairs = (event_counts + surviving) * surviving
    return np.divide(event_counts, pairs, out=np.zeros_like(event_counts), where=pairs > 0)
