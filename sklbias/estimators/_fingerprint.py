"""A few summaries of a fit, by which inference tells whether it was handed the same problem.

They do not depend on the order of the rows, and no row can be read back from them.
"""

import re
from typing import Any

import numpy as np
from scipy import sparse

from sklbias._typing import Array
from sklbias.cohort._cohort import Cohort


def of_target(cohort: Cohort) -> Array:
    """Weighted sums of the times."""
    size = cohort.weight * np.abs(cohort.time)
    by_entry = 0.0 if cohort.entry is None else size @ cohort.entry
    by_entry += 0.0 if cohort.incident is None else size**2 @ cohort.incident
    by_group = 0.0 if cohort.groups is None else size @ cohort.groups
    by_group += 0.0 if cohort.cause is None else size @ cohort.cause.clip(0)
    return np.array([cohort.weight.sum(), size.sum(), size[cohort.event].sum(), by_entry, by_group])


def of_covariates(X: Array, cohort: Cohort) -> Array:
    """Each column's mean, standard deviation and covariance with the standardised time."""
    if X.shape[1] == 0:
        return np.zeros((3, 0))
    share = cohort.weight / cohort.weight.sum()
    time = cohort.time - share @ cohort.time
    by_time = share * time / (np.sqrt(share @ time**2) or 1)
    if sparse.issparse(X):
        mean = share @ X
        squares = share @ sparse.csr_array(X).power(2)
        return np.array([mean, np.sqrt(np.maximum(squares - mean**2, 0)), by_time @ X])
    if np.isnan(mean := share @ X).any():
        X = np.nan_to_num(X)
        mean = share @ X
    centered = X - mean
    covariance = by_time @ centered
    return np.array([mean, np.sqrt(share @ np.square(centered, out=centered)), covariance])


def same_covariates(fitted: Array, given: Array, n_rows: int) -> bool:
    """Allow a small part of a standard error, since ``transform`` may round unlike ``fit``."""
    allowed = 0.01 * fitted[1] / np.sqrt(n_rows) + 1e-12 * np.abs(fitted[0])
    return bool(np.all(np.abs(given - fitted) <= allowed))


def of_parameters(parameters: dict[str, Any]) -> Array:
    """Each parameter as text, without the address of any function."""
    described = [f"{name}={value!r}" for name, value in parameters.items()]
    return np.array([re.sub(r" at 0x\w+", "", text) for text in described])
