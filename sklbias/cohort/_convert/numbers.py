"""Converting a column of numbers or durations."""

import re
from datetime import date, timedelta
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from sklbias._typing import Array
from sklbias.cohort._messages import refuse_missing, refuse_rows, show

FLOAT32_TOLERANCE = 2 * float(np.finfo(np.float32).eps)
# Ticks stay 16 tolerances apart, so that no value is close to two of them.
_MOST_TICKS = 2**18
# Ticks in one unit, for decimals and calendars. These give back the very float64 that was meant.
_USUAL_RATES = np.sort([*10.0 ** np.arange(10), 7, 12, 24, 30.4375, 52, 60, 365, 365.25])
_DATE_MEND = (
    "Durations are numbers or timedeltas; to count them from dates, use "
    "make_target_from_dates(onset=..., enrolment=..., exit=...)."
)
# The mend for unreadable text is that of the first pattern that it matches.
_TEXT_MENDS = {
    r"\d{1,4}([-/.])\w{1,3}\1\d{1,4}.*": _DATE_MEND,
    r"[-+]?[\d.]*,[\d.,]*([eE][-+]?\d+)?": (
        'A comma can mark decimals or thousands: say which, with pandas.read_csv(..., decimal=",") '
        'or thousands=",".'
    ),
    r"\d{1,3}(\W\d{3})+([.,]\d+)?": "Name the mark between thousands: pandas.read_csv(thousands=).",
    r"\d+ days?.*": "Convert such text with pandas.to_timedelta.",
    r".*": "Write plain numbers, with no unit or other mark, or drop those rows.",
}


def is_timedelta(column: Array) -> bool:
    """Tell whether a column carries its own unit, and so is read in days."""
    return column.dtype.kind == "m" or isinstance(column[0], timedelta | np.timedelta64)


def to_numbers(column: Array, name: str) -> Array:
    """Return a new array of finite floats from the result of ``as_column``; timedeltas in days."""
    if column.dtype.kind == "M" or isinstance(column[0], date | np.datetime64):
        raise ValueError(f"{name} holds dates, such as {show(column[0])}. {_DATE_MEND}")
    if is_timedelta(column):
        return _to_days(column, name)
    numbers = _parse_numbers(column, name) if column.dtype == object else column.astype(np.float64)
    if not np.isfinite(numbers).all():
        refuse_missing(np.isnan(numbers), name)
        mend = "Give finite values."
        if name in ("time", "follow_up"):
            mend = "For a subject with no event, give the time of last contact and event=False."
        refuse_rows(np.isinf(numbers), f"{name} is infinite", mend, numbers)
    return numbers


def _to_days(column: Array, name: str) -> Array:
    if column.dtype == object:
        refuse_rows(
            np.array([not isinstance(value, timedelta | np.timedelta64) for value in column]),
            f"{name} mixes timedeltas with other values",
            "Give every row as a timedelta, or every row as a number.",
            column,
        )
        column = np.array([np.timedelta64(value) for value in column])
    if np.datetime_data(column.dtype)[0] in ("Y", "M", "generic"):
        raise ValueError(
            f"{name} has the type {column.dtype}, which is no fixed number of days. "
            "Pass plain numbers, with .astype(float)."
        )
    return column / np.timedelta64(1, "D")


def _parse_numbers(column: Array, name: str) -> Array:
    if pd.api.types.infer_dtype(column) in ("floating", "integer", "mixed-integer-float"):
        return column.astype(np.float64)
    parsed = list(map(parse_number, column))
    unread = np.array([number is None for number in parsed])
    if unread.any():
        first = str(column[unread.argmax()])
        mend = next(m for form, m in _TEXT_MENDS.items() if re.fullmatch(form, first, re.DOTALL))
        refuse_rows(unread, f"{name} cannot be read as a number", mend, column)
    return np.array(parsed, dtype=np.float64)


def parse_number(value: Any) -> float | None:
    """Return the number that one value is or spells, or None."""
    if isinstance(value, str):
        try:
            return None if "_" in value else float(value.replace("\N{MINUS SIGN}", "-"))
        except ValueError:
            return None
    # NumPy counts its timedelta as an integer.
    if isinstance(value, Real | Decimal | np.bool_) and not isinstance(value, np.timedelta64):
        return float(value)
    return None


def restore_ticks(columns: Array) -> Array:
    """Move values, of shape (n_columns, n_rows), onto the ticks of a clock that they all fit.

    In float32, 0.1 + 0.2 and 0.3 differ by far more than the tolerance for ties. But tied data were
    recorded on a clock, and putting them back on its ticks restores every tie at once, among times,
    entries and their sums and differences.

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
