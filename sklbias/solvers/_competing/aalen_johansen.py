"""Aalen and Johansen's cumulative incidence, with its infinitesimal jackknife.

With ``a_k`` the share of those at risk who end in cause ``k`` at a time, and ``a`` their sum,

    F_k(t) = sum over s <= t of  S(s-) a_k(s),    S(t) = product over s <= t of  (1 - a(s)).
"""

from collections.abc import Iterator

import numpy as np

from sklbias._typing import Array
from sklbias.cohort._cohort import Cohort
from sklbias.numerics._ties import count_up_to
from sklbias.solvers._npmle.product_limit import survivors


class AalenJohansen:
    """For the cause at one position, from informative rows that are left-truncated or unbiased."""

    def __init__(self, cohort: Cohort, cause: int) -> None:
        self.cohort, self.is_own = cohort, cohort.cause == cause
        surviving = survivors(cohort)
        self.at_risk = np.maximum(cohort.event_counts + surviving, np.finfo(float).tiny)
        self.hazard = cohort.event_counts / self.at_risk
        self.own = np.bincount(cohort.time_index, cohort.weight * self.is_own) / self.at_risk
        self.kept = np.where(self.hazard > 0, surviving / self.at_risk, 1.0)
        self.reaching = np.r_[1.0, np.cumprod(self.kept)[:-1]]
        #: After 0, 1, ... of the distinct times.
        self.curve = np.r_[0.0, np.cumsum(self.reaching * self.own)]

    def incidence(self, times: Array) -> Array:
        return np.minimum(self.curve[count_up_to(self.cohort.unique_times, times)], 1)

    def influences(self, times: Array) -> Iterator[Array]:
        """For each time, the derivative of the incidence in the weight of each row."""
        cohort = self.cohort
        # An event of this cause adds what reached it. One of any cause takes from all that follows.
        adds = self.reaching / self.at_risk
        takes = np.divide(1 / self.at_risk, self.kept, out=0 * adds, where=self.kept > 0)
        by_event = np.array([takes * self.curve[1:], takes])
        expected = by_event * self.hazard
        expected[0] += adds * self.own
        expected = np.pad(expected.cumsum(axis=1), ((0, 0), (1, 0)))
        first, last = cohort.first_at_risk, cohort.time_index
        seen = by_event[:, last] * cohort.event
        seen[0] += adds[last] * self.is_own
        on_entry, in_all = expected[:, first], seen - expected[:, last + 1]
        for passed in count_up_to(cohort.unique_times, times):
            so_far = np.where(last < passed, in_all, -expected[:, [passed]]) + on_entry
            yield (so_far[0] - self.curve[passed] * so_far[1]) * (first < passed)
