"""The score test of a trend in the rate of onsets, with the distribution of times left free."""

import numpy as np

from sklbias._typing import Array
from sklbias.cohort._cohort import Cohort
from sklbias.solvers._npmle.vardi import solve_vardi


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
