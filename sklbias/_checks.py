"""Checks of arguments other than the data, and the cap on memory."""

from collections.abc import Collection
from numbers import Integral, Real
from typing import Any

import numpy as np

MAX_ARRAY_BYTES = 2**32


def check_choice(name: str, value: Any, choices: Collection[str]) -> None:
    """Refuse a value that is not one of the named choices."""
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}; got {value!r}.")


def check_number(name: str, value: Any, *, at_least: float, integer: bool = False) -> None:
    """Refuse anything but a finite number, or an integer, of at least the given size."""
    kind = Integral if integer else Real
    if (
        isinstance(value, bool)
        or not isinstance(value, kind)
        or not at_least <= float(value) < np.inf
    ):
        noun = "an integer" if integer else "a finite number"
        raise ValueError(f"{name} must be {noun} of at least {at_least:g}; got {value!r}.")


def check_fraction(name: str, value: Any) -> None:
    """Refuse anything but a number strictly between 0 and 1."""
    if not isinstance(value, Real) or not 0 < float(value) < 1:
        raise ValueError(f"{name} must be a number strictly between 0 and 1; got {value!r}.")


def check_df(df: Any) -> None:
    """Refuse a flexibility of the baseline that is neither ``"auto"`` nor a count."""
    is_count = isinstance(df, Integral) and not isinstance(df, bool) and int(df) >= 1
    if not is_count and not (isinstance(df, str) and df == "auto"):
        raise ValueError(f'df must be "auto" or an integer of at least 1; got {df!r}.')


def check_size(n_rows: int, n_columns: int, what: str, remedy: str) -> None:
    """Refuse, before it is allocated, an array of floats that is over the cap."""
    n_bytes = 8 * int(n_rows) * int(n_columns)
    if n_bytes > MAX_ARRAY_BYTES:
        raise ValueError(
            f"{what} would hold {n_rows:,} by {n_columns:,} numbers ({n_bytes / 2**30:,.1f} GiB), "
            f"over the limit of {MAX_ARRAY_BYTES / 2**30:g} GiB. {remedy}"
        )
