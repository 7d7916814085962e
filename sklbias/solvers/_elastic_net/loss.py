"""What the solver asks of a model, and the Hessian that it pieces together from the answers."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from sklbias._typing import Array


class RowDerivatives(NamedTuple):
    """A negative log-likelihood at given scores, with the baseline profiled out.

    ``gradient`` and ``curvature`` are its derivatives in each row's own score; any positive
    stand-in serves for the second. ``hessian``, if the model has it, multiplies columns of shape
    (n, m) by the whole matrix of second derivatives.
    """

    loss: float
    gradient: Array
    curvature: Array
    hessian: Callable[[Array], Array] | None = None


RowLoss = Callable[[Array], RowDerivatives]


class CollapseError(ArithmeticError):
    """The search is running towards an exact fit, at which the loss falls without end."""


class Sharpness(NamedTuple):
    """Tells a collapse of a model whose errors have a free spread.

    The mean curvature in the scores is about one over the variance of the errors. ``variance`` is
    that of what the scores predict, and ``n_exact`` columns are enough to fit it exactly.
    """

    variance: float
    n_exact: int

    def check(self, n_used: int, terms: RowDerivatives) -> None:
        """Give up once the spread has shrunk fivefold with that many columns, or 300-fold."""
        if terms.curvature.sum() * self.variance > (25 if n_used >= self.n_exact else 1e5):
            raise CollapseError


class SecantHessian:
    """A diagonal, corrected by BFGS updates for the way that the baseline follows the scores.

    ``history`` holds the changes in the scores and in their gradient over the last few steps. The
    baseline takes up any shift of all the scores, which is known from the start.
    """

    def __init__(self, diagonal: Array, history: Sequence[tuple[Array, Array]]) -> None:
        self._diagonal, self._size = diagonal, 1
        self._vectors = np.empty((1 + 2 * len(history), len(diagonal)))
        self._vectors[0] = diagonal / np.sqrt(diagonal.sum())
        self._signs = np.resize([-1.0, 1.0], len(self._vectors))
        for step, change in history:
            expected = self(step[:, None])[:, 0]
            before, seen = step @ expected, step @ change
            if 0 < 1e-3 * before < seen and change @ (change / diagonal) < 1e3 * seen:
                pair = change / np.sqrt(seen), expected / np.sqrt(before)
                self._vectors[self._size : self._size + 2] = pair
                self._size += 2

    def __call__(self, columns: Array) -> Array:
        vectors, signs = self._vectors[: self._size], self._signs[: self._size, None]
        return self._diagonal[:, None] * columns + vectors.T @ (signs * (vectors @ columns))
