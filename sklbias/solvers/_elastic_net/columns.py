"""The centred columns of a dense or sparse ``X``, which is never changed or made dense."""

from typing import Any

import numpy as np
from scipy import sparse

from sklbias._typing import Array

_BLOCK = 2**16


class Columns:
    """``X - center`` as an operator. ``spread`` is each standard deviation: 0 if constant."""

    def __init__(self, X: Any, weight: Array) -> None:
        self.share = share = weight / weight.sum()
        self.center = share @ X
        if sparse.issparse(X):
            X = sparse.csc_array(X, copy=True)
            X.sum_duplicates()
        self.X = X
        spread = np.sqrt(squares_about(X, share, self.center))
        self.spread = np.where(spread > 1e-12 * np.abs(self.center), spread, 0)
        self._taken: tuple[Array, Any] | None = None

    def take(self, columns: Array) -> Any:
        """Some of the columns, in increasing order. They are centred unless they are sparse."""
        if self._taken is None or not np.array_equal(self._taken[0], columns):
            self._taken = None  # frees the last block before the next is made
            block = self.X[:, columns]
            if not sparse.issparse(block):
                block -= self.center[columns]
            self._taken = columns, block
        return self._taken[1]

    def stacked(self, n_links: int) -> "Columns":
        """One copy of the rows and columns for each link, on a diagonal."""
        if n_links == 1:
            return self
        if sparse.issparse(self.X):
            X = sparse.block_diag([self.X.multiply(self.spread > 0)] * n_links, format="csc")
        else:
            X = np.kron(np.eye(n_links), (self.X - self.center) * (self.spread > 0))
        return Columns(X, np.ones(X.shape[0]))

    def times(self, coef: Array) -> Array:
        """Each row's score."""
        used = np.flatnonzero(coef)
        if 20 * len(used) > len(coef):
            return self.X @ coef - self.center @ coef
        return self.X[:, used] @ coef[used] - self.center @ coef

    def against(self, by_row: Array) -> Array:
        """The product of each column with one number a row."""
        return (by_row @ self.X - self.center * by_row.sum()) * (self.spread > 0)


def squares_about(X: Any, weight: Array, center: Array) -> Array:
    """Each column's weighted sum of squares about ``center``; a sparse ``X`` is in CSC form."""
    if sparse.issparse(X):
        column = np.repeat(np.arange(X.shape[1]), np.diff(X.indptr))
        stored = weight[X.indices]
        absent = weight.sum() - np.bincount(column, stored, X.shape[1])
        absent[np.diff(X.indptr) == X.shape[0]] = 0
        squares = np.bincount(column, stored * (X.data - center[column]) ** 2, X.shape[1])
        return squares + np.maximum(absent, 0) * center**2
    total, step = np.zeros(X.shape[1]), max(_BLOCK // max(X.shape[1], 1), 8)
    for start in range(0, len(X), step):
        block = X[start : start + step] - center
        total += weight[start : start + step] @ np.square(block, out=block)
    return total
