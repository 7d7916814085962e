"""Copies of the user's ``X`` in which one column has the same value in every row."""

from numbers import Integral, Real
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd
from scipy import sparse

from sklbias.cohort._messages import show_all


def column_position(feature: Any, names: list[str]) -> int:
    """The position of the column that ``feature`` names or numbers."""
    if isinstance(feature, str) and feature in names:
        return names.index(feature)
    is_position = isinstance(feature, Integral) and not isinstance(feature, bool)
    if is_position and -len(names) <= feature < len(names):
        return int(feature) % len(names)
    raise ValueError(
        f"feature must be the name or the position of one column of X; got {feature!r}. The model "
        f"takes {names[:20] or 'no columns'}."
    )


def as_values(values: Any) -> list[Any]:
    """Validate the values that a column is to take: a list of plain numbers or labels."""
    listed = list(values) if np.iterable(values) and not isinstance(values, str) else [values]
    listed = [value.item() if isinstance(value, np.generic) else value for value in listed]
    if not listed or any(np.ndim(value) or pd.isna(value) for value in listed):
        raise ValueError(
            f"values must be a list of numbers or labels, none of them missing; got {values!r}."
        )
    return listed


def with_value(X: Any, position: int, value: Any) -> Any:
    """Set a column, in the same kind of container.

    A value that some row has is copied from it, with its type. Any other must be a number.
    """
    if sparse.issparse(X):
        X = X.tocsr()
        column = np.full((X.shape[0], 1), _number(value, pd.Series([0.0])))
        return sparse.hstack([X[:, :position], column, X[:, position + 1 :]], format="csr")
    if isinstance(X, pd.DataFrame):
        column, changed = X.iloc[:, position], X.copy()
        row = _row_with(column, value)
        changed.isetitem(
            position, _number(value, column) if row is None else column.array.take([row] * len(X))
        )
        return changed
    frame = nw.from_native(X, eager_only=True, pass_through=True)
    if isinstance(frame, nw.DataFrame):
        series = frame.get_column(frame.columns[position])
        column = pd.Series(series.to_list())
        row = _row_with(column, value)
        new = nw.lit(_number(value, column)) if row is None else series[[row] * len(series)]
        return frame.with_columns(new.alias(series.name)).to_native()
    array = np.array(X) if hasattr(X, "shape") else np.array(X, dtype=object)
    column = pd.Series(array[:, position]).infer_objects()
    row = _row_with(column, value)
    array = array.astype(float) if row is None and array.dtype.kind in "biu" else array
    array[:, position] = _number(value, column) if row is None else array[row, position]
    return array


def _row_with(column: pd.Series, value: Any) -> int | None:
    codes, levels = pd.factorize(column)
    found = next((code for code, level in enumerate(levels.tolist()) if level == value), None)
    return None if found is None else int(np.argmax(codes == found))


def _number(value: Any, column: pd.Series) -> float:
    if column.dtype.kind not in "iuf":
        raise ValueError(
            f"values holds {value!r}, which no row has in that column. Its levels are "
            f"{show_all(np.asarray(column.dropna().unique()))}."
        )
    if not isinstance(value, Real) or not np.isfinite(float(value)):
        raise ValueError(f"values holds {value!r}, and that column holds finite numbers.")
    return float(value)
