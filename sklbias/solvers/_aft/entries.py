"""When each row joins the risk sets of a rank equation: at one time, or spread over several.

Under length bias the observed entry ``A`` is noise: given ``Y`` and the event indicator, its
distribution depends on the censoring alone. Ning, Qin and Shen (2014, section 3.1) average over it.
Their second equation (section 3.2) keeps the events, at risk at time ``u`` with weight
``W(u) / W(Y)``, which is the distribution function of ``Y - A``. Both are evaluated here on the
original time scale, where censoring acts; the paper's rescaled times make them inconsistent.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from sklbias._typing import Array
from sklbias.cohort._cohort import Cohort
from sklbias.numerics._design import row_blocks
from sklbias.numerics._quadrature import gauss_legendre
from sklbias.numerics._sums import sums_by
from sklbias.solvers._aft.pilot import Pilot
from sklbias.solvers._censoring.curve import CensoringCurve, censoring_by_group
from sklbias.solvers._spline.rows import risk_starts

# Gauss-Legendre levels, which crowd where the cumulative hazard is steep. Their number is even, so
# that none is rational and can fall on a step of the censoring curve.
_LEVELS, _MASSES = gauss_legendre(12)

Groups = list[tuple[Array, CensoringCurve, list[slice]]]


@dataclass(frozen=True, eq=False)
class Spells:
    """Some ``rows`` at risk on the scale of the residuals; ``weight`` sums to 1 over the events.

    ``ends[0]`` holds the exits, of mass 1; the entries follow, with negative ``masses``. Where
    those were estimated, ``groups`` holds the rows of each censoring group, its curve, and the
    positions in ``rows`` of its events and of its censored rows.
    """

    cohort: Cohort
    rows: Array
    matrix: Array
    event: Array
    weight: Array
    ends: Array
    masses: Array
    groups: Groups

    @classmethod
    def of(cls, pilot: Pilot, rows: Array, ends: Array, masses: Array, groups: Groups) -> "Spells":
        """From the times of exit and entry, which are overwritten, and the entries' masses."""
        cohort, matrix = pilot.cohort, pilot.design.matrix.T.take(rows, axis=1).T
        for block in row_blocks(len(rows), len(ends)):
            ends[:, block] = pilot.standardize(ends[:, block], rows[block])
        weight = cohort.weight[rows] / (cohort.weight @ cohort.event)
        return cls(
            cohort, rows, matrix, cohort.event[rows], weight, ends, np.r_[1, -masses], groups
        )

    def influence(self, term: Callable[[int], Array], size: int) -> Array:
        """The effect of each subject on the mean of ``term(k)`` over entries, summed over rows.

        A subject moves the censoring curve, and with it the density of every row's follow-up,
        which is the curve itself for an event and its drops for a censored row.
        """
        influence = np.zeros((len(self.cohort), size))
        if not self.groups or self.cohort.event.all():
            return influence
        knots = np.empty((len(_LEVELS), len(self.rows)), dtype=np.intp)
        firsts = np.cumsum([0] + [2 * len(curve.knots) for _, curve, _ in self.groups])
        for first, (_, curve, parts) in zip(firsts, self.groups, strict=False):
            for event, part in zip((True, False), parts, strict=True):
                times = self.cohort.time[self.rows[part]]
                quantiles = list(curve.follow_up_quantiles(times, event, _LEVELS))
                knot = np.searchsorted(curve.knots, quantiles, "right") - 1
                knots[:, part] = first + 2 * knot + (not event)
        mean = sum(mass * term(k) for k, mass in enumerate(_MASSES))
        sums = np.zeros((firsts[-1], size))
        for k, mass in enumerate(_MASSES):
            sums += sums_by(knots[k], mass * (term(k) - mean), len(sums))
        for total, (rows, curve, _) in zip(np.split(sums, firsts[1:-1]), self.groups, strict=True):
            influence[rows] = curve.influence(total[::2], total[1::2])
        return influence


def with_exact_entries(cohort: Cohort) -> Cohort:
    """The same cohort, unless it has delayed entry on a coarse clock: then half a step later."""
    starts = risk_starts(cohort)
    return cohort if starts is None or starts is cohort.entry else replace(cohort, entry=starts)


def observed_spells(pilot: Pilot) -> Spells:
    """With the entries as recorded, or none if everyone was followed from onset."""
    cohort = pilot.cohort
    ends = np.array([cohort.time] if cohort.entry is None else [cohort.time, cohort.entry])
    return Spells.of(pilot, np.arange(len(cohort)), ends, np.ones(len(ends) - 1), [])


def expected_spells(pilot: Pilot, who: str, instead: str, *, events_only: bool) -> Spells:
    """With the entries of the first equation, or with ``events_only`` those of the second."""
    cohort = pilot.cohort
    size = np.count_nonzero(cohort.event | (not events_only))
    order, ends = np.empty(size, dtype=np.intp), np.empty((1 + len(_LEVELS), size))
    groups, stop = [], 0
    for members, curve in censoring_by_group(cohort, who, instead):
        ordered = members[np.argsort(cohort.time[members])]
        is_event, parts = cohort.event[ordered], []
        for event, chosen in [(True, is_event), (False, ~is_event & (not events_only))]:
            part = slice(stop, stop := stop + int(chosen.sum()))
            order[part] = ordered[chosen]
            ends[0, part] = times = cohort.time[order[part]]
            follow_ups = curve.follow_up_quantiles(times, event, _LEVELS)
            for entry, follow_up in zip(ends[1:], follow_ups, strict=True):
                entry[part] = follow_up if events_only else _before(times, follow_up)
            parts.append(part)
        groups.append((members, curve, parts))
    return Spells.of(pilot, order, ends, _MASSES, groups)


def _before(times: Array, follow_ups: Array) -> Array:
    """Whoever entered at onset has a follow-up that equals the time only up to rounding."""
    return np.where(follow_ups < times * (1 - 1e-10), times - follow_ups, 0)
