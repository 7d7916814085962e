"""Vardi's (1989) likelihood for length-biased, censored times, by an active-set Newton method.

With ``S`` the tail sums of masses ``q >= 0`` on the distinct times, the problem is

    maximise  sum(events * log(q)) + sum(censored * log(S)) - sum(cost * q).

``cost = n * time`` gives the NPMLE, with ``q`` the population masses over their mean. A linear
constraint on the masses only changes ``cost``. The problem is concave, and ``q`` is optimal if and
only if ``events / q + cumsum(censored / S) <= cost`` at every time, once ``cost @ q = n``.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg.lapack import dpttrf, dpttrs

from sklbias._typing import Array
from sklbias.solvers._sums import tail_sums

_EM_SWEEPS = 3


@dataclass(frozen=True)
class VardiFit:
    """A solution, scaled to ``cost @ masses = n``.

    ``log_likelihood`` leaves out the cost term; it is within ``n * gap`` of its maximum.
    """

    masses: Array
    log_likelihood: float
    gap: float
    n_iter: int


@dataclass(frozen=True)
class Curvature:
    """Minus the Hessian at given masses, which is tridiagonal in their tail sums."""

    of_masses: Array
    of_tails: Array

    @classmethod
    def at(cls, masses: Array, events: Array, censored: Array) -> "Curvature":
        return cls(_divide(events, masses**2), censored / tail_sums(masses) ** 2)

    def solver(self, free: Array) -> Callable[[Array], Array]:
        """Factor the matrix on the ``free`` positions, which must include the last."""
        edge = self.of_masses[free]
        diagonal = _pool(self.of_tails, free) + edge
        diagonal[1:] += edge[:-1]
        if len(free) == 1:
            return lambda gradient: gradient / diagonal
        pivots, multipliers, _ = dpttrf(diagonal, -edge[:-1], overwrite_d=True, overwrite_e=True)

        def solve(gradient: Array) -> Array:
            tails = gradient.copy()
            tails[1:] -= gradient[:-1]
            tails = dpttrs(pivots, multipliers, tails, overwrite_b=True)[0]
            tails[:-1] -= tails[1:]
            return tails

        return solve

    def feasible_step(self, masses: Array, gradient: Array, free: Array) -> tuple[Array, Array]:
        """Take Newton's step, sending to zero the masses with no event that it would make negative.

        Returns the step, and the positions that are still free.
        """
        may_vanish = self.of_masses == 0
        may_vanish[-1] = False
        step, residual = np.zeros_like(masses), gradient
        while True:
            step[free] = self.solver(free)(residual[free])
            negative = may_vanish[free] & (masses[free] + step[free] < 0)
            if not negative.any():
                return step, free
            step[free] = np.where(negative, -masses[free], 0)
            free = free[~negative]
            residual = gradient - np.cumsum(self.of_tails * tail_sums(step))


def worst_violators(excess: Array, support: Array) -> Array:
    """Find the largest positive ``excess`` between each two neighbours in ``support``."""
    outside = excess > 0
    outside[support] = False
    candidates = np.flatnonzero(outside)
    if len(candidates) == 0:
        return candidates
    stretch = np.searchsorted(support, candidates)
    is_first = np.r_[True, np.diff(stretch) > 0]
    values = excess[candidates]
    largest = np.maximum.reduceat(values, np.flatnonzero(is_first))
    return candidates[values == largest[np.cumsum(is_first) - 1]]


def solve_vardi(
    events: Array,
    censored: Array,
    cost: Array,
    *,
    tol: float,
    max_iter: int,
    start: Array | None = None,
) -> VardiFit:
    """Maximise the likelihood until the optimality condition holds to a relative ``tol``.

    Every time must have an event or a censored row, and ``cost`` must be positive.
    """
    n, unit = events.sum() + censored.sum(), cost.max()
    events, censored, cost = events / n, censored / n, cost / unit
    required = events > 0
    required[-1] = True
    support = np.flatnonzero(required if start is None else required | (start > 0))
    problem = _Problem(events[support], _pool(censored, support), cost[support])
    masses = problem.first_guess(None if start is None else start[support])

    for n_iter in range(1, max_iter + 1):
        masses = masses / (problem.cost @ masses)
        tails = np.repeat(tail_sums(masses), np.diff(support, prepend=-1))
        gain = np.cumsum(censored / tails)
        gain[support] += _divide(problem.events, masses)
        excess = gain / cost - 1
        gap = float(excess.max())
        if gap <= tol or n_iter == max_iter:
            break
        gain -= cost
        gain[excess <= max(tol, 1e-4 * gap) / 2] = 0
        grown = np.sort(np.r_[support[masses > 0], worst_violators(gain, support)], kind="stable")
        if not np.array_equal(grown, support):
            masses, support = _spread(masses, support, len(cost))[grown], grown
            problem = _Problem(events[support], _pool(censored, support), cost[support])
        masses = problem.improve(masses)

    log_likelihood = n * (problem.objective(masses) + 1 + np.log(n / unit))
    return VardiFit(_spread(masses * (n / unit), support, len(cost)), log_likelihood, gap, n_iter)


@dataclass(frozen=True)
class _Problem:
    """The problem on a subset of the times, with counts that sum to 1."""

    events: Array
    censored: Array
    cost: Array

    def objective(self, masses: Array) -> float:
        log_masses = np.log(masses, out=np.zeros_like(masses), where=self.events > 0)
        log_tails = np.log(tail_sums(masses))
        return float(self.events @ log_masses + self.censored @ log_tails - self.cost @ masses)

    def sweep(self, masses: Array) -> Array:
        """One step of Vardi's EM algorithm."""
        return (self.events + masses * np.cumsum(self.censored / tail_sums(masses))) / self.cost

    def first_guess(self, start: Array | None) -> Array:
        if start is not None and start.min() > 0:
            return start
        masses = (self.events + self.censored) / self.cost
        if start is not None and start.any():
            masses = np.where(start > 0, start / (self.cost @ start), masses)
        for _ in range(_EM_SWEEPS):
            masses = self.sweep(masses)
        return masses

    def improve(self, masses: Array) -> Array:
        """One Newton step with a line search, or an EM step where that fails."""
        gradient = _divide(self.events, masses) + np.cumsum(self.censored / tail_sums(masses))
        gradient -= self.cost
        curvature = Curvature.at(masses, self.events, self.censored)
        step, _ = curvature.feasible_step(masses, gradient, np.arange(len(masses)))
        # A mass that must stay positive shrinks to q / (1 - step / q), which cannot cross zero.
        bend = _divide(np.maximum(-step, 0) * (self.events > 0), masses)
        bend[-1] = max(-step[-1], 0) / masses[-1]
        before = self.objective(masses)
        for length in 0.5 ** np.arange(20):
            trial = np.maximum(masses + length * step / (1 + length * bend), 0)
            if self.objective(trial) >= before - 1e-14 * (1 + abs(before)):
                return trial
        return self.sweep(masses)


def _divide(numerator: Array, denominator: Array) -> Array:
    return np.divide(numerator, denominator, out=np.zeros_like(numerator), where=numerator > 0)


def _pool(values: Array, positions: Array) -> Array:
    """Move each value on to the next of ``positions``."""
    if len(positions) == len(values):
        return values
    return np.add.reduceat(values, np.r_[0, positions[:-1] + 1])


def _spread(values: Array, positions: Array, size: int) -> Array:
    result = np.zeros(size)
    result[positions] = values
    return result
