"""When each row joins the risk sets of a rank equation: at one time, or spread over several.

Under length bias the observed entry ``A`` is noise: given ``Y`` and the event indicator, its
distribution depends on the censoring alone. Ning, Qin and Shen (2014, section 3.1) average over it.
Their second equation (section 3.2) keeps the events, at risk at time ``u`` with weight
``W(u) / W(Y)``, which is the distribution function of ``Y - A``. Both are evaluated here on the
original time scale, where censoring acts; the paper's rescaled times make them inconsistent.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from sklbias._typing import Array
from sklbias.solvers._censoring import censoring_by_group, curve_influence
from sklbias.solvers._sums import sums_by
from sklbias.target._cohort import Cohort

# Gauss-Legendre levels, which crowd where the cumulative hazard is steep. Their number is even, so
# that none is rational and can fall on a step of the censoring curve.
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(12)
_LEVELS, _MASSES = (_NODES + 1) / 2, _WEIGHTS / 2


@dataclass(frozen=True, eq=False)
class Entries:
    """Row ``j`` enters at ``times[j, k]`` with chance ``masses[k]``, if it is among ``rows``.

    ``follow_ups`` holds the quantiles of ``Y - A`` behind the times, if those were estimated.
    """

    cohort: Cohort
    rows: Array | slice
    times: Array
    masses: Array
    follow_ups: Array | None = None

    def influence(self, term: Callable[[int], Array], size: int) -> Array:
        """The effect of each subject on ``sum_k masses[k] * term(k)``, summed over ``rows``.

        A subject moves the censoring curve, and with it the density of every row's follow-up,
        which is the curve itself for an event and its drops for a censored row.
        """
        cohort = self.cohort
        influence = np.zeros((len(cohort), size))
        if self.follow_ups is None or cohort.event.all():
            return influence
        groups = list(censoring_by_group(cohort, "W"))
        sums = [np.zeros((2 * len(curve.knots), size)) for _, curve in groups]
        mean = sum(mass * term(column) for column, mass in enumerate(self.masses))
        excess = np.zeros_like(influence)
        for column, mass in enumerate(self.masses):
            excess[self.rows] = mass * (term(column) - mean)
            for total, (rows, curve) in zip(sums, groups, strict=True):
                knot = np.searchsorted(curve.knots, self.follow_ups[rows, column], "right") - 1
                total += sums_by(2 * knot + ~cohort.event[rows], excess[rows], len(total))
        for total, (rows, _) in zip(sums, groups, strict=True):
            influence[rows] = curve_influence(cohort.take(rows), total[::2], total[1::2])
        return influence


def observed_entries(cohort: Cohort) -> Entries:
    """The entries as recorded, or none if everyone was followed from onset."""
    times = np.empty((len(cohort), 0)) if cohort.entry is None else cohort.entry[:, None]
    return Entries(cohort, slice(None), times, np.ones(times.shape[1]))


def expected_entries(cohort: Cohort, who: str, instead: str, *, events_only: bool) -> Entries:
    """The entries of the first equation, or with ``events_only`` those of the second."""
    follow_ups = np.empty((len(cohort), len(_LEVELS)))
    for rows, curve in censoring_by_group(cohort, who, instead):
        follow_ups[rows] = curve.follow_up_quantiles(cohort.time[rows], cohort.event[rows], _LEVELS)
    if events_only:
        return Entries(cohort, np.flatnonzero(cohort.event), follow_ups, _MASSES, follow_ups)
    times = cohort.time[:, None] - follow_ups
    # Whoever entered at onset has a follow-up that equals the time only up to rounding.
    times[times < 1e-10 * cohort.time[:, None]] = 0
    return Entries(cohort, slice(None), times, _MASSES, follow_ups)
