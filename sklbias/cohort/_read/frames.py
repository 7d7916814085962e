"""Data frames of any library."""

from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd


def refuse_lazy(values: Any, name: str) -> None:
    """Refuse a query that holds no rows yet, and cannot be asked for them as an array."""
    if not hasattr(type(values), "__array__") and isinstance(_wrap(values), nw.LazyFrame):
        raise ValueError(
            f"{name} is a lazy frame, which holds no rows yet. Call .collect() on it first."
        )


def column_labels(values: Any) -> list[Any] | None:
    """The labels by which a frame gives its columns; None for anything else."""
    if isinstance(values, np.ndarray):
        return None
    # narwhals refuses the repeated labels that pandas allows, and knows no Arrow record batch.
    if not isinstance(values, pd.DataFrame):
        if isinstance(frame := _wrap(values), nw.DataFrame | nw.LazyFrame):
            return frame.collect_schema().names()
        if hasattr(type(values), "column_names"):
            return list(values.column_names)
    return list(values.columns) if hasattr(values, "shape") and hasattr(values, "columns") else None


def refuse_words(X: Any) -> None:
    """Refuse a lazy frame, and name a column of words, dates or durations, unlike scikit-learn."""
    refuse_lazy(X, "X")
    columns = []
    if isinstance(X, pd.DataFrame):
        columns = [X.iloc[:, k] for k, dtype in enumerate(X.dtypes) if dtype.kind not in "biufc"]
    elif not isinstance(X, np.ndarray) and isinstance(frame := _wrap(X), nw.DataFrame):
        names = [name for name, t in frame.schema.items() if not t.is_numeric() and t != nw.Boolean]
        columns = [pd.Series(frame[name].to_numpy(), name=name) for name in names]
    for column in columns:
        values = column.dropna().astype(object)
        unread = values[pd.to_numeric(values, errors="coerce").isna() | (column.dtype.kind in "Mm")]
        if len(unread):
            raise ValueError(
                f"Column {column.name!r} of X is not numeric: it holds {unread.iloc[0]!r}. Code "
                "categories with OneHotEncoder in a pipeline, and convert dates, durations and "
                "numbers with a decimal comma to plain numbers."
            )


def split_time_zone(values: Any) -> tuple[Any, Any]:
    """Return a column of dates in UTC beside its zone, which NumPy would lose."""
    if (labels := column_labels(values)) is not None and len(labels) == 1:
        refuse_lazy(values, "A column of dates")
        values = values[labels[0]]
    native = pd.Series(values) if isinstance(values, pd.Index) and values.nlevels == 1 else values
    if isinstance(native, pd.api.extensions.ExtensionArray):
        native = pd.Series(native)
    column = nw.from_native(native, allow_series=True, pass_through=True)
    if isinstance(column, nw.Series):
        zone = getattr(getattr(native, "dtype", None), "tz", None)  # It may have no name.
        zone = zone or getattr(column.dtype, "time_zone", None)
    else:  # narwhals knows no plain Arrow array.
        zone = getattr(getattr(values, "type", None), "tz", None)
    if zone is None:
        return values, None
    if isinstance(native, pd.Series):
        native = native.astype(pd.DatetimeTZDtype("us", "UTC"))
    return np.asarray(native, dtype="datetime64[us]"), zone


def _wrap(values: Any) -> Any:
    return nw.from_native(values, pass_through=True)
