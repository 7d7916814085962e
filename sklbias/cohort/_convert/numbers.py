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
