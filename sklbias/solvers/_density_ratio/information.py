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
from sklbias.solvers._density_ratio.likelihood import Point
from sklbias.solvers._npmle.active_set import Curvature, worst_violators

_MOST_STEPS = 500


@dataclass(frozen=True)
class _MassBlock:
    """An approximate inverse in the free masses, and the step of those that go to zero."""

    solve: Callable[[Array], Array]
    vanishing: Array
    pins_scale: bool


class Information:
    """Minus the Hessian at ``point``, with the slopes confined to the columns of ``free``."""

    def __init__(self, point: Point, free: Array | None = None) -> None:
        hazards = point.likelihood.hazards
        self._point, self._size = point, len(point.masses)
        self._masses = _vardi_block(point) if hazards is None else _hazard_block(point, hazards)
        slopes = point.normalisers.slope_information() + point.likelihood.problem.penalty
        curvature, axes = np.linalg.eigh(slopes if free is None else free.T @ slopes @ free)
        axes = axes if free is None else free @ axes
        self._slopes = axes / np.maximum(curvature, 1e-14) @ axes.T

    @property
    def vanishing(self) -> Array:
        """The step that takes to zero the masses that should have none."""
        return self._masses.vanishing

    def precondition(self, gradient: Array) -> Array:
        masses, slopes = gradient[: self._size], gradient[self._size :]
        return np.concatenate([self._masses.solve(masses), self._slopes @ slopes])

    def times(self, direction: Array) -> Array:
        product = self._point.information_times(direction)
        if self._masses.pins_scale:  # the likelihood itself is flat in the scale of the masses
            cost = self._point.cost
            product[: self._size] += cost * (cost @ direction[: self._size])
        return product

    def solve(self, target: Array, accuracy: float) -> tuple[Array, Array, bool]:
        """Return the solution, its residual, and whether it reached the relative accuracy.

        It stops early at a direction of negative curvature, with a solution that still climbs.
        """
        solution, residual = np.zeros_like(target), target.copy()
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
            smoothed = self.precondition(residual)
            previous, size = size, residual @ smoothed
            direction = smoothed + size / previous * direction
        return solution, residual, False


def _vardi_block(point: Point) -> _MassBlock:
    likelihood, size = point.likelihood, len(point.masses)
    to_pooled = point.cost / likelihood.length
    pooled, gradient = point.masses * to_pooled, point.gradient[:size] / to_pooled
    curvature = Curvature.at(pooled, likelihood.events, likelihood.censored)
    positive = np.flatnonzero(point.masses > 0)
    free = np.sort(np.r_[positive, worst_violators(gradient, positive)], kind="stable")
    if not likelihood.events[free[:-1]].all():
        _, free = curvature.feasible_step(pooled, gradient, free)
    solve_free, scale = curvature.solver(free), to_pooled[free]

    def solve(target: Array) -> Array:
        result = np.zeros(size)
        result[free] = solve_free(target[free] / scale) / scale
        return result

    vanishing = -point.masses
    vanishing[free] = 0
    return _MassBlock(solve, vanishing, pins_scale=True)


def _hazard_block(point: Point, hazards: Array) -> _MassBlock:
    """Invert in the log-odds of the hazards, where Kaplan-Meier's information is diagonal."""
    passing = 1 - hazards
    information = point.likelihood.events * passing
    variance = np.divide(1, information, out=np.zeros_like(passing), where=information > 0)

    def solve(target: Array) -> Array:
        by_log = target * point.masses
        odds = (by_log - hazards * tail_sums(by_log)) * variance
        return (odds - np.cumsum(hazards * odds)) * point.masses

    return _MassBlock(solve, np.zeros_like(hazards), pins_scale=False)
