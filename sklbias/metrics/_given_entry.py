"""The likelihood of what followed each row's entry, which every sampling has in common.

A row contributes ``event * log(hazard) - cumulative hazard since entry``. Step curves have no
hazard, so every model's is averaged over bins. The bins come from the rows that are scored, as
models of different samplings do not use the same training rows.

In one bin a step curve's hazard is as noisy as the few training events there, which would cost it
about ``n_bins / (2 n)`` a row against a smooth fit. So neighbouring bins are averaged too.
"""

from itertools import pairwise

import numpy as np

from sklbias._typing import Array
from sklbias.cohort._cohort import Cohort
from sklbias.distributions._base import Distributions
from sklbias.metrics._held_out import at_risk, entry_times
from sklbias.metrics._smoothing import log_cause_shares, subjects
from sklbias.numerics._ties import count_up_to
from sklbias.solvers._npmle.population import time_quantiles

# A curve that falls to 0 meets this much hazard.
_MOST_HAZARD = 10.0
# Fitted step curves are thin near the last time, so follow-up is scored this far.
_SHARE_SCORED = 0.98
# The standard deviation of the kernel across bins, as a share of the events. A wider one would
# blur real differences between the shapes of two hazards.
_BANDWIDTH = 0.07


def score_given_entry(predicted: Distributions, cohort: Cohort) -> float:
    """The mean over the rows, of which those that are never at risk count as 0."""
    predicted, used = at_risk(predicted, cohort)
    return float(used.weight @ _by_row(predicted, used) / cohort.weight.sum())


def _by_row(predicted: Distributions, cohort: Cohort) -> Array:
    """The log-likelihood of each of some informative rows, which is always finite."""
    entry = entry_times(cohort)
    edges = _edges(cohort, entry.min())
    stop = np.clip(edges[-1], entry, cohort.time)
    met = predicted.hazard_since(entry, stop[:, None])[:, 0]
    result = log_cause_shares(predicted, cohort, edges, 1 / (subjects(cohort).sum() + 1))
    result -= np.minimum(met, _MOST_HAZARD)

    where = count_up_to(edges[1:], cohort.time, strictly=True)
    if len(rows := np.flatnonzero(cohort.event & (where < len(edges) - 1))):
        kernel = _kernel(cohort, entry, edges)
        hazard = _averaged_hazard(predicted.take(rows), where[rows], edges, kernel)
        # The floor is the hazard of one made-up event in all of the follow-up.
        floor = 1 / (subjects(cohort) @ (cohort.time - entry))
        result[rows] += np.log(hazard + floor)
    return result


def _kernel(cohort: Cohort, entry: Array, edges: Array) -> Array:
    """How much each bin (a column) counts towards the hazard in each bin (a row).

    It is reflected at both ends and weighted by the time at risk, so that every bin's hazard earns
    as much at the events as it costs in cumulative hazard.
    """
    exposure = [
        cohort.weight @ (np.clip(cohort.time, low, high) - np.clip(entry, low, high))
        for low, high in pairwise(edges)
    ]
    middle = (np.arange(len(exposure)) + 0.5) / len(exposure)
    gaps = middle[:, None] - np.array([middle, -middle, 2 - middle])[:, None]
    return np.exp(-0.5 * (gaps / _BANDWIDTH) ** 2).sum(axis=0) * exposure


def _averaged_hazard(predicted: Distributions, own: Array, edges: Array, kernel: Array) -> Array:
    """Each row's hazard around its ``own`` bin."""
    ones = np.ones((len(own), 1))
    in_bins = [
        predicted.hazard_since(low * ones[:, 0], high * ones) for low, high in pairwise(edges)
    ]
    met = np.minimum(np.hstack(in_bins), _MOST_HAZARD)
    # A row at high risk lives through few bins, and what is predicted far from those is untested.
    reached = np.cumsum(met, axis=1) - met / 2
    weight = kernel[own] * np.exp(-0.5 * (reached - reached[np.arange(len(own)), own, None]) ** 2)
    return np.average(met / np.diff(edges), axis=1, weights=weight)


def _edges(cohort: Cohort, origin: float) -> Array:
    n_bins = int(np.clip(subjects(cohort) @ cohort.event / 3, 1, 15))
    inner = time_quantiles(cohort, np.arange(1, n_bins) / n_bins)
    cumulative = np.cumsum(cohort.event_counts + cohort.censored_counts)
    last = cohort.unique_times[np.searchsorted(cumulative, _SHARE_SCORED * cumulative[-1])]
    return np.r_[origin, inner[(origin < inner) & (inner < last)], last]
