"""Reading the table that a formula is applied to."""

import re
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd
from scipy import sparse

from sklbias._warnings import warn

_NUMBER = re.compile(r"[-+]?(\d[\d.,]*|[.,]\d+)(e[-+]?\d+)?", re.IGNORECASE)
_NO_VALUE = re.compile(r"[.?*_-]+|#?n/?a|nan|null", re.IGNORECASE)
# Grades and scores such as "0", "1", "2", "3+" seldom have more numbered levels than this.
_MOST_NUMBERED_LEVELS = 10


def as_frame(X: Any, names: list[str] | None = None) -> pd.DataFrame:
    """Any table as a pandas one. Columns with no names get these, or ``x0``, ``x1``, ..."""
    table = X if isinstance(X, pd.DataFrame) else nw.from_native(X, pass_through=True)
    if isinstance(table, nw.LazyFrame):
        raise ValueError("X is a lazy frame. Call .collect() on it first.")
    if isinstance(table, nw.DataFrame):
        table = pd.DataFrame({name: _from_narwhals(table[name]) for name in table.columns})
    elif not isinstance(table, pd.DataFrame):
        rows = X.toarray() if sparse.issparse(X) else X
        rows = np.asarray(rows, dtype=None if hasattr(rows, "shape") else object)
        if rows.ndim != 2:
            raise ValueError(f"X must have rows and columns; its shape is {rows.shape}.")
        table = pd.DataFrame(rows).infer_objects()
    if not table.columns.is_unique or not len(table):
        raise ValueError("X must have a row, and no two columns of the same name.")
    if all(isinstance(name, str) for name in table):
        return table
    names = names or [f"x{k}" for k in range(table.shape[1])]
    if len(names) != table.shape[1]:
        raise ValueError(f"X has {table.shape[1]} columns, and Formula was fitted to {len(names)}.")
    return table.set_axis(names, axis=1)


def _from_narwhals(column: nw.Series[Any]) -> Any:
    if isinstance(column.dtype, nw.Enum):
        return pd.Categorical(column.to_list(), list(column.dtype.categories))
    return column.to_numpy() if column.dtype.is_numeric() else column.to_list()


def read_columns(frame: pd.DataFrame, names: list[str]) -> dict[str, pd.Series]:
    """These columns, with no spaces around their labels. A missing or blank cell is an error."""
    if absent := [name for name in names if name not in frame]:
        raise ValueError(f"X lacks the columns {absent}, which the formula uses.")
    columns = {name: _stripped(frame[name]) for name in names}
    for name, column in columns.items():
        if (missing := column.isna()).any():
            raise ValueError(
                f"The column {name!r} is missing or blank in rows {np.flatnonzero(missing)[:5]}, "
                "and Formula drops no rows. Put an imputer such as SimpleImputer before it, or "
                "drop those rows from X and y together."
            )
    return columns


def _stripped(column: pd.Series) -> pd.Series:
    if isinstance(column.dtype, pd.CategoricalDtype):
        codes, labels = column.array.codes, column.array.categories
    elif column.dtype.kind in "OU":
        try:
            codes, labels = pd.factorize(column)
        except TypeError:  # Lists or the like, which only a method of the column can use.
            return column
    else:
        return column
    stripped = [(label.strip() or None) if isinstance(label, str) else label for label in labels]
    if stripped == list(labels):
        return column
    values = np.array([*stripped, None], dtype=object)[codes]  # A missing cell has the code -1.
    if isinstance(column.dtype, pd.CategoricalDtype):
        order = [label for label in dict.fromkeys(stripped) if label is not None]
        values = pd.Categorical(values, order, column.dtype.ordered)
    return pd.Series(values, name=column.name)


def plain(column: pd.Series) -> pd.Series:
    """The values as wide numbers, text, or the categories that occur, in rows numbered from 0."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return pd.Series(column.array.remove_unused_categories())
    if pd.api.types.infer_dtype(column).startswith("date"):
        raise ValueError(f"The column {column.name!r} holds dates. Make them years since some day.")
    values = column.infer_objects().to_numpy()
    if values.dtype.kind == "m":
        return pd.Series(values / np.timedelta64(1, "D"))
    wide = {"i": np.int64, "u": np.int64, "f": float}
    return pd.Series(values.astype(wide.get(values.dtype.kind, values.dtype)))


def refuse_numbers_as_text(text: pd.Series, name: str) -> None:
    """Refuse to make a level of each value of what looks like a measurement."""
    labels = [str(label) for label in text.unique()]
    odd = [label for label in labels if not _NUMBER.fullmatch(label)]
    words = [label for label in odd if not _NO_VALUE.fullmatch(label)]
    n_numbers = len(labels) - len(odd)
    many = n_numbers > max(_MOST_NUMBERED_LEVELS, len(words))
    if many or (n_numbers > 1 and odd and not words):
        cells = f"such as {labels[:3]}"
        if odd:
            cells = f"with {odd[:5]} in rows {np.flatnonzero(text.astype(str).isin(odd))[:5]}"
        factor = name if name.isidentifier() or "(" in name else f"`{name}`"
        raise ValueError(
            f"{name!r} holds numbers as text, {cells}, and would become a factor of "
            f"{len(labels):,} levels. Mend the cells and convert it with pandas.to_numeric, or "
            f"write C({factor}) if it is a factor."
        )


def warn_of_letter_case(levels: list[Any], name: str) -> None:
    """Warn of levels that are probably one, spelt in two ways."""
    alike = pd.Index([str(level).casefold() for level in levels]).duplicated(keep=False)
    if alike.any():
        warn(
            f"{name!r} has labels that differ only in letter case or type, and count as different "
            f"levels: {[levels[k] for k in np.flatnonzero(alike)[:8]]}. If they are one, spell it "
            "one way."
        )


def as_levels(values: Any, levels: list[Any], name: str) -> pd.Series:
    """The values as a factor with these levels. True and 1 are one level, as are False and 0."""
    codes, found = pd.factorize(pd.Series(values), use_na_sentinel=False)
    position = {level: k for k, level in enumerate(levels)}
    if new := [label for label in found.tolist() if label not in position]:
        raise ValueError(
            f"The factor {name!r} holds {new[:5]}, not among its levels {levels[:20]}. Check the "
            "spelling, or merge rare levels."
        )
    positions = np.array([position[label] for label in found.tolist()])
    return pd.Series(pd.Categorical.from_codes(positions[codes], levels))
