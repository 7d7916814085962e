"""The partial likelihood of many columns that are mostly zero, such as the levels of a factor."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, cg

from sklbias._checks import check_size
from sklbias._typing import Array
from sklbias.numerics._design import Whitening, center_full_columns, find_whitening, is_thin
from sklbias.numerics._newton import Maximum
from sklbias.solvers._cox.partial import PartialLikelihood
from sklbias.solvers._cox.risk_sets import RiskSets
from sklbias.solvers._cox.rows import CoxRows

_MOST_ROUGH_STEPS = 12


def whitened_likelihood(
    rows: CoxRows, X: Any, offset: Array | None = None
) -> tuple[Whitening, PartialLikelihood]:
    """The likelihood in whitened coefficients, by whichever products suit ``X``."""
    if not sparse.issparse(X) and X.shape[1] >= 16 and np.count_nonzero(X) < 0.1 * X.size:
        X = sparse.csr_array(X)
    whitening = find_whitening(X, rows.cohort.weight, rows.strata)
    shift = 0.0 if offset is None else offset[rows.rows]
    if is_thin(X):
        return whitening, SparseLikelihood(rows, X, whitening.basis, shift)
    matrix = whitening.apply(X, rows.strata, rows.rows, "F")
    return whitening, PartialLikelihood(rows, matrix, shift)


class SparseLikelihood(PartialLikelihood):
    """The covariates are ``X @ basis``, which is never formed."""

    def __init__(self, rows: CoxRows, X: Any, basis: Array, offset: Array | float = 0.0) -> None:
        remedy = "Set alpha > 0 for a penalised fit, which needs none, or use fewer columns."
        check_size(len(rows.times), X.shape[1], "The means over the risk sets", remedy)
        X = sparse.csr_array(X)[rows.rows]
        super().__init__(rows, center_full_columns(X, X.mean(axis=0))[0].tocsc(), offset)
        self.basis, self._transposed = basis, self.matrix.T

    def scores(self, point: Array) -> Array:
        return self.matrix @ (self.basis @ point)

    def gradient(self, sets: RiskSets) -> Array:
        return self._in_coefficients(self.rows.event_weight - sets.expected)

    def information(self, sets: RiskSets) -> Array:
        return self.basis.T @ super().information(sets) @ self.basis

    def maximise(self, start: Array, *, tol: float, max_iter: int) -> Maximum:
        """Get near by steps that need no information matrix, and let exact steps finish."""
        point, sets, n_rough = start, self.risk_sets(start), 0
        while n_rough < min(_MOST_ROUGH_STEPS, max_iter - 1):
            gradient = self.gradient(sets)
            step = self._rough_step(sets, gradient)
            if not gradient @ step > max(tol / 2, 1e-13) ** 2:
                break
            least = sets.log_likelihood() - 1e-13 * abs(sets.log_likelihood())
            for length in 0.5 ** np.arange(6):
                with np.errstate(all="ignore"):
                    trial = self.risk_sets(point + length * step)
                if least <= trial.log_likelihood() < np.inf:
                    break
            else:
                break
            point, sets, n_rough = point + length * step, trial, n_rough + 1
        search = super().maximise(point, tol=tol, max_iter=max_iter - n_rough)
        return replace(search, n_iter=search.n_iter + n_rough)

    def _in_coefficients(self, by_row: Array) -> Array:
        return self._transposed @ by_row @ self.basis / self.total

    def _rough_step(self, sets: RiskSets, gradient: Array) -> Array:
        """Newton's step by conjugate gradients, the more exactly the nearer the maximum."""
        if (size := float(np.linalg.norm(gradient))) == 0:
            return gradient

        def times(step: Array) -> Array:
            return self._in_coefficients(sets.information_times(self.scores(step)))

        information = LinearOperator((len(gradient),) * 2, times, dtype=float)
        with np.errstate(all="ignore"):
            rtol = np.clip(max(size, 1e-10 / size), 1e-4, 0.3)
            step = cg(information, gradient, rtol=rtol, maxiter=25)[0]
            # No log risk moves far at once, lest a rare level overshoot to where all is flat.
            return step * min(1, 4 / np.abs(self.scores(step)).max())
