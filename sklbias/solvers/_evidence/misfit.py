"""Whether a smooth baseline has the shape of the data.

Over any stretch of time, the events observed are set against those that the fit expects of the rows
at risk, each from its own entry. Their difference is a sum of martingale residuals, so the test
assumes nothing of entry. It ignores that the fit was made to these rows, which is conservative.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import chdtrc, xlogy

from sklbias._typing import Array
from sklbias.cohort._cohort import Cohort
from sklbias.numerics._ties import TIE_TOLERANCE
from sklbias.solvers._evidence.rows import scattered, spread_rows

# In a large cohort everything is significant, so a misfit must also move survival by this much.
_LEVEL, _LARGE_GAP = 0.01, 0.02
# Enough to find a gap of that size. With fewer events than this, no test has power.
MOST_ROWS, _LEAST_EVENTS = 20_000, 20
# Bins end at these quantiles of the events, and at some of all times, to split stretches with none.
_EVENT_LEVELS = np.r_[0.01, 0.03, np.linspace(0.07, 0.93, 14), 0.97, 0.99]
_TIME_LEVELS = np.array([0.25, 0.5, 0.75, 0.9, 0.97])
# The stretches overlap. By simulation, they are worth at most this many independent tests a bin.
_LOOKS_PER_BIN = 2
# A row is followed until it has met this much hazard, so that no outlier passes for the baseline.
_MOST_HAZARD = 5.0
# A resample draws 98% of subjects at most this often, so a weight up to it may be just one subject.
_MOST_DRAWS = 3


@dataclass(frozen=True)
class Misfit:
    """The stretch of time, ``start`` to ``stop``, in which a fit is most clearly far off.

    ``observed`` and ``expected`` are its events. ``gap`` is the error that they imply in the chance
    of surviving it, and ``pvalue`` allows for the search over stretches.
    """

    pvalue: float = 1.0
    gap: float = 0.0
    start: float = 0.0
    stop: float = 0.0
    observed: float = 0.0
    expected: float = 0.0

    @property
    def is_clear(self) -> bool:
        """Whether the misfit is both significant and large."""
        return self.pvalue < _LEVEL and self.gap > _LARGE_GAP


def baseline_misfit(
    cohort: Cohort, predict: Callable[[Array], Any], costly: bool = False
) -> Misfit:
    """Compare informative rows with a fit. ``predict`` takes positions to their distributions.

    Fewer rows are read if those are ``costly``, as a density ratio's are: each is an integral.
    """
    rows = spread_rows(len(cohort), MOST_ROWS // 4 if costly else MOST_ROWS)
    some, scale = cohort.take(rows), cohort.weight.sum() / cohort.weight[rows].sum()
    start, weight = _risk_starts(some), some.weight
    at_risk = some.time > start * (1 + TIE_TOLERANCE)
    subjects = _subjects(some)
    if subjects @ (some.event & at_risk) < _LEAST_EVENTS:
        return Misfit()
    edges = _edges(some.take(at_risk), start[at_risk].min())
    if len(edges) < 3:
        return Misfit()
    predicted, span = predict(rows), np.c_[np.minimum(start, some.time), some.time]
    at_edges, at_ends = predicted.cumulative_hazard(edges), predicted.cumulative_hazard(span)
    first = np.minimum(at_ends[:, :1], 1e6)
    last = np.minimum(at_ends[:, 1:], first + _MOST_HAZARD)
    counted = some.event & at_risk & (last == at_ends[:, 1:])[:, 0]
    met = np.clip(at_edges, first, last)
    bins = np.searchsorted(edges, some.time)

    def up_to_edges(values: Array) -> Array:
        return np.cumsum(np.bincount(bins, values, len(edges) + 1))[:-1]

    observed, expected = up_to_edges(weight * counted), weight @ met
    exposure = weight @ np.clip(edges, span[:, :1], span[:, 1:])
    # The hazard of a typical row in a bin is its expected events over the mean number at risk.
    per_event = np.diff(edges) / np.maximum(np.diff(exposure), 1e-300)
    seen, fitted = (np.r_[0, np.cumsum(per_event * np.diff(each))] for each in (observed, expected))

    low, high = np.triu_indices(len(edges), 1)
    squares = weight**2 / subjects
    sums = np.array([observed, expected, squares @ met, exposure, up_to_edges(weight * at_risk)])
    observed, expected, variance, exposure, exits = np.maximum(sums[:, high] - sums[:, low], 1e-300)
    # Whoever leaves within a step of rounding was at risk for an unknown part of it.
    variance = variance * _copies(some) + (expected * some.step / 4 * exits / exposure) ** 2
    deviance = 2 * (xlogy(observed, observed / expected) - observed + expected)
    deviance *= expected / variance
    gaps = np.abs(np.exp(seen[low] - seen[high]) - np.exp(fitted[low] - fitted[high]))
    worst = np.argmax(np.where(gaps > _LARGE_GAP, deviance, -1 / (1 + deviance)))
    return Misfit(
        float(min(chdtrc(1, max(deviance[worst], 0)) * _LOOKS_PER_BIN * (len(edges) - 1), 1)),
        float(gaps[worst]),
        float(edges[low[worst]]),
        float(edges[high[worst]]),
        float(observed[worst] * scale),
        float(expected[worst] * scale),
    )


def _risk_starts(cohort: Cohort) -> Array:
    """A row that is seen after the step in which it entered has outlived half of that step."""
    if cohort.entry is None:
        return _stand_in_entries(cohort)
    rounded = cohort.lattice.divides(cohort.time - cohort.entry, cohort.weight)
    return cohort.entry + rounded * (cohort.entry > 0) * cohort.step / 2


def _stand_in_entries(cohort: Cohort) -> Array:
    """Given a whole time, the sampling says how its entry is spread, whatever the covariates.

    That is not so of a censored time, so such a cohort is given no time at risk, and no test.
    """
    if not cohort.sampling.favours_long:
        return np.zeros(len(cohort))
    if not cohort.event.all():
        return cohort.time
    grid, shares = np.r_[0, cohort.unique_times], np.empty(len(cohort))
    shares[np.argsort(cohort.time, kind="stable")] = scattered(len(cohort))
    length = cohort.sampling.length
    entry = np.interp(shares * length(cohort.time), length(grid), grid)
    return entry if cohort.incident is None else entry * ~cohort.incident


def _edges(cohort: Cohort, first: float) -> Array:
    """Bins that end between recorded times. Rounding blurs the first step, so it is left out."""
    times, edges = cohort.unique_times, []
    between = np.r_[(times[:-1] + times[1:]) / 2, times[-1]]
    if cohort.step:
        between = cohort.lattice.unrounded(times)
        first = max(first, float(cohort.lattice.unrounded(np.array(cohort.step))))
    everyone = cohort.event_counts + cohort.censored_counts
    for counts, levels in ((cohort.event_counts, _EVENT_LEVELS), (everyone, _TIME_LEVELS)):
        edges.append(between[np.searchsorted(np.cumsum(counts), (levels + 1e-9) * counts.sum())])
    return np.unique(np.maximum(np.r_[first, *edges, between[-1]], first))


def _subjects(cohort: Cohort) -> Array:
    """How many independent subjects each row stands for, allowing that this may be a resample.

    Where times come in steps, different subjects have equal rows, and whole weights count them.
    On an exact clock a row is one subject, whether it is weighted or repeated.
    """
    if not cohort.step or (cohort.weight % 1).any():
        return np.ones(len(cohort))
    return np.maximum(cohort.weight / _MOST_DRAWS, 1)


def _copies(cohort: Cohort) -> float:
    """What repeated rows add to a variance. On an exact clock, no other events are tied."""
    if cohort.step:
        return 1.0
    time, weight = cohort.time[cohort.event], cohort.weight[cohort.event]
    key = time if cohort.entry is None else time + np.pi * cohort.entry[cohort.event]
    totals = np.bincount(np.unique(key, return_inverse=True)[1], weight)
    return float(totals @ totals / (weight @ weight))
