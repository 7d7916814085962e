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
    at_risk = (from_each(exits, weight) - from_each(enters, weight))[when]
    others = at_risk - np.minimum(deaths, 1)
    # A death with nobody to compare it with shows nothing, and its pull is all doubt.
    alone, leverage = others < 1e-6, from_each(enters, weight * lateness)[when]
    leverage /= np.where(alone, 1, others)
    result = np.zeros(columns.shape[1])
    for j, column in enumerate(columns.T):
        x = column - np.average(column, weights=weight)
        sums = from_each(exits, weight * x) - from_each(enters, weight * x)
        pulls = leverage * (x[dies] - sums[when] / at_risk)
        variance = (
            weight @ (lateness * x) ** 2 + deaths @ np.where(alone, leverage * x[dies], pulls) ** 2
        )
        seen, explained = weight @ (lateness * x), -deaths @ pulls
        excess = abs(seen - explained) - _SLACK * abs(explained)
        result[j] = max(excess, 0) / np.sqrt(variance) if variance > 0 else 0
    return result
