"""Steps that lower the penalty plus a quadratic model of the loss, in a working set of columns."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import LinearOperator, cg
from sklearn import config_context
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import ElasticNet, enet_path

from sklbias._typing import Array
from sklbias.solvers._elastic_net.columns import squares_about

_SWEEPS = 30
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
    l1: float
    l2: float

    def minimum(self) -> Array:
        """The step to the minimum, for columns few enough to factor their Hessian."""
        block = self.block.toarray() if sparse.issparse(self.block) else self.block
        matrix = block.T @ self.hessian(block)
        damping = self.l2 + _DAMPING * np.einsum("i,ij,ij->j", self.curvature, block, block)
        matrix[np.diag_indices_from(matrix)] += damping
        root = _cholesky(matrix)
        if not self.l1:
            return -linalg.cho_solve((root, False), self.gradient, check_finite=False)
        return _lasso(root, self.coef, self.gradient, self.l1) - self.coef

    def descend(self, row_gradient: Array, tol: float) -> Array:
        """A step of coordinate descent on weighted least squares, for any number of columns."""
        block, total, alpha = self.block, self.curvature.sum(), self.l1 + self.l2
        if sparse.issparse(block):
            indices, pointers = block.indices.astype(np.int32), block.indptr.astype(np.int32)
            block = sparse.csc_array((block.data, indices, pointers), block.shape)
        solver = ElasticNet(
            alpha / total, l1_ratio=self.l1 / alpha, max_iter=_SWEEPS, tol=tol, warm_start=True
        )
        solver.coef_ = self.coef.copy()
        with _stopping_short():
            solver.fit(block, block @ self.coef - row_gradient / self.curvature, self.curvature)
        return solver.coef_ - self.coef

    def within_signs(self, rtol: float) -> Array:
        """Newton's step by conjugate gradients. What it would take across 0 stops there."""
        block, transposed, size = self.block, self.block.T, len(self.coef)
        mean = self.curvature @ block / self.curvature.sum()
        diagonal = squares_about(block, self.curvature, mean) + self.l2
        ridge, scale = self.l2 + _DAMPING * diagonal, 1 / np.sqrt(diagonal)

        def times(step: Array) -> Array:
            return transposed @ self.hessian((block @ step)[:, None])[:, 0] + ridge * step

        operator = LinearOperator((size, size), lambda x: scale * times(scale * x), dtype=float)
        step, slope = np.zeros(size), self.gradient + self.l1 * np.sign(self.coef)
        limit = rtol * np.linalg.norm(scale * slope)
        for _ in range(5):
            step += scale * cg(operator, -scale * (slope + times(step)), atol=limit, maxiter=300)[0]
            crossed = (self.coef * (self.coef + step) < 0) & (self.l1 > 0)
            if not crossed.any():
                break
            step[crossed], scale[crossed] = -self.coef[crossed], 0
        return step


def _cholesky(matrix: Array) -> Array:
    """The upper factor, after raising the diagonal if rounding has left the matrix indefinite."""
    for shift in (0, 1e-9, 1e-6, 1e-3):
        try:
            return linalg.cholesky(matrix + shift * np.diag(np.diag(matrix)), check_finite=False)
        except linalg.LinAlgError:
            continue
    return np.diag(np.sqrt(np.maximum(np.abs(matrix).sum(axis=1), 1e-300)))


def _lasso(root: Array, start: Array, gradient: Array, l1: float) -> Array:
    """Minimise ``gradient @ step + |root @ step|^2 / 2 + l1 * |start + step|_1``.

    Coordinate descent finds which coefficients are 0, and a linear solve finishes the others.
    """
    root = np.asfortranarray(root)
    matrix, coef = root.T @ root, start.copy()
    target = root @ start - linalg.solve_triangular(root, gradient, trans="T", check_finite=False)
    options = {"l1_ratio": 1.0, "alphas": [l1 / len(coef)], "max_iter": _SWEEPS, "tol": 0.0}
    for _ in range(20):
        with _stopping_short():
            path = enet_path(
                root, target, coef_init=coef, precompute=False, check_input=False, **options
            )
        coef = path[1][:, 0]
        # The twin of a column that is in use is left with a rounding error.
        coef[np.abs(coef) * np.diag(matrix) < 1e-12 * l1] = 0
        for _ in range(10):
            used = np.flatnonzero(coef)
            if not len(used):
                break
            slope = (gradient + matrix @ (coef - start) + l1 * np.sign(coef))[used]
            factor = _cholesky(matrix[np.ix_(used, used)])
            step = -linalg.cho_solve((factor, False), slope, check_finite=False)
            overshoot = -step / coef[used]
            coef[used] += step / max(overshoot.max(), 1)
            if overshoot.max() <= 1:
                break
            coef[used[overshoot.argmax()]] = 0
        else:
            continue
        if np.all(np.abs(gradient + matrix @ (coef - start))[coef == 0] <= l1 * (1 + 1e-9)):
            break
    return coef


@contextmanager
def _stopping_short() -> Iterator[None]:
    """The sweeps are meant to end before they converge, which the solver judges for itself."""
    with warnings.catch_warnings(), config_context(skip_parameter_validation=True):
        warnings.filterwarnings("ignore", "Objective did not converge", ConvergenceWarning)
        yield
