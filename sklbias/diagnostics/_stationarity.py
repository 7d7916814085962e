"""Whether a cohort's entry times are clearly not as its sampling has them.

Onsets are stationary if and only if a subject's times before entry, ``A``, and after it, ``V``,
are exchangeable (Asgharian, Wolfson and Zhang 2006).
``V`` is censored and ``A`` is not, so a comparison counts only if its smaller side is seen to end.
"""

from collections.abc import Iterator

import numpy as np
from scipy.special import betainc, ndtr

from sklbias._typing import Array
from sklbias.cohort._cohort import Cohort
from sklbias.fits._findings import Finding
from sklbias.numerics._design import row_blocks
from sklbias.numerics._rounding import resolution
from sklbias.numerics._ties import TIE_TOLERANCE
from sklbias.sampling._base import has_follow_up
from sklbias.solvers._npmle.vardi import solve_vardi

_FALSE_ALARM_RATE = 1e-3
# A coin this close to fair is no cause for alarm, however many rows show it.
_NEARLY_FAIR = 0.52
# Scores that a length-biased cohort passes less than once in a thousand, by the direction of the
# trend. Most of that goes to growth, which is what real cohorts show.
_CLEAR_TREND = {1: 3.25, -1: 3.8}
_MOST_ROWS_FOR_TREND = 20_000
_N_CUTOFFS = 20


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
    step = _rounding_step(cohort, entry)
    pvalue, too_early = _sign_bound(cohort, entry, step, _NEARLY_FAIR)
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
        leans = direction * _sign_score(cohort, entry + slack, 0.5 + direction * 0.02) > 0.8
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


def trend_score(cohort: Cohort, entry: Array) -> float:
    """A standard normal score under length bias, positive if onsets have been growing.

    With a growth of ``r``, the cohort is length-biased on the clock ``(1 - exp(-r t)) / r``. The
    slope and curvature of the profile likelihood at ``r = 0`` come from three of Vardi's fits.
    """
    groups = np.zeros(len(cohort), dtype=int) if cohort.groups is None else cohort.groups
    spread = np.sqrt(cohort.weight @ (entry - np.average(entry, weights=cohort.weight)) ** 2)
    step = min(0.5 / spread, 1 / cohort.unique_times[-1]) if spread else 0.0
    growths = np.array([-step, 0, step])
    profile = -growths * (cohort.weight @ entry)
    for members in (cohort.take(groups == group) for group in np.unique(groups)):
        times, counts = members.unique_times, (members.event_counts, members.censored_counts)
        for k, growth in enumerate(growths):
            clock = -np.expm1(-growth * times) / growth if growth else times
            cost = members.weight.sum() * clock
            profile[k] += solve_vardi(*counts, cost, tol=1e-7, max_iter=50).log_likelihood
    curvature = 2 * profile[1] - profile[0] - profile[2]
    return float((profile[2] - profile[0]) / 2 / np.sqrt(curvature)) if curvature > 1e-3 else 0.0


def _rounding_step(cohort: Cohort, entry: Array) -> float:
    """The coarsest step in which the times, the entries or the follow-ups were recorded."""
    longest, columns = cohort.unique_times[-1], (cohort.unique_times, entry, cohort.time - entry)
    return float(max(resolution(column, longest) for column in columns) + TIE_TOLERANCE * longest)


def _sign_score(cohort: Cohort, entry: Array, chance: float) -> float:
    """The normal score of the number with ``A`` the smaller, if each is so with that ``chance``."""
    entry_first, event_first = _signs(cohort, entry, 0.0)[:, -1]
    total = entry_first + event_first
    return float((entry_first - chance * total) / np.sqrt(max(total, 1) / 4))


def _sign_bound(cohort: Cohort, entry: Array, step: float, fair: float) -> tuple[float, bool]:
    """Bound the p-value of a sign test of each subject's own ``A`` and ``V``.

    Given ``min(A, V)``, which of the two is the smaller is a fair coin, however censoring varies
    from subject to subject. The signs are counted up to each of a ladder of cutoffs on that
    minimum, and a binomial tail with chance ``fair`` is multiplied by the number of looks. Entries
    are first moved one step of rounding in the direction that weakens the evidence.

    Returns the bound, and whether the evidence is of entries that are too early.
    """
    entry_first, event_first = _signs(cohort, entry, step)
    early = _binomial_tail(entry_first, event_first, fair)
    entry_first, event_first = _signs(cohort, entry, -step)
    late = _binomial_tail(event_first, entry_first, fair)
    return 2 * _N_CUTOFFS * min(early, late), early < late


def _signs(cohort: Cohort, entry: Array, shift: float) -> Array:
    """The weight whose minimum is ``A``, and the weight whose minimum is an event, by cutoff.

    Every entry is first made later by ``shift``.
    """
    counts = np.zeros(2 * _N_CUTOFFS)
    for rows in row_blocks(len(entry), 4):
        before, after = entry[rows] + shift, cohort.time[rows] - entry[rows] - shift
        # The cutoffs fall by factors of sqrt(2); the offset keeps them off round numbers.
        shorter = np.minimum(before, after)
        shorter *= 1.01 * 2 ** (_N_CUTOFFS / 2) / cohort.unique_times[-1]
        rung = np.frexp(np.square(np.maximum(shorter, 1, out=shorter), out=shorter))[1] - 1
        ends_first = after <= before
        code = np.minimum(rung, _N_CUTOFFS - 1) + _N_CUTOFFS * ends_first
        seen = cohort.weight[rows] * (cohort.event[rows] | ~ends_first)
        counts += np.bincount(code, seen, 2 * _N_CUTOFFS)
    return np.cumsum(counts.reshape(2, -1), axis=1)


def _binomial_tail(heads: Array, tails: Array, chance: float) -> float:
    seen = heads > 0
    return float(betainc(heads[seen], tails[seen] + 1, chance).min(initial=1))
