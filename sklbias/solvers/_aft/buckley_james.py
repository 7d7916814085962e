"""Least squares with each censored residual replaced by its expectation (Buckley and James 1979).

With centred covariates, residuals ``e = log(Y) - x @ coef`` and ``m(e) = E(error | error > e)``,

    sum_j x_j * (e_j if j is an event, else m(e_j))  =  0.

``m`` comes from the NPMLE of the residuals: Vardi's under length bias (Ning, Qin and Shen 2011),
which needs neither entry times nor the censoring distribution. Under left truncation each row
subtracts ``m`` at its entry (Lai and Ying 1994). The usual iteration can cycle because the
equation has jumps; on a grid of smoothed residuals it has none, and has a root.

With delayed entry it can still have cliffs: an event that is alone in its risk set has a hazard of
1 wherever the least part of it falls. If the search stalls, it turns to the same equation written
as a log-rank one with weights ``m(e) - e`` (Ritov 1990), to which such an event adds nothing.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from sklbias._typing import Array
from sklbias.solvers._aft.entries import observed_spells
from sklbias.solvers._aft.pilot import Pilot
from sklbias.solvers._aft.rank import ResidualRiskSets
from sklbias.solvers._aft.residual_grid import ResidualGrid, sums_above, sums_below
from sklbias.solvers._aft.root import Root, find_root
from sklbias.solvers._npmle.vardi import solve_vardi

_NUDGE = 1e-4
# The steps after which a search has stalled. Few that converge take half as many.
_PATIENCE = 25
# A risk set of this many subjects counts half.
_FEW = 10


def solve_buckley_james(pilot: Pilot, start: Array, *, tol: float, max_iter: int) -> Root:
    """Find the root, as a point of ``pilot``."""

    def solve(value: Callable[[Array], Array], steps: int) -> Root:
        def equation(point: Array) -> tuple[Array, Callable[[], Array]]:
            here, nudges = value(point), _NUDGE * np.eye(len(point))
            return here, lambda: np.transpose([value(point + to) - here for to in nudges]) / _NUDGE

        return find_root(equation, start, pilot.design.matrix, tol=tol, max_iter=steps, rough=True)

    if pilot.cohort.sampling.uniform_entry:
        return solve(_by_imputation(pilot, _VardiErrors(pilot)), max_iter)
    errors = _ProductLimitErrors(pilot)
    first = solve(_by_imputation(pilot, errors), min(max_iter, _PATIENCE))
    if first.converged or first.flat or max_iter <= _PATIENCE:
        return first
    second = solve(errors.weighted_rank, max_iter - _PATIENCE)
    return replace(second, n_iter=_PATIENCE + second.n_iter)


def _by_imputation(
    pilot: Pilot, errors: "_VardiErrors | _ProductLimitErrors"
) -> Callable[[Array], Array]:
    cohort, matrix = pilot.cohort, pilot.design.matrix
    weight = cohort.weight / (cohort.weight @ cohort.event)
    starts = cohort.sampling.risk_starts(cohort)
    entry = None if starts is None else pilot.standardize(starts)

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

    return value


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
        self._spells = observed_spells(pilot)
        self._bandwidth, self._wide_bandwidth = pilot.bandwidth, pilot.wide_bandwidth
        self._few = _FEW / (pilot.cohort.weight @ pilot.cohort.event)

    def survival(self, point: Array, residual: Array) -> tuple[ResidualGrid, Array]:
        risk_sets = ResidualRiskSets(self._spells, point, self._bandwidth, cover_censored=True)
        # No step of the curve may be so deep that what follows it is lost to rounding.
        return risk_sets.grid, np.exp(-sums_below(np.minimum(risk_sets.hazard, 1)))

    def weighted_rank(self, point: Array) -> Array:
        """The equation's other form.

        Any weights leave its mean at 0. These fade out the time and the hazard where few are at
        risk, much as Lai and Ying trim them, so that no gap and no lone event makes them leap.
        """
        risk_sets = ResidualRiskSets(self._spells, point, self._wide_bandwidth, cover_censored=True)
        filled = risk_sets.at_risk / (risk_sets.at_risk + self._few)
        survival = np.exp(-np.minimum(sums_below(risk_sets.hazard * filled), 600))
        area = sums_above(survival * filled) * risk_sets.grid.step
        return risk_sets.weighted_value(area / survival)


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
