"""Reading ``penalty_factor``."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from sklbias._typing import Array
from sklbias.estimators._strata import named_columns


def read_penalty_factor(
    given: Any, n_columns: int, names: Array | None, strata: Array | None
) -> Array | None:
    """One factor for each column that is not among the ``strata``; None if they are all 1."""
    if given is None:
        return None
    features = np.delete(np.arange(n_columns), [] if strata is None else strata)
    if isinstance(given, pd.Series) and any(isinstance(label, str) for label in given.index):
        given = given.to_dict()
    values = list(given.values()) if isinstance(given, Mapping) else given
    try:
        factors = np.array(values, dtype=float)
    except (TypeError, ValueError):
        factors = np.array(np.nan)
    if factors.ndim != 1 or not np.all((factors >= 0) & (factors < np.inf)):
        raise ValueError(
            "penalty_factor must be a finite number of at least 0 for each column of X, or a dict "
            f"from names or positions to such numbers; got {given!r:.200}."
        )
    if isinstance(given, Mapping):
        named, factors = factors, np.ones(n_columns)
        for column, factor in zip(given, named, strict=True):
            factors[named_columns("penalty_factor", column, n_columns, names)] = factor
    if len(factors) not in (n_columns, len(features)):
        raise ValueError(
            f"penalty_factor has {len(factors):,} numbers, and X has {n_columns:,} columns. In a "
            "pipeline they are the columns that reach the model."
        )
    factors = factors[features] if len(factors) == n_columns else factors
    return None if np.all(factors == 1) else factors
