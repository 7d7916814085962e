"""Solving with the information matrix of the full likelihood, by conjugate gradients.

The preconditioner is the exact information of a model in which the covariates have no effect,
which can be inverted in O(m). The iterations needed then depend on the strength of the effects,
and not on the number of rows or on the censoring.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from sklbias._typing import Array
from sklbias.numerics._sums import tail_sums
from sklbias.solvers._density_ratio.point import Point
from sklbias.solvers._density_ratio.problem import Support
from sklbias.solvers._npmle.active_set import Curvature, worst_violators

_MOST_STEPS = 500


@dataclass(frozen=True)
class _MassBlock:
    """An approximate inverse in a stratum's ``free`` masses. The others go to zero."""

    points: slice
    solve: Callable[[Array], Array]
    free: Array | slice


class FullInformation:
    """Minus the Hessian at ``point``, with the coefficients confined to the columns of ``free``."""

    def __init__(self, point: Point, free: Array | None = None) -> None:
        problem = point.likelihood.problem
        self._point, self._pins_scale = point, problem.cohort.sampling.favours_long
        make_block = _vardi_block if self._pins_scale else _hazard_block
        self._blocks = [make_block(point, stratum) for stratum in problem.strata]
        self._starts = np.array([stratum.points.start for stratum in problem.strata])
        self._sizes = np.diff(self._starts, append=len(point.masses))

        free = np.eye(problem.n_beta) if free is None else free
        beta = point.prevalent.beta_information() + point.incident.beta_information()
        beta = free.T @ (beta + problem.penalty) @ free
        # Censoring takes information away, and far from the maximum it may take all there is.
        observed = beta - free.T @ point.tails.beta_information() @ free
        is_safe = np.linalg.eigvalsh(observed - 0.05 * beta).min(initial=1) > 0
        self._beta = free @ _inverse(observed if is_safe else beta) @ free.T
        # A change of h is largely undone by the masses, so its block is the Schur complement.
        coupling = point.lengths.gradient.T * point.exposures[0]
        self._undoing = np.reshape([self._solve_masses(row) for row in coupling], coupling.shape)
        self._rates = _inverse(point.rate_information - self._undoing @ coupling.T)
        self._rate_costs = np.add.reduceat(coupling * point.masses, self._starts, axis=1)
        self._shares = np.add.reduceat(point.cost * point.masses, self._starts)

    @property
    def vanishing(self) -> Array:
        """The step that takes to zero the masses that should have none."""
        step = -self._point.masses
        for block in self._blocks:
            step[block.points][block.free] = 0
        return step

    def _solve_masses(self, target: Array) -> Array:
        return np.concatenate([block.solve(target[block.points]) for block in self._blocks])

    def precondition(self, gradient: Array) -> Array:
        masses, beta, rates = self._point.parts(gradient)
        solved = self._solve_masses(masses)
        if len(rates):
            rates = self._rates @ (rates - self._undoing @ masses)
            solved -= rates @ self._undoing
        return np.concatenate([solved, self._beta @ beta, rates])

    def times(self, direction: Array) -> Array:
        point = self._point
        product = point.information_times(direction)
        if self._pins_scale:  # the likelihood itself is flat in the scale of each stratum's masses
            (masses, _, rates), (by_mass, _, by_rate) = point.parts(direction), point.parts(product)
            scales = np.add.reduceat(point.cost * masses, self._starts) + rates @ self._rate_costs
            scales /= self._shares
            by_mass += point.cost * np.repeat(scales, self._sizes)
            by_rate += self._rate_costs @ scales
        return product

    def solve(
        self, target: Array, accuracy: float, *, overwrite: bool = False
    ) -> tuple[Array, Array, bool]:
        """Return the solution, its residual, and whether it reached the relative accuracy.

        It stops early at a direction of negative curvature, with a solution that leads uphill.
        If it may ``overwrite`` the target, that becomes the residual.
        """
        solution, residual = np.zeros_like(target), target if overwrite else target.copy()
        direction = self.precondition(residual)
        size = residual @ direction
        enough = size * accuracy**2
        for step in range(_MOST_STEPS):
            if size <= max(enough, 0):
                return solution, residual, True
            product = self.times(direction)
            curvature = direction @ product
            if not curvature > 0:
                return (solution if step else direction), residual, False
            solution += size / curvature * direction
            residual -= size / curvature * product
            del product
            smoothed = self.precondition(residual)
            previous, size = size, residual @ smoothed
            direction *= size / previous
            direction += smoothed
            del smoothed
        return solution, residual, False


def _inverse(information: Array) -> Array:
    curvature, axes = np.linalg.eigh(information)
    return axes / np.maximum(np.abs(curvature), 1e-14) @ axes.T


def _vardi_block(point: Point, stratum: Support) -> _MassBlock:
    own, likelihood = stratum.points, point.likelihood
    masses, events = point.masses[own], likelihood.events[own]
    prevalent, incident = point.exposures
    to_pooled = (
        prevalent[own] + incident[own] if isinstance(incident, np.ndarray) else prevalent[own]
    )
    pooled, gradient = masses * to_pooled, point.gradient[own] / to_pooled
    curvature = Curvature.at(pooled, events, likelihood.censored(stratum))
    free = np.flatnonzero(masses > 0)
    free = np.sort(np.r_[free, worst_violators(gradient, free)], kind="stable")
    if not events[free[:-1]].all():
        free = curvature.feasible_step(pooled, gradient, free)[1]
    solve_free, scale = curvature.solver(free), to_pooled[free]

    def solve(target: Array) -> Array:
        result = np.zeros(len(masses))
        result[free] = solve_free(target[free] / scale) / scale
        return result

    return _MassBlock(own, solve, free)


def _hazard_block(point: Point, stratum: Support) -> _MassBlock:
    """Invert in the log-odds of the hazards, where Kaplan-Meier's information is diagonal."""
    hazards, masses = stratum.hazards, point.masses[stratum.points]
    information = point.likelihood.events[stratum.points] * (1 - hazards)
    variance = np.divide(1, information, out=np.zeros_like(hazards), where=information > 0)

    def solve(target: Array) -> Array:
        by_log = target * masses
        odds = (by_log - hazards * tail_sums(by_log)) * variance
        return (odds - np.cumsum(hazards * odds)) * masses

    return _MassBlock(stratum.points, solve, slice(None))
