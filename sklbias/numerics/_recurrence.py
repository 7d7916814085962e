"""A running sum from the end, in which each term is scaled as it is carried back."""

import numpy as np
from scipy.linalg.lapack import dtbtrs

from sklbias._typing import Array


def carried_back(terms: Array, factors: Array) -> Array:
    """Solve ``x[k] = terms[k] + factors[k] * x[k + 1]``, with one factor fewer than terms."""
    if len(terms) < 2:
        return terms
    bands = np.ones((2, len(terms)), order="F")
    bands[0, 1:] = -factors
    return dtbtrs(bands, terms[:, None], uplo="U", diag="U")[0][:, 0]
