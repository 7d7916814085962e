"""Whether a cohort's entry times are clearly not as its sampling has them."""

from collections.abc import Iterator

import numpy as np
from scipy.special import ndtr

from sklbias._typing import Array
from sklbias.cohort._cohort import Cohort
from sklbias.diagnostics._sign_test import rounding_step, sign_bound, sign_score
from sklbias.diagnostics._trend_test import trend_score
from sklbias.fits._findings import Finding
from sklbias.numerics._ties import TIE_TOLERANCE
from sklbias.sampling._base import has_follow_up

_FALSE_ALARM_RATE = 1e-3
# A coin this close to fair is no cause for alarm, however many rows show it.
_NEARLY_FAIR = 0.52
# Scores that a length-biased cohort passes less than once in a thousand, by the direction of the
# trend. Most of that goes to growth, which is what real cohorts show.
_CLEAR_TREND = {1: 3.25, -1: 3.8}
_MOST_ROWS_FOR_TREND = 20_000


def stationarity_findings(cohort: Cohort) -> Iterator[Finding]:
    """Whatever in the entry times contradicts the sampling. All rows must be informative."""
    sampling = cohort.sampling
    if cohort.entry is None or not (prevalent := sampling.prevalent(cohort)).any():
        return
    cohort = cohort.take(prevalent)
    entry, weight = cohort.require_entry(repr(sampling)), cohort.weight
    if (weight % 1).any():
        # These are no counts, but survey weights: the evidence is that of Kish's effective size.
        cohort = cohort.with_weight(weight * min(weight.sum() / (weight @ weight), 1))
    if sampling.fits_rate:
        yield from _unmarked_incident_rows(cohort, entry)
    elif sampling.is_steady and (found := _contradiction(cohort, entry)):
        yield Finding(
            "stationarity",
            f"This cohort does not look length-biased: {found[0]}. The estimates are then biased. "
            'Fit with sampling="left-truncated", which assumes nothing of entry; '
            "sklbias.inference.compare_samplings then shows what an assumption would buy.",
            found[1],
        )


def _contradiction(cohort: Cohort, entry: Array) -> tuple[str, float | None] | None:
    """What is wrong, and the p-value of the test that shows it."""
    varied = len(cohort.unique_times) >= 5 and cohort.weight.sum() >= 8
    if varied and np.ptp(entry) <= TIE_TOLERANCE * cohort.unique_times[-1]:
        return f"every subject enters at time {entry[0]:g}", None
    if not has_follow_up(cohort):
        return None
    step = rounding_step(cohort, entry)
    pvalue, too_early = sign_bound(cohort, entry, step, _NEARLY_FAIR)
    if pvalue >= _FALSE_ALARM_RATE:
        if not (score := _clear_trend(cohort, entry, step)):
            return None
        pvalue, too_early = float(2 * ndtr(-abs(score))), score > 0
    return f"too {'many' if too_early else 'few'} subjects enter soon after onset", pvalue


def _clear_trend(cohort: Cohort, entry: Array, step: float) -> float:
    """The normal score of a trend, positive if onsets grew; 0 unless it is clear.

    The likelihood's test is the more powerful, but censoring that goes with survival can mislead
    it. So the signs, which nothing misleads, must lean the same way. Both allow for the worst that
    rounding can have done: more if entries may have been rounded down and times up, which leaves
    no row with the two equal.
    """
    if len(cohort) > _MOST_ROWS_FOR_TREND or cohort.weight.sum() < 20:
        return 0
    rounded_alike = np.any(cohort.time <= entry * (1 + TIE_TOLERANCE))
    for direction, critical in _CLEAR_TREND.items():
        slack = direction * step * (0.25 if rounded_alike or direction < 0 else 0.75)
        leans = direction * sign_score(cohort, entry + slack, 0.5 + direction * 0.02) > 0.8
        if leans and direction * (score := trend_score(cohort, entry + slack)) > critical:
            return score
    return 0


def _unmarked_incident_rows(cohort: Cohort, entry: Array) -> Iterator[Finding]:
    """No smooth rate of onsets gives far more entries at 0 than in each step just after it."""
    at_zero = cohort.weight @ (entry == 0)
    if at_zero < max(10, 0.05 * cohort.weight.sum()):
        return
    steps, position = np.unique(entry[entry > 0], return_inverse=True)
    if len(steps) and at_zero > 10 + 8 * np.bincount(position, cohort.weight[entry > 0])[:3].max():
        yield Finding(
            "stationarity",
            f"{at_zero / cohort.weight.sum():.0%} of the subjects enter at exactly 0, which no "
            f"smooth rate of onsets explains, so {cohort.sampling!r} is biased. If they were "
            "followed from onset, say so with make_target(..., incident=entry == 0); otherwise "
            'use sampling="left-truncated".',
        )
