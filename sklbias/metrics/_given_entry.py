"""The likelihood of what followed each row's entry, which every sampling has in common.

A row contributes ``event * log(hazard) - cumulative hazard since entry``. Step curves have no
hazard, so every model's is averaged over a bin. The bins come from the rows that are scored, as
models of different samplings do not use the same training rows.
"""

import numpy as np

from sklbias._typing import Array
from sklbias.cohort._cohort import Cohort
from sklbias.distributions._base import Distributions
from sklbias.metrics._held_out import at_risk
from sklbias.numerics._ties import count_up_to
from sklbias.solvers._npmle.population import time_quantiles

# A curve that falls to 0 meets this much hazard.
_MOST_HAZARD = 10.0
# Fitted step curves are thin near the last time, so follow-up is scored this far.
_SHARE_SCORED = 0.98


def score_given_entry(predicted: Distributions, cohort: Cohort) -> float:
    """The mean over the rows, of which those that are never at risk count as 0."""
    predicted, used = at_risk(predicted, cohort)
    return float(used.weight @ _by_row(predicted, used) / cohort.weight.sum())


def _by_row(predicted: Distributions, cohort: Cohort) -> Array:
    """The log-likelihood of each of some informative rows, which is always finite."""
    entry = np.zeros(len(cohort)) if cohort.entry is None else cohort.entry
    edges = _edges(cohort, entry.min())
    stop = np.clip(edges[-1], entry, cohort.time)
    met = predicted.hazard_since(entry, stop[:, None])[:, 0]
    result = -np.minimum(met, _MOST_HAZARD)

    where = count_up_to(edges[1:], cohort.time, strictly=True)
    if len(rows := np.flatnonzero(cohort.event & (where < len(edges) - 1))):
        low, high = edges[where[rows]], edges[where[rows] + 1]
        in_bin = predicted.take(rows).hazard_since(low, high[:, None])[:, 0]
        # The floor is the hazard of one made-up event in all of the follow-up.
        floor = 1 / (_counts(cohort) @ (cohort.time - entry))
        result[rows] += np.log(np.minimum(in_bin, _MOST_HAZARD) / (high - low) + floor)
    return result


def _counts(cohort: Cohort) -> Array:
    """Weights below 1 are relative: they do not make the cohort smaller."""
    return cohort.weight * max(1, len(cohort) / cohort.weight.sum())


def _edges(cohort: Cohort, origin: float) -> Array:
    n_bins = int(np.clip(_counts(cohort) @ cohort.event / 3, 1, 15))
    inner = time_quantiles(cohort, np.arange(1, n_bins) / n_bins)
    cumulative = np.cumsum(cohort.event_counts + cohort.censored_counts)
    last = cohort.unique_times[np.searchsorted(cumulative, _SHARE_SCORED * cumulative[-1])]
    return np.r_[origin, inner[inner < last], last]
