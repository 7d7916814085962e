"""The Brier score of the population, ``E ((T > t) - S(t | x))**2``, from a biased cohort.

Under length bias an event stands for ``1 / W(Y)`` of the population, at every ``t``. Otherwise
(Graf et al. 1999) the events up to ``t`` share out Kaplan-Meier's masses, and the rows at risk
just after ``t`` share what is left.
"""

from collections.abc import Callable

import numpy as np

from sklbias._typing import Array
from sklbias.cohort._cohort import Cohort
from sklbias.numerics._sums import tail_sums
from sklbias.numerics._ties import count_up_to
from sklbias.solvers._censoring.curve import exposure
from sklbias.solvers._npmle.population import outliving_rows
from sklbias.solvers._npmle.product_limit import product_limit, survivors


def brier(cohort: Cohort, survival: Array, times: Array) -> Array:
    """Score each column of ``survival`` at its time. All rows must be informative."""
    weigh = _by_exposure if cohort.sampling.uniform_entry and cohort.event.any() else _by_risk
    as_event, as_alive = weigh(cohort)
    scores = np.empty(len(times))
    for k, passed in enumerate(count_up_to(cohort.unique_times, times)):
        ended, predicted = cohort.time_index < passed, np.ascontiguousarray(survival[:, k])
        scores[k] = (as_event * ended) @ predicted**2
        scores[k] += as_alive(times[k], passed) @ (1 - predicted) ** 2
    return scores


def _by_exposure(cohort: Cohort) -> tuple[Array, Callable[[float, int], Array]]:
    instead = "log_likelihood_score needs none."
    share = cohort.weight * cohort.event
    share /= exposure(cohort, "The Brier score of a censored, length-biased cohort", instead)
    share /= share.sum()
    return share, lambda time, passed: share * (cohort.time_index >= passed)


def _by_risk(cohort: Cohort) -> tuple[Array, Callable[[float, int], Array]]:
    events, surviving = cohort.event_counts, survivors(cohort)
    masses, beyond, _ = product_limit(events, surviving)
    outliving = tail_sums(np.r_[masses, beyond])
    each = np.divide(masses, events, out=np.zeros_like(masses), where=events > 0)
    if not cohort.sampling.has_entry:
        # As scikit-survival does, weigh an event by the censoring curve after any tied censoring.
        each[:-1] *= surviving[:-1] / tail_sums(events + cohort.censored_counts)[1:]

    def as_alive(time: float, passed: int) -> Array:
        weight = cohort.weight * outliving_rows(cohort, time)
        return weight * (outliving[passed] / weight.sum()) if weight.any() else weight

    return cohort.weight * cohort.event * each[cohort.time_index], as_alive
