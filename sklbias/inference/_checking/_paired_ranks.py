"""Comparisons of the time before entry, ``A``, with the time after it, ``V``.

Onsets are stationary if and only if the two are exchangeable (Asgharian, Wolfson and Zhang 2006).
``V`` is censored and ``A`` is not, so a comparison counts only if its smaller side is seen to end.
"""

import numpy as np

from sklbias._typing import Array
from sklbias.cohort._cohort import Cohort
from sklbias.numerics._sums import tail_sums
from sklbias.numerics._ties import tie_groups


def paired_ranks(cohort: Cohort, entry: Array) -> tuple[float, Array]:
    """Addona and Wolfson's (2006) statistic and each subject's influence on it, by one sort.

    The statistic is ``sum_ij [(V_j < A_i and j is an event) - (A_i < V_j)] / n``. Under
    stationarity the influence is the sum of a subject's mean comparisons as ``i`` and as ``j``.
    """
    n, weight = len(cohort), cohort.weight
    distinct, index = tie_groups(np.r_[entry, cohort.time - entry], np.r_[entry, cohort.time])
    before, after = index[:n], index[n:]
    share = weight / weight.sum()

    def below_and_above(position: Array, shares: Array) -> tuple[Array, Array]:
        at = np.bincount(position, shares, len(distinct))
        return np.cumsum(at) - at, tail_sums(at) - at

    entries_below, entries_above = below_and_above(before, share)
    as_entry = below_and_above(after, share * cohort.event)[0] - below_and_above(after, share)[1]
    as_follow_up = cohort.event * entries_above[after] - entries_below[after]
    return float(weight @ as_follow_up), as_entry[before] + as_follow_up
