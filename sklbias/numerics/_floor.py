"""A floor under an array, for inner loops."""

import numpy as np

from sklbias._typing import Array


def raise_to(floor: float, values: Array) -> Array:
    """``np.maximum(values, floor)``, in place. NumPy is quicker against a row than a number."""
    row = np.empty(values.shape[-1])
    row.fill(floor)
    return np.maximum(values, row, out=values)
