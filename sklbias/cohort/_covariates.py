"""Naming a column of covariates that is not numeric, which scikit-learn's error would not."""

from typing import Any

import numpy as np
import pandas as pd

from sklbias.cohort._read.frames import non_numeric_columns, refuse_lazy

__all__ = ["refuse_lazy", "refuse_words"]


def refuse_words(X: Any) -> None:
    """Refuse a lazy frame, and any frame with a column of words, dates or durations."""
    if isinstance(X, np.ndarray):
        return
    refuse_lazy(X, "X")
    for column in non_numeric_columns(X):
        values = column.dropna().astype(object)
        unread = values[pd.to_numeric(values, errors="coerce").isna() | (column.dtype.kind in "Mm")]
        if len(unread):
            raise ValueError(
                f"Column {column.name!r} of X is not numeric: it holds {unread.iloc[0]!r}. Code "
                "categories with OneHotEncoder in a pipeline, and convert dates, durations and "
                "numbers with a decimal comma to plain numbers."
            )
