"""Curves of the population from which a cohort was drawn: as observed, and as predicted.

Sampling favours some covariates as well as some times, so the plain average of the predicted
curves describes the cohort and not the population. With a model of entry each row is weighted
by ``1 / chance``. Under truncation, those at risk at ``s`` are a fair sample of the population
still alive, so the curve falls from ``s`` to ``t`` by their average ``S(t | x) / S(s | x)``.
"""

from collections.abc import Iterable, Iterator

import numpy as np
from scipy.optimize import brentq

from sklbias._typing import Array
from sklbias.cohort._cohort import Cohort
from sklbias.numerics._ties import count_up_to, tie_groups
from sklbias.solvers._npmle.fit import fit_npmle

_MOST_GROUPS = 4
_EVENTS_PER_GROUP = 40


def observed_survival(cohort: Cohort, times: Array) -> Array:
    """The nonparametric ``P(T > t)``, from informative rows."""
    return fit_npmle(cohort).survival(times)


def first_entry(cohort: Cohort) -> float:
    """The time that all who could be recruited outlived: the data say nothing of earlier ones."""
    if (starts := cohort.sampling.risk_starts(cohort)) is not None:
        return float(starts.min())
    if not cohort.sampling.favours_long or (cohort.incident is not None and cohort.incident.any()):
        return 0.0
    onsets = cohort.sampling.onsets
    cuts = onsets.cuts[onsets.cuts < cohort.time.min()]
    return float(cuts[onsets.length(cuts) <= 1e-9 * onsets.length(cohort.time[:1])].max(initial=0))


def average_survival(cohort: Cohort, times: Array, survival: Array, chance: Array) -> Array:
    """Average the rows' predictions, ``survival`` at increasing ``times``, over the population.

    ``chance`` is what the sampling gives them. All rows must be informative.
    """
    if not cohort.sampling.delays_risk:
        weight = cohort.weight / (_pooled(chance, cohort) if cohort.sampling.favours_long else 1)
        return weight @ survival / weight.sum()
    return np.fromiter(survival_of_those_at_risk(cohort, times, survival.T), float, len(times))


def survival_of_those_at_risk(
    cohort: Cohort, times: Array, columns: Iterable[Array]
) -> Iterator[float]:
    """That average under truncation, a time after another. Each column is of all the rows."""
    level, before = 1.0, np.ones(len(cohort))
    for start, survival in zip(np.r_[0.0, times], columns, strict=False):
        weight = cohort.weight * outliving_rows(cohort, start) * (before > 0)
        ratio = np.divide(survival, before, out=np.zeros(len(cohort)), where=before > 0)
        if not weight.any():
            weight = cohort.weight
        level, before = level * (weight @ ratio / weight.sum()), survival
        yield level


def _pooled(chance: Array, cohort: Cohort) -> Array:
    """Each row's chance of being recruited either as incident or as prevalent (Vardi 1985)."""
    if cohort.incident is None:
        return chance
    share, low, high = np.average(cohort.incident, weights=cohort.weight), *np.sort(chance)[[0, -1]]
    if not 0 < share < 1 or high <= low * (1 + 1e-9):
        return chance if share == 0 else np.ones(len(chance))

    def pooled(mean: float) -> Array:
        return share + (1 - share) * chance / mean

    def excess(log_mean: float) -> float:
        return float(np.average(1 / pooled(np.exp(log_mean)), weights=cohort.weight) - 1)

    return pooled(np.exp(brentq(excess, np.log(max(low, 1e-100 * high)), np.log(high))))


def outliving_rows(cohort: Cohort, time: float) -> Array:
    """Mark the rows that stand for all who outlive ``time``: those at risk at the next time.

    From the last time on, they are the rows that were censored at it.
    """
    following = count_up_to(cohort.unique_times, np.array([time]))[0]
    if following == len(cohort.unique_times):
        return (cohort.time_index == following - 1) & ~cohort.event
    return (cohort.first_at_risk <= following) & (cohort.time_index >= following)


def time_quantiles(cohort: Cohort, levels: Array) -> Array:
    """The distinct quantiles of the event times as sampled, or of all times if there are none."""
    counts = cohort.event_counts if cohort.event_counts.any() else cohort.censored_counts
    cumulative = np.cumsum(counts)
    reached = np.searchsorted(cumulative, levels * cumulative[-1] * (1 - 1e-10))
    return cohort.unique_times[np.unique(reached)]


def risk_groups(cohort: Cohort, predicted_time: Array) -> Array:
    """Number the rows from 0 by their prediction, in 3 or 4 groups of about equal size.

    Tied predictions stay together, and are groups of their own if they take at most 4 values.
    """
    distinct, index = tie_groups(predicted_time)
    if len(distinct) <= _MOST_GROUPS:
        return index
    n_groups = np.clip(cohort.weight @ cohort.event // _EVENTS_PER_GROUP, 3, _MOST_GROUPS)
    share = np.bincount(index, cohort.weight) / cohort.weight.sum()
    group = np.floor(n_groups * (np.cumsum(share) - share / 2) * (1 - 1e-10))
    return np.unique(group, return_inverse=True)[1][index]
