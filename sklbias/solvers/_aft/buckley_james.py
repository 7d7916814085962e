"""Least squares with each censored residual replaced by its expectation (Buckley and James 1979).

With centred covariates, residuals ``e = log(Y) - x @ coef`` and ``m(e) = E(error | error > e)``,

    sum_j x_j * (e_j if j is an event, else m(e_j))  =  0.

``m`` comes from the NPMLE of the residuals: Vardi's under length bias (Ning, Qin and Shen 2011),
which needs neither entry times nor the censoring distribution. Under left truncation each row
subtracts ``m`` at its entry (Lai and Ying 1994). The usual iteration can cycle because the
equation has jumps; on a grid of smoothed residuals it has none, and has a root.
"""

from collections.abc import Callable

import numpy as np

from sklbias._typing import Array
from sklbias.solvers._aft.entries import observed_entries
from sklbias.solvers._aft.pilot import Pilot
from sklbias.solvers._aft.rank import RiskSets, Spells
from sklbias.solvers._aft.residual_grid import ResidualGrid, sums_above, sums_below
from sklbias.solvers._aft.root import Root, find_root
from sklbias.solvers._npmle.vardi import solve_vardi

_NUDGE = 1e-4


def solve_buckley_james(pilot: Pilot, start: Array, *, tol: float, max_iter: int) -> Root:
    """Find the root, as a point of ``pilot``."""
    cohort, matrix = pilot.cohort, pilot.design.matrix
    weight = cohort.weight / (cohort.weight @ cohort.event)
    biased = cohort.sampling.uniform_entry
    errors = _VardiErrors(pilot) if biased else _ProductLimitErrors(pilot)
    entry = None if biased or cohort.entry is None else pilot.standardize(cohort.entry)

    def value(point: Array) -> Array:
        shift = matrix @ point
        imputed = pilot.residual - shift
        if entry is None and cohort.event.all():
            return -(weight * imputed) @ matrix
        expected = _conditional_mean(*errors.survival(point, imputed), imputed.max())
        imputed = np.where(cohort.event, imputed, expected(imputed))
        if entry is not None:
            imputed -= expected(entry - shift)
        return -(weight * imputed) @ matrix

    def equation(point: Array) -> tuple[Array, Callable[[], Array]]:
        here, nudges = value(point), _NUDGE * np.eye(len(point))
        return here, lambda: np.column_stack([value(point + to) - here for to in nudges]) / _NUDGE

    return find_root(equation, start, matrix, tol=tol, max_iter=max_iter, rough=True)


def _conditional_mean(grid: ResidualGrid, survival: Array, last: float) -> Callable[[Array], Array]:
    """``m``, with the mass beyond the ``last`` residual placed on it."""
    area = sums_above(survival) * grid.step
    points = grid.points
    area -= np.interp(last, points, area)

    def expected(residuals: Array) -> Array:
        residuals = np.maximum(residuals, points[grid.margin])
        placed = grid.place(residuals, np.zeros(len(residuals)))
        beyond, outliving = placed.read(np.stack([area, survival]))
        return residuals + beyond / np.maximum(outliving, 1e-300)

    return expected


class _ProductLimitErrors:
    """The survival curve of the errors on a grid, from the hazard of the residuals at risk."""

    def __init__(self, pilot: Pilot) -> None:
        self._spells = Spells.of(pilot, observed_entries(pilot.cohort))
        self._bandwidth = pilot.bandwidth

    def survival(self, point: Array, residual: Array) -> tuple[ResidualGrid, Array]:
        risk_sets = RiskSets(self._spells, point, self._bandwidth, cover_censored=True)
        # No step of the curve may be so deep that what follows it is lost to rounding.
        return risk_sets.grid, np.exp(-sums_below(np.minimum(risk_sets.hazard, 1)))


class _VardiErrors:
    """The survival curve of the errors on a grid, by Vardi's NPMLE, each starting from the last."""

    def __init__(self, pilot: Pilot) -> None:
        self._pilot = pilot
        self._last: tuple[Array, Array] | None = None

    def survival(self, point: Array, residual: Array) -> tuple[ResidualGrid, Array]:
        pilot, cohort = self._pilot, self._pilot.cohort
        grid = ResidualGrid(residual, pilot.bandwidth)
        # A censored row may end on its own point of the grid, which reaches half a step below it.
        placed = grid.place(residual, -grid.step / 2 * ~cohort.event)
        share = cohort.weight / cohort.weight.sum()
        counts = placed.counts(share * [cohort.event, ~cohort.event])
        events, censored = np.where(counts > 1e-14, counts, 0)
        used = np.flatnonzero(events + censored)
        points = grid.points[used]
        cost = np.exp(np.maximum(pilot.spread * (points - points[-1]), -200))
        start = None if self._last is None else np.interp(points, *self._last)
        fit = solve_vardi(events[used], censored[used], cost, tol=1e-11, max_iter=50, start=start)
        self._last = points, fit.masses
        masses = np.zeros(grid.size)
        masses[used] = fit.masses
        return grid, sums_above(masses)
