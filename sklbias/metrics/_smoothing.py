"""The likelihood of new rows, with the predicted masses spread into a density.

The bins come from the training targets alone, so scores compare across all models that share
a ``sampling``. The density is flat within a bin and exponential past the last edge. Where long
times are favoured it is the sampled density that is smoothed, since the rows are drawn from that.
"""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial.laguerre import laggauss
from scipy.special import exp1

from sklbias._typing import Array
from sklbias.cohort._cohort import Cohort
from sklbias.distributions._base import Distributions
from sklbias.metrics._known_causes import match_causes
from sklbias.numerics._integrals import distinct_edges
from sklbias.numerics._sums import tail_sums
from sklbias.numerics._ties import count_up_to
from sklbias.sampling._onsets import OnsetRate

# The clock's grid cuts each cell of the rate of onsets into this many.
_PARTS = 8
_NODES, _WEIGHTS = laggauss(24)


@dataclass(frozen=True)
class Bins:
    """Bins ``(edges[k], edges[k + 1]]``, the scale of the tail, and the floor under each mass."""

    edges: Array
    tail_scale: float
    floor: float


def subjects(cohort: Cohort, weight: Array | None = None) -> Array:
    """The rows' weights, or sums of them. Those below 1 are relative: they shrink no cohort."""
    return (cohort.weight if weight is None else weight) * max(1, len(cohort) / cohort.weight.sum())


def choose_bins(cohort: Cohort) -> Bins:
    """Put 10 to 20 bins at quantiles of the event times, and fewer if there are few events."""
    times = cohort.unique_times
    counts = cohort.event_counts if cohort.event.any() else cohort.censored_counts
    counts, weight = subjects(cohort, counts), subjects(cohort)
    cumulative = np.cumsum(counts)
    total = cumulative[-1]
    n_bins = int(max(2, min(total / 3, np.clip(np.sqrt(total), 10, 20))))
    levels = total * np.arange(1, n_bins) / n_bins * (1 - 1e-10)
    inner = np.unique(times[np.searchsorted(cumulative, levels)])
    typical = (inner[-1] - times[0]) / len(inner) or np.ptp(times) or abs(times[0]) or 1.0
    origin = 0.0 if times[0] > 0 else times[0] - typical

    start = inner[-1]
    if cohort.sampling.delays_risk:
        start = np.maximum(cohort.require_entry("Left truncation"), start)
    lived = weight @ np.maximum(cohort.time - start, 0)
    ended = counts[times > inner[-1]].sum()
    # One made-up event keeps the scale finite and positive, whatever the tail holds.
    tail_scale = (lived + typical) / (ended + 1)
    return Bins(np.r_[origin, inner], float(tail_scale), float(1 / (weight.sum() + 1)))


def smoothed_log_likelihood(predicted: Distributions, cohort: Cohort, bins: Bins) -> Array:
    """The log-likelihood of each row, which is always finite."""
    last = max(bins.edges[-1] + 3 * bins.tail_scale, cohort.time.max())
    result = log_cause_shares(predicted, cohort, np.r_[bins.edges, last], bins.floor)
    prevalent = cohort.sampling.prevalent(cohort)
    for kind, of_kind in ((~prevalent, _from_entry), (prevalent, _prevalent)):
        if kind.all():
            result += of_kind(predicted, cohort, bins)
        elif len(rows := np.flatnonzero(kind)):
            result[rows] += of_kind(predicted.take(rows), cohort.take(rows), bins)
    return result


def log_cause_shares(predicted: Distributions, cohort: Cohort, edges: Array, floor: float) -> Array:
    """The log share of the hazard in its bin that each event's cause has, if both name causes."""
    result = np.zeros(len(cohort))
    if predicted.causes is None or cohort.cause is None or cohort.causes is None:
        return result
    matches = match_causes(predicted.causes, cohort)
    where = count_up_to(edges[1:], cohort.time, strictly=True)
    if not len(
        rows := np.flatnonzero(cohort.event & cohort.informative & (where < len(edges) - 1))
    ):
        return result
    low, high = edges[where[rows]], edges[where[rows] + 1]
    own, labels = predicted.take(rows), predicted.causes
    hazards = [own.of_cause(k).hazard_since(low, high[:, None]) for k in range(len(labels))]
    met = np.clip(np.hstack(hazards), 1e-300, 1e300)
    share = (met * matches[cohort.cause[rows]]).sum(axis=1) / met.sum(axis=1)
    result[rows] = np.log((1 - floor) * share + floor / len(labels))
    return result


def _from_entry(predicted: Distributions, cohort: Cohort, bins: Bins) -> Array:
    masses = _bin_masses(predicted.survival(bins.edges[1:]), bins)
    ends = (term(masses, cohort.time, bins) for term in (_log_density, _log_survival))
    result = np.where(cohort.event, *ends)
    if cohort.entry is not None:
        result -= _log_survival(masses, cohort.entry, bins)
    return np.where(cohort.informative, result, 0.0)


