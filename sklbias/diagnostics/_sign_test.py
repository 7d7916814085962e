"""A sign test of each subject's time before entry, ``A``, against the time after it, ``V``.

Onsets are stationary if and only if the two are exchangeable (Asgharian, Wolfson and Zhang 2006).
``V`` is censored and ``A`` is not, so a comparison counts only if its smaller side is seen to end.
"""

import numpy as np
from scipy.special import betainc

from sklbias._typing import Array
from sklbias.cohort._cohort import Cohort
from sklbias.numerics._design import row_blocks
from sklbias.numerics._rounding import resolution
from sklbias.numerics._ties import TIE_TOLERANCE

_N_CUTOFFS = 20


def rounding_step(cohort: Cohort, entry: Array) -> float:
    """The coarsest step in which the times, the entries or the follow-ups were recorded."""
    longest, columns = cohort.unique_times[-1], (cohort.unique_times, entry, cohort.time - entry)
    return float(max(resolution(column, longest) for column in columns) + TIE_TOLERANCE * longest)


def sign_score(cohort: Cohort, entry: Array, chance: float) -> float:
    """The normal score of the number with ``A`` the smaller, if each is so with that ``chance``."""
    entry_first, event_first = _signs(cohort, entry, 0.0)[:, -1]
    total = entry_first + event_first
    return float((entry_first - chance * total) / np.sqrt(max(total, 1) / 4))


def sign_bound(cohort: Cohort, entry: Array, step: float, fair: float) -> tuple[float, bool]:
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
