"""One form for a tiny cohort, whatever the order of its rows and their repeats.

Such a cohort often has no estimate, and rounding then decides where a search ends.
"""

import numpy as np
from scipy import sparse

from sklbias._typing import Array
from sklbias.cohort._cohort import Cohort

_MOST_ROWS = 100


def merged_if_tiny(X: Array, cohort: Cohort) -> tuple[Array, Cohort]:
    """The distinct rows, sorted, with their total weights."""
    if len(cohort) > _MOST_ROWS or sparse.issparse(X):
        return X, cohort
    columns = [
        cohort.time,
        cohort.event,
        cohort.entry,
        cohort.incident,
        cohort.groups,
        X,
        cohort.cause,
    ]
    table = np.column_stack([each for each in columns if each is not None])
    _, rows, which = np.unique(table, axis=0, return_index=True, return_inverse=True)
    return X[rows], cohort.take(rows).with_weight(np.bincount(which.ravel(), cohort.weight))
