"""Whether an interval for a step curve overlooks events from a time when few had entered.

A standard error counts the events that were seen. If entries start slowly, much hazard may pass
before any is likely to be, and the curve is then both too high and too sure of itself.
"""

from collections.abc import Iterator

import numpy as np

from sklbias._typing import Array
from sklbias.cohort._cohort import Cohort
from sklbias.diagnostics._weak_links import advise_condition, time_since
from sklbias.fits._findings import Finding
from sklbias.numerics._ties import count_up_to
from sklbias.sampling._base import weight_of_one
from sklbias.solvers._npmle.product_limit import survivors

# The first events give the early rate. More of them tell whether it is rising, by a one-sided test
# at 5%, in which case little was missed. With fewer than the last number, all intervals are wide.
_FOR_RATE, _FOR_RISE, _RISING, _LEAST_EVENTS = 10, 60, 1.645, 20


def sparse_start(
    cohort: Cohort, given: float = -np.inf, until: float = np.inf
) -> Iterator[Finding]:
    """Doubt the curve of informative rows from ``given`` to ``until``.

    The hazard that passes before one event is expected is set against the standard error of the
    cumulative hazard at the median event. Under steady onsets it is about 0.6 of that.
    """
    if not cohort.sampling.delays_risk:
        return
    if passed := int(count_up_to(cohort.unique_times, np.asarray(given, dtype=float))):
        cohort = cohort.take(cohort.time_index >= passed)
    unit = weight_of_one(cohort.weight)
    if cohort.weight @ cohort.event < _LEAST_EVENTS * unit:
        return
    seen = cohort.event_counts > 0
    events = cohort.event_counts[seen] / unit
    at_risk, so_far = events + survivors(cohort)[seen] / unit, np.cumsum(events)
    near, far, middle = np.searchsorted(so_far[:-1], [_FOR_RATE, _FOR_RISE, so_far[-1] / 2])
    times, entry = cohort.unique_times[seen][: far + 1], cohort.require_entry("Delayed entry")
    early = entry < times[-1]
    order = np.argsort(entry[early])
    entry, weight = np.maximum(entry[early][order], given), cohort.weight[early][order]

    def exposure(points: Array) -> Array:
        leaving = cohort.event_counts + cohort.censored_counts
        gone = time_since(cohort.unique_times, leaving, points)
        return np.maximum(time_since(entry, weight, points) - gone, 1e-300) / unit

    # At a constant rate, the events are spread evenly over the exposure.
    exposed = exposure(times)
    rise = events[:far] @ (1 + np.log(exposed[:far] / exposed[far]))
    if far == 0 or rise > _RISING * np.sqrt(so_far[far - 1]) or until <= entry[0]:
        return
    rate, grid = so_far[near] / exposed[near], np.sort(np.r_[entry, times])
    first_expected = float(np.interp(1 / rate, exposure(grid), grid))
    unseen = rate * (first_expected - entry[0])
    if unseen**2 > np.sum((events / at_risk**2)[: middle + 1]):
        yield Finding(
            "extrapolation",
            f"So few had entered before time {first_expected:.4g} that events then would hardly "
            f"have been seen. At the rate that follows, they would take {-np.expm1(-unseen):.0%} "
            "off the survival curve, which the limits do not allow for. "
            + advise_condition(cohort, first_expected),
        )