def _prevalent(predicted: Distributions, cohort: Cohort, bins: Bins) -> Array:
    """``h(A)`` times ``g / H`` at an event, or its integral from a censored time.

    ``g`` is the sampled density. Under length bias ``h`` is 1 and ``H(t)`` is ``t``.
    """
    onsets, inner, scale = cohort.sampling.onsets, bins.edges[1:], bins.tail_scale
    with np.errstate(invalid="ignore", divide="ignore"):
        # A row that could never have been recruited is given the shortest times.
        masses = _bin_masses(np.nan_to_num(onsets.sampled_survival(predicted, inner)), bins)
    result = _log_density(masses, cohort.time, bins)

    censored = ~cohort.event
    masses, time = masses[censored], cohort.time[censored]
    past = np.maximum(time, inner[-1])
    tail = masses[:, -1] * _scaled_exp1(past / scale) / scale
    if onsets.is_steady:
        result, log_rates = result - np.log(cohort.time), np.zeros(1)
        spans = np.log(inner) - np.log(np.clip(time[:, None], bins.edges[:-1], inner))
    else:
        clock = Clock(onsets, bins.edges, bins.floor)
        result -= np.log(clock.length(cohort.time))
        log_rates = clock.log_entry_rates(cohort.entry, cohort.time)
        left = np.r_[np.inf, clock.spans(inner, inner[-1])]
        spans = np.clip(clock.spans(time, inner[-1])[:, None], left[1:], left[:-1]) - left[1:]
        tail *= clock.tail_ratio(past, scale)
    body = (masses[:, :-1] * spans) @ (1 / np.diff(bins.edges))
    with np.errstate(divide="ignore"):
        log_tail = np.log(tail) - (past - inner[-1]) / scale
        result[censored] = np.logaddexp(np.log(np.maximum(body, 0)), log_tail)
    return result + log_rates


class Clock:
    """``H``, linear on a fine grid. A share ``floor`` is spread evenly, so no row is impossible."""

    def __init__(self, onsets: OnsetRate, edges: Array, floor: float) -> None:
        coarse = np.r_[0.0, distinct_edges(onsets.edges[onsets.edges > 0], edges[edges > 0])]
        fine = np.linspace(coarse[:-1], coarse[1:], _PARTS, endpoint=False).T.ravel()
        grid = np.r_[fine, coarse[-1], 1e12 * coarse[-1]]
        ends = np.array([edges[-1], grid[-2]])
        means = onsets.length(ends) / ends
        self._onsets, self._share, self._even = onsets, 1 - floor, floor * means[means > 0][0]
        lengths = np.maximum.accumulate(np.maximum(onsets.length(grid), 0))
        self._grid, self._lengths = grid, self._share * lengths + self._even * grid

    def length(self, times: Array) -> Array:
        return np.interp(times, self._grid, self._lengths)

    def log_entry_rates(self, entry: Array | None, time: Array) -> Array:
        """``log h(entry)``, or of the mean rate up to ``time`` where that is not known."""
        mean = self.length(time) / time
        if entry is None:
            return np.log(mean)
        rate = self._share * self._onsets.rate(entry) + self._even
        return np.log(np.where(np.isfinite(rate) & (rate > 0), rate, mean))

    def spans(self, times: Array, end: float) -> Array:
        """The integral of ``1 / H`` from each of some positive times up to ``end``, or else 0."""
        knots = np.append(self._grid[(self._grid > 0) & (self._grid < end)], end)
        later = tail_sums(np.append(self._span(knots[:-1], knots[1:]), 0.0))
        times = np.minimum(times, end)
        following = np.searchsorted(knots, times)
        return self._span(times, knots[following]) + later[following]

    def _span(self, start: Array, stop: Array) -> Array:
        first = self.length(start)
        rise = np.maximum(self.length(stop) / first - 1, 1e-300)
        return (stop - start) / first * (np.log1p(rise) / rise)

    def tail_ratio(self, times: Array, scale: float) -> Array:
        """The mean of ``1 / H(t)`` over that of ``1 / t``, at an exponential wait after a time."""
        distinct, index = np.unique(times, return_inverse=True)
        points = distinct[:, None] + scale * _NODES
        return ((1 / self.length(points)) @ _WEIGHTS / ((1 / points) @ _WEIGHTS))[index]


def _bin_masses(outliving: Array, bins: Bins) -> Array:
    masses = np.c_[np.ones(len(outliving)), outliving]
    masses[:, :-1] -= outliving
    np.maximum(masses, 0, out=masses)
    masses *= 1 - bins.floor
    masses += bins.floor / masses.shape[1]
    return masses


def _locate(times: Array, bins: Bins) -> Array:
    return count_up_to(bins.edges[1:], times, strictly=True)


def _log_density(masses: Array, times: Array, bins: Bins) -> Array:
    where = _locate(times, bins)
    widths = np.r_[np.diff(bins.edges), bins.tail_scale]
    decay = np.maximum(times - bins.edges[-1], 0) / bins.tail_scale
    return np.log(masses[np.arange(len(times)), where] / widths[where]) - decay


def _log_survival(masses: Array, times: Array, bins: Bins) -> Array:
    rows, where = np.arange(len(times)), _locate(times, bins)
    passed = np.clip((times - bins.edges[where]) / np.r_[np.diff(bins.edges), np.inf][where], 0, 1)
    later = (masses @ np.tri(masses.shape[1], k=-1))[rows, where]
    decay = np.maximum(times - bins.edges[-1], 0) / bins.tail_scale
    return np.log(later + (1 - passed) * masses[rows, where]) - decay


def _scaled_exp1(x: Array) -> Array:
    """``exp(x) * E1(x)``, by its continued fraction where the factors would overflow."""
    values, index = np.unique(x, return_inverse=True)
    small = np.minimum(values, 500)
    fraction = 1 / (values + 1 - 1 / (values + 3 - 4 / (values + 5)))
    return np.where(values < 500, np.exp(small) * exp1(small), fraction)[index]
