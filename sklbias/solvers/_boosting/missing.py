"""Missing values in columns that had too few of them for the trees to learn from.

LightGBM would read those as 0, or send them wherever it sends the lowest values.
"""

from typing import Any

import numpy as np
from scipy import sparse

from sklbias._typing import Array

# Enough rows to place a median within about 0.02 of a standard deviation.
_ROWS = 4000


def stand_ins(X: Any, weight: Array, least_missing: int) -> Array:
    """Each column's median, or NaN for one with at least ``least_missing`` missing values."""
    stride, medians = max(X.shape[0] // _ROWS, 1), np.zeros(X.shape[1])
    if sparse.issparse(X):
        n_missing = np.bincount(X.indices[np.isnan(X.data)], minlength=X.shape[1])
        X, weight = X[::stride], weight[::stride]
        # The median of the other columns is 0.
        columns = np.flatnonzero(weight @ (X != 0) >= weight.sum() / 2)
        sample = X[:, columns].toarray()
    else:
        n_missing, columns = np.isnan(X).sum(axis=0), np.arange(X.shape[1])
        sample, weight = X[::stride], weight[::stride]
    order = np.argsort(sample, axis=0)
    sample = np.take_along_axis(sample, order, axis=0)
    below = np.cumsum(weight[order] * ~np.isnan(sample), axis=0)
    middle = np.sum(below < below[-1] / 2, axis=0)
    medians[columns] = sample[middle, np.arange(len(columns))]
    return np.where(n_missing < least_missing, medians, np.nan)


def fill(X: Any, values: Array) -> Any:
    """Put each column's value in place of its NaNs, in a copy if there are any."""
    is_missing = np.isnan(X.data if sparse.issparse(X) else X)
    if not is_missing.any():
        return X
    if not sparse.issparse(X):
        return np.where(is_missing, values, X)
    X = X.copy()
    X.data[is_missing] = values[X.indices[is_missing]]
    return X
