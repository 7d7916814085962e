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


def non_numeric_columns(values: Any) -> list[pd.Series]:
    """The columns of a frame whose type is not a number's or a boolean's."""
    if isinstance(values, pd.DataFrame):
        return [values.iloc[:, k] for k, t in enumerate(values.dtypes) if t.kind not in "biufc"]
    if not isinstance(frame := _wrap(values), nw.DataFrame):
        return []
    return [
        pd.Series(frame[name].to_numpy(), name=name)
        for name, dtype in frame.schema.items()
        if not (dtype.is_numeric() or dtype == nw.Boolean)
    ]


def split_time_zone(values: Any) -> tuple[Any, Any]:
    """Return a column of dates in UTC beside its zone, which NumPy would lose."""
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
