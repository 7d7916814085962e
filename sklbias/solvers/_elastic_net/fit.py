"""The elastic net for a model with one score a row, or one for each of several links."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from sklbias._typing import Array
from sklbias.solvers._elastic_net.columns import Columns
from sklbias.solvers._elastic_net.loss import RowDerivatives, Sharpness
from sklbias.solvers._elastic_net.solver import ElasticNetProblem, NetFit


@dataclass(frozen=True)
class Net:
    """The penalty on the mean over ``n_subjects``, and when to stop."""

    columns: Columns
    n_subjects: float
    l1: float
    l2: float
    tol: float
    max_iter: int
    sharpness: Sharpness | None = None

    def scores(self, coef: Array) -> Array:
        """Of shape (n,) for coefficients of shape (p,), and (n, k) for (k, p)."""
        if coef.ndim == 1:
            return self.columns.times(coef)
        return np.column_stack([self.columns.times(each) for each in coef])

    def fit(self, total: Callable[[Array], tuple[Any, ...]], start: Array) -> NetFit:
        """``total`` gives the fields of :class:`RowDerivatives` for the sum over the subjects.

        It is last called at the scores of the result, so that it is left with their baseline.
        """
        shape = (self.columns.X.shape[0], *start.shape[:-1])
        last = np.full(shape, np.nan)

        def mean(score: Array) -> RowDerivatives:
            nonlocal last
            last = score.reshape(shape, order="F")
            terms, size = RowDerivatives(*total(last)), self.n_subjects
            gradient, curvature = (np.ravel(each, "F") / size for each in terms[1:3])
            product = (hessian := terms.hessian) and (lambda columns: hessian(columns) / size)
            return RowDerivatives(terms.loss / size, gradient, curvature, product)

        columns = self._stacked(len(start)) if start.ndim == 2 and len(start) > 1 else self.columns
        problem = ElasticNetProblem(columns, mean, self.l1, self.l2, self.sharpness)
        found = problem.solve(start.ravel(), tol=self.tol, max_iter=self.max_iter)
        coef = found.coef.reshape(start.shape) + 0.0
        if not np.array_equal(score := self.scores(coef), last):
            total(score)
        return NetFit(coef, found.n_iter, found.converged)

    def _stacked(self, n_links: int) -> Columns:
        """One copy of the rows and columns for each link, on a diagonal."""
        X, varies = self.columns.X, self.columns.spread > 0
        if sparse.issparse(X):
            stacked = sparse.block_diag([X.multiply(varies)] * n_links, format="csc")
        else:
            stacked = np.kron(np.eye(n_links), (X - self.columns.center) * varies)
        return Columns(stacked, np.ones(stacked.shape[0]))
