"""Counting concordant pairs in O(n log n).

A pair is an event and a row that was at risk at its time and outlived it (Harrell et al. 1982).
Rows enter and leave the risk set in order of time, so each event asks how much of the weight in a
prefix of those changes has a lower prediction. All the questions are answered together, one bit of
the prediction's rank at a time, as in a wavelet matrix (Claude and Navarro 2012).
"""

from collections.abc import Iterator

import numpy as np

from sklbias._typing import Array
from sklbias.cohort._cohort import Cohort
from sklbias.numerics._sums import Spans
from sklbias.numerics._ties import tie_groups

# Weights within this factor of each other can be added and taken away with no harm.
_SAFE_RANGE = 1e4


def count_pairs(
    cohort: Cohort, predicted: Array, as_event: Array, as_survivor: Array
) -> tuple[float, float]:
    """Return the weight of the concordant pairs, with ties as halves, and of all pairs.

    A pair weighs ``as_event`` of its event times ``as_survivor`` of its other row.
    """
    rank = tie_groups(predicted)[1]
    late = np.flatnonzero(cohort.first_at_risk)
    # Going back in time, a row joins at the last time that it outlives and leaves before its entry.
    until = np.r_[cohort.time_index + ~cohort.event, cohort.first_at_risk[late]]
    order = np.argsort(-until)
    ranks = np.r_[rank, rank[late]][order]

    events = np.flatnonzero(cohort.event)
    events = events[np.argsort(rank[events])]  # neighbours then read the same parts of memory
    prefix = len(until) - np.cumsum(np.bincount(until))[cohort.time_index[events]]
    weight, concordant = as_event[events], np.zeros(len(events))
    for part in _parts(as_survivor):
        changes = np.r_[part, -part[late]][order]
        lower, tied, total = _prefix_weights(ranks, changes, prefix, rank[events])
        concordant += total - lower - tied / 2
    outlived = Spans(cohort.first_at_risk, until[: len(cohort)], len(cohort.unique_times))
    total = outlived.at_risk(as_survivor)[cohort.time_index[events]]
    return float(weight @ concordant), float(weight @ total)


def _parts(weight: Array) -> Iterator[Array]:
    """Split weights of very different sizes into parts whose running sums are exact."""
    least, n_bits = weight.min(), 51 - len(weight).bit_length()
    while (largest := np.abs(weight).max()) > _SAFE_RANGE * least > 0:
        unit = 2.0 ** (np.ceil(np.log2(largest)) - n_bits)
        part = np.round(weight / unit) * unit
        yield part
        weight = weight - part
    yield weight


def _prefix_weights(
    ranks: Array, weight: Array, stop: Array, asked: Array
) -> tuple[Array, Array, Array]:
    """The weight in each ``[:stop]`` of a lower rank than asked, of the same rank, and in all."""
    total = _from_zero(weight)[stop]
    start, lower = np.zeros_like(stop), np.zeros(len(stop))
    for bit in reversed(range(int(ranks.max()).bit_length())):
        is_zero, asks_one = ranks & (1 << bit) == 0, asked & (1 << bit) > 0
        zeros = _from_zero(is_zero)
        order = np.r_[np.flatnonzero(is_zero), np.flatnonzero(~is_zero)]
        ranks, weight = ranks[order], weight[order]
        summed, first, last = _from_zero(weight[: zeros[-1]]), zeros[start], zeros[stop]
        lower += asks_one * (summed[last] - summed[first])
        start = np.where(asks_one, zeros[-1] + start - first, first)
        stop = np.where(asks_one, zeros[-1] + stop - last, last)
    summed = _from_zero(weight)
    return lower, summed[stop] - summed[start], total


def _from_zero(values: Array) -> Array:
    return np.r_[0, np.cumsum(values)]
