"""Naming a column of covariates that is not numeric, which scikit-learn's error would not."""

from typing import Any

import pandas as pd


def refuse_words(X: Any) -> None:
    """Refuse a pandas or polars frame with a column of words, dates or durations."""
    if isinstance(X, pd.DataFrame):
        suspects = [X.iloc[:, k] for k, dtype in enumerate(X.dtypes) if dtype.kind in "OMm"]
    elif hasattr(X, "get_columns"):
        others = [column for column in X.get_columns() if not column.dtype.is_numeric()]
        suspects = [pd.Series(column.to_numpy(), name=column.name) for column in others]
    else:
        return
    for column in suspects:
        values = column.dropna().astype(object)
        unread = values[pd.to_numeric(values, errors="coerce").isna() | (column.dtype.kind in "Mm")]
        if len(unread):
            raise ValueError(
                f"Column {column.name!r} of X is not numeric: it holds {unread.iloc[0]!r}. Code "
                "categories with OneHotEncoder in a pipeline, and convert dates, durations and "
                "numbers with a decimal comma to plain numbers."
            )
