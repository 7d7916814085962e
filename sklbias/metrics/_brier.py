"""The Brier score of the population, ``E ((T > t) - S(t | x))**2``, from a biased cohort.

Under length bias an event stands for ``1 / W(Y)`` of the population, at every ``t``. Otherwise
(Graf et al. 1999) the events up to ``t`` share out Kaplan-Meier's masses, and the rows at risk
just after ``t`` share what is left. That also serves any other rate of onsets.
"""

from collections.abc import Callable

import numpy as np

from sklbias._typing import Array
from sklbias.cohort._cohort import Cohort
from sklbias.numerics._sums import tail_sums
from sklbias.numerics._ties import count_up_to
from sklbias.sampling._base import has_follow_up
from sklbias.sampling._choice import LENGTH_BIASED
from sklbias.solvers._censoring.curve import exposure
from sklbias.solvers._npmle.fit import fit_npmle
from sklbias.solvers._npmle.population import outliving_rows
from sklbias.solvers._npmle.product_limit import product_limit, survivors
from sklbias.solvers._npmle.recruitment import Recruitment


def weighable(cohort: Cohort) -> Cohort:
    """The same rows under the sampling by which they are weighted to stand for the population."""
    sampling = cohort.sampling
    if not sampling.favours_long or sampling.uniform_entry:
        return cohort
    if cohort.incident is None and sampling.has_known_rate:
        rates = sampling.onsets.rate(np.linspace(0, cohort.time.max(), 1001)[1:])
        if np.ptp(rates) == 0:
            return cohort.under(LENGTH_BIASED)
    return cohort.given_entry() if has_follow_up(cohort) else cohort


def relative_chances(cohort: Cohort) -> Array:
    """How often each whole time is recruited, as prevalent or as incident, up to a factor."""
    onsets = cohort.sampling.onsets
    if cohort.incident is None:
        chances = onsets.length(cohort.time)
    else:
        used = cohort.take(cohort.informative)
        masses = fit_npmle(used, hold_rate=True).masses
        chances = Recruitment.of(used, onsets).balanced(used.unique_times, masses).cost(cohort.time)
    # A held-out row may lie where a rate that was prepared for others is 0.
    return np.maximum(chances, chances[chances > 0].min(initial=chances.max() or 1))


def brier(cohort: Cohort, survival: Array, times: Array) -> Array:
    """Score each column of ``survival`` at its time, on informative and weighable rows."""
    weigh = _by_exposure if cohort.sampling.favours_long and cohort.event.any() else _by_risk
    as_event, as_alive = weigh(cohort)
    scores = np.empty(len(times))
    for k, passed in enumerate(count_up_to(cohort.unique_times, times)):
        ended, predicted = cohort.time_index < passed, np.ascontiguousarray(survival[:, k])
        scores[k] = (as_event * ended) @ predicted**2
        scores[k] += as_alive(times[k], passed) @ (1 - predicted) ** 2
    return scores


def _by_exposure(cohort: Cohort) -> tuple[Array, Callable[[float, int], Array]]:
    who = "The Brier score of a censored prevalent cohort"
    instead = "log_likelihood_score needs none."
    share = cohort.weight * cohort.event
    if cohort.sampling.uniform_entry:
        share /= exposure(cohort, who, instead)
    else:
        if not cohort.event.all():
            cohort.require_entry(who, instead)
        share /= relative_chances(cohort)
    share /= share.sum()
    return share, lambda time, passed: share * (cohort.time_index >= passed)


def event_shares(cohort: Cohort) -> tuple[Array, Array, float]:
    """Each row's share of Kaplan-Meier's masses, those masses, and what is left beyond them."""
    events = cohort.event_counts
    masses, beyond, _ = product_limit(events, survivors(cohort))
    each = np.divide(masses, events, out=np.zeros_like(masses), where=events > 0)
    return cohort.weight * cohort.event * each[cohort.time_index], masses, beyond


def _by_risk(cohort: Cohort) -> tuple[Array, Callable[[float, int], Array]]:
    each, masses, beyond = event_shares(cohort)
    outliving = tail_sums(np.r_[masses, beyond])
    if not cohort.sampling.has_entry:
        # As scikit-survival does, weigh an event by the censoring curve after any tied censoring.
        later = tail_sums(cohort.event_counts + cohort.censored_counts)[1:]
        each = each * np.append(survivors(cohort)[:-1] / later, 1)[cohort.time_index]

    def as_alive(time: float, passed: int) -> Array:
        weight = cohort.weight * outliving_rows(cohort, time)
        return weight * (outliving[passed] / weight.sum()) if weight.any() else weight

    return each, as_alive
