"""Undoing the rounding of float32, which is coarse enough to break ties.

In float32, 0.1 + 0.2 and 0.3 differ by far more than the tolerance for ties. But tied data were
recorded on a clock: each value is a whole number of ticks. Putting the values back on the ticks
restores every tie at once, among times, entries and their sums and differences.
"""

import numpy as np

from sklbias._typing import Array

FLOAT32_TOLERANCE = 2 * float(np.finfo(np.float32).eps)

# Ticks stay 16 tolerances apart, so that no value is close to two of them.
_MOST_TICKS = 2**18
# Ticks in one unit, for decimals and calendars. These give back the very float64 that was meant.
_USUAL_RATES = np.sort([*10.0 ** np.arange(10), 7, 12, 24, 30.4375, 52, 60, 365, 365.25])


def restore_ticks(columns: Array) -> Array:
    """Move values, of shape (n_columns, n_rows), onto the ticks of a clock that they all fit.

    No value moves by more than ``FLOAT32_TOLERANCE`` times the largest of its row. If no clock
    fits, as with continuous data, none moves.
    """
    size = np.abs(columns).max(axis=0)
    largest, slack = size.max(), FLOAT32_TOLERANCE * size
    if largest <= 2**24 and (columns == np.rint(columns)).all():
        return columns
    restored = _first_fit(columns, slack, _USUAL_RATES[largest * _USUAL_RATES <= _MOST_TICKS])
    if restored is None:
        restored = _first_fit(columns, slack, np.arange(1, _MOST_TICKS + 1) / largest)
    return columns if restored is None else restored


def _first_fit(columns: Array, slack: Array, rates: Array) -> Array | None:
    """Round at the first rate that fits; each value that does not fit strikes out many rates."""
    while len(rates):
        rounded = np.rint(columns * rates[0]) / rates[0]
        misfit = np.abs(rounded - columns) > slack
        if not misfit.any():
            return rounded
        column, row = np.unravel_index(misfit.argmax(), misfit.shape)
        value = columns[column, row]
        rates = rates[np.abs(np.rint(value * rates) / rates - value) <= slack[row]]
    return None
