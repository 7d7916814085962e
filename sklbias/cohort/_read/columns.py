"""Any container of one value a row, as a NumPy column that lines up with the others."""

from collections.abc import Iterator, Mapping, Set, ValuesView
from typing import Any
from unicodedata import normalize

import numpy as np
import pandas as pd

from sklbias._typing import Array
from sklbias.cohort._messages import refuse_missing, refuse_rows, show
from sklbias.cohort._read.frames import refuse_lazy

# Only these compatibility forms are folded: NFKC would turn 10 with a footnote mark into 102.
_FULL_WIDTH = {code + 0xFEE0: code for code in range(ord("!"), ord("~") + 1)}


def as_array(values: Any, name: str) -> Array:
    """Convert a container of any shape. The result may share memory with it."""
    if isinstance(values, np.ma.MaskedArray):
        if values.dtype.names is None:
            masked = np.atleast_1d(np.ma.getmaskarray(values))
            refuse_missing(np.asarray(masked.any(axis=tuple(range(1, masked.ndim)))), name)
        return np.asarray(values)
    if isinstance(values, np.ndarray):
        return np.asarray(values)
    if isinstance(values, Mapping | Set):
        raise ValueError(
            f"{name} must hold one value a row, in order; got a {type(values).__name__}. "
            "Pass a list, an array or a column."
        )
    refuse_lazy(values, name)
    if isinstance(values, Iterator | ValuesView):
        values = list(values)
    if hasattr(values, "to_pylist") and getattr(values, "null_count", False):
        values = values.to_pylist()  # NumPy would get a category for a null in an Arrow dictionary.
    try:
        array = np.asarray(values)
    except ValueError:
        raise ValueError(f"{name} must hold one value a row; its rows differ in length.") from None
    if array.dtype.kind in "US" and isinstance(values, list | tuple):
        return np.array(values, dtype=object)  # NumPy would spell a NaN among words as "nan".
    return array


def as_column(values: Any, name: str, *, gaps: bool = False) -> Array:
    """Convert to one dimension, with text as trimmed ``str`` objects. One value is one row.

    Gaps are refused, except NaN among floats, which the reader of each kind finds at less cost.
    With ``gaps`` they are all kept, for the caller to deal with.
    """
    if gaps and isinstance(values, np.ma.MaskedArray):
        gap = np.array("NaT", values.dtype) if values.dtype.kind in "mM" else np.array(None)
        values = np.where(values.mask, gap, values.data) if values.mask.any() else values.data
    column = as_array(values, name)
    if column.dtype.names or column.shape[1:] not in ((), (1,)):
        got = f"fields {column.dtype.names}" if column.dtype.names else f"shape {column.shape}"
        raise ValueError(f"{name} must be one column, with one value a row; got {got}.")
    column = column.reshape(-1)
    if len(column) == 0:
        raise ValueError(f"{name} is empty: it needs at least one value.")
    kind = column.dtype.kind
    if kind == "c":
        raise ValueError(f"Complex data not supported: {name} must be real.")
    if kind not in "biufmM":
        column = _trim_all(column.astype(object, copy=False))
    if kind not in "biuf" and not gaps:
        refuse_missing(pd.isna(column), name)
    return column


def _trim_all(column: Array) -> Array:
    kind = pd.api.types.infer_dtype(column, skipna=False)
    if kind in ("floating", "integer", "boolean", "date", "datetime"):
        return column
    # Only among text are equal values the same: 1, 1.0 and True would become one.
    rows, values = pd.factorize(column) if kind == "string" else (slice(None), column)
    return np.fromiter(map(trim, values), dtype=object, count=len(values))[rows]


def trim(value: Any) -> Any:
    """Give text one spelling of each accent and digit, and no padding; None if it is blank."""
    if isinstance(value, bytes):
        value = value.decode(errors="replace")
    if not isinstance(value, str):
        return value
    if not value.isascii():
        value = normalize("NFC", value).translate(_FULL_WIDTH)
    return value.strip() or None


def distinct_values(column: Array, name: str, *, gaps: bool = False) -> tuple[Array, Array]:
    """Return each row's position among the distinct values, and those, as first met.

    With ``gaps``, a missing value is one of them rather than an error.
    """
    try:
        native = column.astype(column.dtype.newbyteorder("="), copy=False)
        codes, values = pd.factorize(native, use_na_sentinel=not gaps)
    except TypeError:
        raise ValueError(f"{name} must hold one value a row, not lists or the like.") from None
    refuse_missing(codes < 0, name)
    return codes, values


def fill_incident_gaps(column: Array, name: str, incident: Array) -> tuple[Array, Array]:
    """Refuse gaps on prevalent rows. Return the column with a stand-in in the others, and those.

    The stand-in is another row's value, so that the column is read as it would be without them.
    """
    gaps = pd.isna(column)
    refuse_missing(gaps & ~incident, name)
    if gaps.all():
        return np.zeros(len(column)), gaps
    return (np.where(gaps, column[gaps.argmin()], column) if gaps.any() else column), gaps


def is_scalar(values: Any) -> bool:
    """Tell one value, which stands for every row, from a column."""
    if hasattr(values, "ndim"):
        return bool(values.ndim == 0)
    return pd.api.types.is_scalar(values)


def check_length(column: Array, name: str, n_rows: int, other: str) -> None:
    """Refuse a column whose length is not that of the ``other`` input."""
    if len(column) != n_rows:
        raise ValueError(
            f"{name} has {len(column):,} rows and {other} has {n_rows:,}. Take both from the "
            "same table, after dropping any rows."
        )


def check_aligned(**named_inputs: Any) -> None:
    """Refuse pandas inputs whose indexes disagree. Other inputs are paired by position."""
    indexes = [
        (name, values.index)
        for name, values in named_inputs.items()
        if isinstance(values, pd.Series | pd.DataFrame)
    ]
    for name, index in indexes[1:]:
        first_name, first = indexes[0]
        if index.equals(first):
            continue
        check_length(index, name, len(first), first_name)
        ours, theirs = first.to_numpy(dtype=object), index.to_numpy(dtype=object)
        differs = [
            a is not b and (a is pd.NA or b is pd.NA or a != b)
            for a, b in zip(ours, theirs, strict=True)
        ]
        refuse_rows(
            np.array(differs),
            f"The pandas indexes of {first_name} and {name} disagree",
            f"Pair the rows by label with {name}.loc[{first_name}.index], or by position with "
            ".to_numpy().",
            ours,
            theirs,
        )


def gather_columns(**named_inputs: Any) -> dict[str, Array]:
    """Convert the inputs that are not None to columns of one length, repeating any single value."""
    given = {name: values for name, values in named_inputs.items() if values is not None}
    check_aligned(**given)
    # A censored row has no need of a cause, nor an incident row of an entry.
    optional = ("cause", "entry", "enrolment") if "incident" in given else ("cause",)
    columns = {
        name: as_column(values, name, gaps=name in optional) for name, values in given.items()
    }
    whole = [name for name, values in given.items() if not is_scalar(values)]
    if not whole:
        name, value = next(iter(given.items()))
        raise ValueError(
            f"{name} must hold one value a row; got {show(value)}. Pass the column itself, "
            "not its name or a single value."
        )
    n_rows = len(columns[whole[0]])
    for name, column in columns.items():
        if name in whole:
            check_length(column, name, n_rows, whole[0])
        else:
            columns[name] = np.repeat(column, n_rows)
    return columns
