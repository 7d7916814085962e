"""Whether entry depends on a covariate, judged with no model of survival or of the onsets.

If onsets came at the same rate whatever ``x``, then those who enter at ``a`` are a sample of those
who outlive ``a``. Their mean ``x`` therefore drifts with ``a`` only as deaths make it drift, and
follow-up shows that: a death at ``t`` moves it by ``(mean x at risk - x) / number at risk``.
"""

import numpy as np

from sklbias._typing import Array
from sklbias.cohort._cohort import Cohort
from sklbias.numerics._sums import tail_sums

# Censoring that depends on x distorts the drift that deaths show, so it is trusted only so far.
# Coarse times do too, so the share of a risk set that dies at once is added to this.
_SLACK = 0.2


def excess_drift(columns: Array, cohort: Cohort) -> Array:
    """For each bounded column, the drift that deaths do not explain, in standard errors."""
    entry, weight = cohort.require_entry("A test of entry"), cohort.weight
    # Ranks, on which a time and an entry that differ by a rounding error are tied.
    both = np.r_[entry, cohort.time]
    order = np.argsort(both)
    rank = np.empty(len(both), dtype=np.intp)
    rank[order] = np.cumsum(np.diff(both[order], prepend=0) > 1e-9 * both[order])
    enters, exits, size = rank[: len(entry)], rank[len(entry) :], rank.max() + 1

    def from_each(ranks: Array, values: Array) -> Array:
        return tail_sums(np.bincount(ranks, values, size))

    later = from_each(enters, weight) / weight.sum()
    lateness = 1 - later[enters] - np.r_[later[1:], 0][enters]
    dies = cohort.event & (exits > enters)
    when, deaths = exits[dies], weight[dies]
    leaves = ~cohort.event & (exits > enters)

    def over_risk_sets(values: Array) -> Array:
        """With rounded times, whoever is censored within a step was there for half of it."""
        halves = np.bincount(exits, values * leaves / 2, size)
        return (from_each(exits, values) - from_each(enters, values) - halves)[when]

    at_risk = over_risk_sets(weight)
    others = at_risk - np.bincount(when, deaths, size)[when]
    # A death with nobody to compare it with shows nothing, and its pull is all doubt.
    alone, moved = others < 1e-6, np.r_[from_each(enters, weight * lateness), 0]
    leverage = (moved[when] + moved[when + 1]) / 2
    leverage /= np.where(alone, 1, others)
    slack = _SLACK + deaths @ (1 - others / at_risk) / max(deaths.sum(), 1e-300)
    result = np.zeros(columns.shape[1])
    for j, column in enumerate(columns.T):
        x = column - np.average(column, weights=weight)
        pulls = leverage * (x[dies] - over_risk_sets(weight * x) / at_risk)
        variance = (
            weight @ (lateness * x) ** 2 + deaths @ np.where(alone, leverage * x[dies], pulls) ** 2
        )
        seen, explained = weight @ (lateness * x), -deaths @ pulls
        excess = abs(seen - explained) - slack * abs(explained)
        result[j] = max(excess, 0) / np.sqrt(variance) if variance > 0 else 0
    return result
