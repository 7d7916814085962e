"""Copies of the user's ``X`` in which a column is set to chosen values."""

from numbers import Real
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd
from scipy import sparse

from sklbias._typing import Array
from sklbias.cohort._messages import show_all


def as_values(values: Any, what: str = "values") -> list[Any]:
    """Validate the values that a column is to take: a list of plain numbers or labels."""
    listed = list(values) if np.iterable(values) and not isinstance(values, str) else [values]
    listed = [value.item() if isinstance(value, np.generic) else value for value in listed]
    if not listed or any(np.ndim(value) or pd.isna(value) for value in listed):
        raise ValueError(
            f"{what} must be a list of numbers or labels, none of them missing; got {values!r}."
        )
    return listed


def column_of(X: Any, position: int) -> pd.Series:
    """One column of any kind of table."""
    if isinstance(X, pd.DataFrame):
        return X.iloc[:, position]
    if sparse.issparse(X):
        return pd.Series(X.tocsr()[:, [position]].toarray()[:, 0], dtype=float)
    if isinstance(frame := nw.from_native(X, eager_only=True, pass_through=True), nw.DataFrame):
        return pd.Series(frame[:, position].to_list())
    return pd.Series(_as_array(X)[:, position]).infer_objects()


def with_values(X: Any, position: int, values: list[Any], which: Array, source: Any) -> Any:
    """Give row ``i`` the value ``values[which[i]]`` in one column, in the same kind of container.

    A value that some row of ``source`` has is copied from it, with its type. Any other must be a
    number.
    """
    codes, levels = pd.factorize(column := column_of(source, position))
    known = dict(zip(levels.tolist(), range(len(levels)), strict=True))
    new = [_number(value, column) for value in values if value not in known]
    rows, numbers = None, np.zeros(0)
    if new or sparse.issparse(X):
        numbers = np.array(values, dtype=float)[which]
    else:
        rows = np.array([np.argmax(codes == known[value]) for value in values])[which]
    if sparse.issparse(X):
        X = X.tocsr()
        return sparse.hstack(
            [X[:, :position], numbers[:, None], X[:, position + 1 :]], format="csr"
        )
    if isinstance(X, pd.DataFrame):
        changed = X.copy()
        changed.isetitem(position, numbers if rows is None else column.array.take(rows))
        return changed
    if isinstance(frame := nw.from_native(X, eager_only=True, pass_through=True), nw.DataFrame):
        series = nw.from_native(source, eager_only=True)[:, position]
        if rows is None:
            made = nw.new_series(series.name, numbers, backend=frame.implementation)
        return frame.with_columns(made if rows is None else series[rows]).to_native()
    array = _as_array(X)
    array = array.astype(float if new and array.dtype.kind in "biu" else array.dtype)
    array[:, position] = numbers if rows is None else _as_array(source)[rows, position]
    return array


def _as_array(X: Any) -> Array:
    return np.asarray(X, dtype=None if hasattr(X, "shape") else object)


def _number(value: Any, column: pd.Series) -> float:
    if column.dtype.kind not in "iuf":
        raise ValueError(
            f"{value!r} is a value that no row has in that column. Its levels are "
            f"{show_all(np.asarray(column.dropna().unique()))}."
        )
    if not isinstance(value, Real) or not np.isfinite(float(value)):
        raise ValueError(f"That column holds finite numbers, and cannot be set to {value!r}.")
    return float(value)
