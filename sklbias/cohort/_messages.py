"""Errors that name the first few rows at fault, their values and the mend."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from sklbias._typing import Array

_N_SHOWN = 3
_LONGEST_VALUE = 40


def refuse_rows(bad: Array, problem: str, mend: str, *columns: Array) -> None:
    """Raise if any row is ``bad``, showing what the first few hold in each of ``columns``."""
    if bad.any():
        raise ValueError(f"{problem} in {describe_rows(bad, *columns)}. {mend}".rstrip())


def refuse_missing(missing: Array, name: str, *columns: Array) -> None:
    """Raise if the field ``name`` is missing in any row."""
    mend = (
        "Fill in the values, or drop those rows from the whole table; "
        'table.dropna(how="all") drops the empty rows of a file.'
    )
    if name == "exit":
        mend = f"For a subject with no event, give the date of last contact. {mend}"
    refuse_rows(missing, f"{name} is missing (NaN, null or blank)", mend, *columns)


def describe_rows(chosen: Array, *columns: Array) -> str:
    """Describe rows by their number and position: ``2 of 9 rows, at positions 0 (-1), 4 (-3)``."""
    rows = np.flatnonzero(chosen)
    shown = [
        f"{row} ({' against '.join(show(column[row]) for column in columns)})" if columns else row
        for row in rows[:_N_SHOWN]
    ]
    return (
        f"{len(rows):,} of {len(chosen):,} rows, at position{'s' if len(rows) > 1 else ''} "
        f"{', '.join(map(str, shown))}{' and others' if len(rows) > _N_SHOWN else ''}"
    )


def show(value: Any) -> str:
    """Write one value as the user would: text in quotes, and no name of a NumPy type."""
    if isinstance(value, np.datetime64):
        return str(np.datetime_as_string(value, unit="auto"))
    if isinstance(value, float | np.floating):
        return f"{value:.10g}"
    text = repr(str(value)) if isinstance(value, str) else str(value)
    return text if len(text) <= _LONGEST_VALUE else f"{text[:_LONGEST_VALUE]}..."


def show_all(values: Iterable[Any], most: int = 8) -> str:
    """List the first few values."""
    values = list(values)
    return ", ".join(map(show, values[:most])) + (" and others" if len(values) > most else "")
