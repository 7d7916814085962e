"""The Hessian of Vardi's likelihood, and the choice of the times that may carry mass."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg.lapack import dpttrf, dpttrs

from sklbias._typing import Array
from sklbias.numerics._sums import tail_sums


@dataclass(frozen=True)
class Curvature:
    """Minus the Hessian at given masses, which is tridiagonal in their tail sums."""

    of_masses: Array
    of_tails: Array

    @classmethod
    def at(cls, masses: Array, events: Array, censored: Array) -> "Curvature":
        of_masses = np.divide(events, masses**2, out=np.zeros_like(events), where=events > 0)
        return cls(of_masses, censored / tail_sums(masses) ** 2)

    def factor(self, free: Array) -> tuple[Array, Array]:
        """``D`` and the subdiagonal of ``L`` in ``L D L'``, the matrix in the free tail sums."""
        edge = self.of_masses if len(free) == len(self.of_masses) else self.of_masses[free]
        diagonal = pool(self.of_tails, free) + edge
        diagonal[1:] += edge[:-1]
        if len(free) == 1:
            return diagonal, np.zeros(0)
        return dpttrf(diagonal, -edge[:-1], overwrite_d=True, overwrite_e=True)[:2]

    def solver(self, free: Array) -> Callable[[Array], Array]:
        """Factor the matrix on the ``free`` positions, which must include the last."""
        pivots, multipliers = self.factor(free)
        if len(free) == 1:
            return lambda gradient: gradient / pivots

        def solve(gradient: Array) -> Array:
            tails = gradient.copy()
            tails[1:] -= gradient[:-1]
            tails = dpttrs(pivots, multipliers, tails, overwrite_b=True)[0]
            tails[:-1] -= tails[1:]
            return tails

        return solve

    def feasible_step(
        self,
        masses: Array,
        gradient: Array,
        free: Array,
        may_vanish: Array | None = None,
        normal: Array | None = None,
    ) -> tuple[Array, Array]:
        """Take Newton's step, sending to zero the masses that it would make negative.

        By default only masses with no event ``may_vanish``. Given a ``normal``, the step is at
        right angles to it. Returns the step, and the positions that are still free.
        """
        if may_vanish is None:
            may_vanish = np.append(self.of_masses[:-1] == 0, False)
        step, residual = np.zeros_like(masses), gradient
        while True:
            at, solve = slice(None) if len(free) == len(masses) else free, self.solver(free)
            step[at] = solve(residual[at])
            if normal is not None:
                across = solve(normal[at])
                step[at] -= across * (normal @ step / (normal[at] @ across))
            negative = may_vanish[at] & (step[at] < -masses[at])
            if not negative.any() or (normal is not None and not normal[free[~negative]].any()):
                return step, free
            step[at] = np.where(negative, -masses[at], 0)
            free = free[~negative]
            residual = gradient - np.cumsum(self.of_tails * tail_sums(step))


def worst_violators(excess: Array, support: Array) -> Array:
    """Find the largest positive ``excess`` between each two neighbours in ``support``."""
    outside = excess > 0
    outside[support] = False
    candidates = np.flatnonzero(outside)
    return best_of_each_stretch(candidates, excess[candidates], support)


def best_of_each_stretch(candidates: Array, values: Array, support: Array) -> Array:
    """Of the sorted candidates between each two neighbours in ``support``, keep the largest."""
    if len(candidates) == 0:
        return candidates
    is_first = np.r_[True, np.diff(np.searchsorted(support, candidates)) > 0]
    largest = np.maximum.reduceat(values, np.flatnonzero(is_first))
    return candidates[values == largest[np.cumsum(is_first) - 1]]


def pool(values: Array, positions: Array) -> Array:
    """Move each value on to the next of ``positions``."""
    if len(positions) == len(values):
        return values
    return np.add.reduceat(values, np.concatenate(([0], positions[:-1] + 1)))
