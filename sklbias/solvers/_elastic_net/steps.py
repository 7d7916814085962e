"""Steps that lower the penalty plus a quadratic model of the loss, in a working set of columns.

scikit-learn's coordinate descent would not do: it has one penalty for all columns, and it warns
when it stops short, which cannot be silenced safely on threads.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import LinearOperator, cg

from sklbias._typing import Array
from sklbias.solvers._elastic_net.columns import squares_about

# Proximal gradient steps need only tell which coefficients are 0, so they end once no sign has
# changed for a few. These counts were the fastest on correlated, wide and sparse designs.
_PROXIMAL_STEPS, _STEADY_STEPS, _MOST_ROUNDS = 40, 3, 20
# Keeps collinear columns solvable under a pure lasso. It shortens steps, and moves no optimum.
_DAMPING = 1e-10


@dataclass(frozen=True)
class Quadratic:
    """The model at ``coef``, for the columns ``block``. ``gradient`` includes the ridge."""

    block: Any
    coef: Array
    gradient: Array
    curvature: Array
    hessian: Callable[[Array], Array]
    l1: Array
    l2: Array

    def minimum(self) -> Array:
        """The step to the minimum, for columns few enough to factor their Hessian."""
        block = self.block.toarray() if sparse.issparse(self.block) else self.block
        matrix = block.T @ self.hessian(block)
        damping = self.l2 + _DAMPING * np.einsum("i,ij,ij->j", self.curvature, block, block)
        matrix[np.diag_indices_from(matrix)] += damping
        if not self.l1.any():
            return -_solve(matrix, self.gradient)
        coef, gradient, diagonal = self.coef, self.gradient, np.maximum(np.diag(matrix), damping)
        # Of copies, such as the two columns of a binary factor, the first takes the whole effect.
        alike = diagonal[:, None] + diagonal - 2 * np.abs(matrix) < 100 * _DAMPING * diagonal
        l1 = self.l1 * (1 + np.triu(alike & (self.l1[:, None] <= self.l1), 1).any(axis=0))
        for _ in range(_MOST_ROUNDS):
            if _would_enter(coef, gradient, l1):
                coef = _proximal_descent(matrix.dot, diagonal, coef, gradient, l1)
                gradient = self.gradient + matrix @ (coef - self.coef)
            coef, arrived = _newton_within_signs(matrix, coef, gradient, l1)
            gradient = self.gradient + matrix @ (coef - self.coef)
            if arrived and not _would_enter(coef, gradient, l1):
                break
        return coef - self.coef

    def descend(self) -> Array:
        """A step of proximal gradient descent, for any number of columns."""
        coef = _proximal_descent(self._times, self._diagonal, self.coef, self.gradient, self.l1)
        return coef - self.coef

    def within_signs(self, rtol: float) -> Array:
        """Newton's step by conjugate gradients. What it would take across 0 stops there."""
        size, scale = len(self.coef), 1 / np.sqrt(self._diagonal)
        operator = LinearOperator(
            (size, size), lambda x: scale * self._times(scale * x), dtype=float
        )
        step, gradient = np.zeros(size), self.gradient + self.l1 * np.sign(self.coef)
        limit = rtol * np.linalg.norm(scale * gradient)
        for _ in range(5):
            left = scale * (gradient + self._times(step))
            step -= scale * cg(operator, left, atol=limit, maxiter=300)[0]
            crossed = (self.coef * (self.coef + step) < 0) & (self.l1 > 0)
            if not crossed.any():
                break
            step[crossed], scale[crossed] = -self.coef[crossed], 0
        return step

    @cached_property
    def _diagonal(self) -> Array:
        mean = self.curvature @ self.block / self.curvature.sum()
        return squares_about(self.block, self.curvature, mean) + self.l2

    def _times(self, step: Array) -> Array:
        """The model's Hessian times a step."""
        by_row = self.hessian((self.block @ step)[:, None])[:, 0]
        return self.block.T @ by_row + (self.l2 + _DAMPING * self._diagonal) * step


def _would_enter(coef: Array, gradient: Array, l1: Array) -> bool:
    return bool(np.any((coef == 0) & (np.abs(gradient) > l1 * (1 + 1e-9))))


def _proximal_descent(
    times: Callable[[Array], Array], diagonal: Array, coef: Array, gradient: Array, l1: Array
) -> Array:
    """Accelerated proximal gradient steps, of a length that the curvature along them allows."""
    ahead, gradient_ahead, inverse_length = coef, gradient, 1.0
    n_taken = n_steady = 0
    for _ in range(_PROXIMAL_STEPS):
        scale = inverse_length * diagonal
        target = scale * ahead - gradient_ahead
        new = (target - np.minimum(np.maximum(target, -l1), l1)) / scale
        step = new - ahead
        change = times(step)
        if (excess := step @ change / (step @ (scale * step) + 1e-300)) > 1:
            inverse_length *= 1.3 * float(excess)
            continue
        momentum, new_gradient = n_taken / (n_taken + 3), gradient_ahead + change
        ahead = new + momentum * (new - coef)
        gradient_ahead = new_gradient + momentum * (new_gradient - gradient)
        n_steady = n_steady + 1 if np.array_equal(new * coef > 0, new + coef != 0) else 0
        coef, gradient, n_taken = new, new_gradient, n_taken + 1
        if n_steady == _STEADY_STEPS:
            break
        inverse_length *= 0.9
    return coef


def _newton_within_signs(
    matrix: Array, coef: Array, gradient: Array, l1: Array
) -> tuple[Array, bool]:
    """Move the coefficients in use, dropping those that reach 0; and whether they came to rest."""
    coef, gradient = coef.copy(), gradient + l1 * np.sign(coef)
    for _ in range(10):
        if not len(used := np.flatnonzero(coef)):
            return coef, True
        part = matrix[used][:, used]
        step = -_solve(part, gradient[used])
        overshoot = -step / coef[used] * (l1[used] > 0)
        if overshoot.max() <= 1:
            coef[used] += step
            return coef, True
        # The best of several lengths, down to that at which the first coefficient reaches 0.
        limits = overshoot.max() ** np.array([[0], [0.25], [0.5], [1]])
        steps = np.where(overshoot >= limits, -coef[used], step / limits)
        changes = steps @ part
        best = np.sum(steps * (gradient[used] + changes / 2), axis=1).argmin()
        coef[used] += steps[best]
        gradient[used] += changes[best]
    return coef, False


def _solve(matrix: Array, vector: Array) -> Array:
    """By Cholesky's factor, with the diagonal raised if rounding has left the matrix indefinite."""
    for shift in (0, 1e-9, 1e-6, 1e-3):
        raised = matrix + shift * np.diag(np.diag(matrix)) if shift else matrix
        *_, solution, failed = linalg.lapack.dposv(raised, vector)
        if not failed:
            return solution
    return vector / np.maximum(np.abs(matrix).sum(axis=1), 1e-300)
