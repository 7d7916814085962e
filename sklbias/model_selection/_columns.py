"""The covariates against which the residuals are checked."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

from sklbias._typing import Array
from sklbias.metrics._models import final_step
from sklbias.model_selection._folds import OutOfFold
from sklbias.model_selection._residual_scores import MOST_COLUMNS


@dataclass(frozen=True)
class CheckedColumns:
    """All rows as the first fold's estimator sees them, or else the numbers that it ignores.

    ``values`` are finite, or None if there are too many columns to look at one by one. Rows of
    one ``kind`` are the same to the model.
    """

    values: Array | None
    names: list[str]
    in_model: bool
    strata: Array | None
    kind: Array


def columns_of(folds: OutOfFold) -> CheckedColumns:
    final, transformed = final_step(folds.models[0], folds.X)
    seen = final.clean(transformed, folds.cohort)
    (values, strata), positions = final.split(seen), final.feature_columns
    if seen.shape[1] == 0 and not sparse.issparse(transformed):
        table = pd.DataFrame(np.asarray(transformed)).infer_objects()
        table = table.select_dtypes(["number", "bool"]).astype(float)
        table = table.loc[:, np.isfinite(table).all()]
        values, positions = table.to_numpy(), table.columns.to_numpy()
    in_model = seen.shape[1] > 0
    if values.shape[1] > MOST_COLUMNS:
        return CheckedColumns(None, [], in_model, strata, _kinds(seen))
    known = final.column_names
    names = [f"x{k}" if known is None else str(known[k]) for k in positions[: values.shape[1]]]
    values = sparse.csr_array(values).toarray() if sparse.issparse(values) else values
    missing = np.isnan(values)
    if (gappy := missing.any(axis=0)).any():
        filled = np.where(missing, 0, values)
        means = filled.sum(axis=0) / np.maximum((~missing).sum(axis=0), 1)
        values = np.c_[filled + missing * means, missing[:, gappy]]
        names += [f"{names[k]} is missing" for k in np.flatnonzero(gappy)]
    return CheckedColumns(values, names, in_model, strata, _kinds(seen))


def _kinds(X: Array) -> Array:
    if X.shape[1] == 0:
        return np.zeros(X.shape[0], dtype=np.intp)
    if sparse.issparse(X):
        angles = np.arange(1.0, X.shape[1] + 1)
        X = X @ np.c_[np.sin(angles), np.cos(angles**2)]
    return pd.factorize(pd.util.hash_pandas_object(pd.DataFrame(X), index=False))[0]
