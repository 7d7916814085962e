"""Finding missing values in ``X``, however they are spelt."""

from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd
from scipy import sparse

from sklbias._typing import Array
from sklbias.cohort._messages import describe_rows


def refuse_missing_covariates(X: Any, strata: Array | None) -> None:
    """Name the first column with a NaN or a null. ``strata`` are positions of columns."""
    if (found := _first_missing(X)) is None:
        return
    position, name, missing = found
    if strata is not None and position in strata:
        raise ValueError(
            f"Column {name!r} of X names strata, and is missing in {describe_rows(missing)}. "
            "Fill or drop them."
        )
    raise ValueError(
        f"Column {name!r} of X contains NaN or another missing value in {describe_rows(missing)}. "
        "Put an imputer before the model, such as SimpleImputer or IterativeImputer in a "
        "pipeline, or use LBGradientBoosting, which takes missing values."
    )


def _first_missing(X: Any) -> tuple[int, Any, Array] | None:
    """That column's position and name, and a mask of its missing rows."""
    if sparse.issparse(X):
        entries = sparse.coo_array(X)
        if X.ndim != 2 or not (bad := pd.isna(entries.data)).any():
            return None
        first = int(entries.col[bad].min())
        return (
            first,
            first,
            np.isin(np.arange(X.shape[0]), entries.row[bad & (entries.col == first)]),
        )
    frame = None if isinstance(X, pd.DataFrame) else nw.from_native(X, pass_through=True)
    if isinstance(frame, nw.DataFrame):
        # NumPy would lose the nulls of an Arrow dictionary.
        names: Any = frame.columns
        masks = [
            frame[name].is_null().to_numpy() | pd.isna(frame[name].to_numpy()) for name in names
        ]
        missing = np.transpose(masks)
    else:
        values = X if isinstance(X, pd.DataFrame | np.ndarray) else np.asarray(X, dtype=object)
        missing, names = np.asarray(pd.isna(values)), getattr(X, "columns", None)
    if missing.ndim != 2 or not missing.any():
        return None
    first = int(missing.any(axis=0).argmax())
    return first, first if names is None else list(names)[first], missing[:, first]
