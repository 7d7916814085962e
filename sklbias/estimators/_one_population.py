"""What the estimators that ignore the covariates share."""

from typing import Any

import numpy as np
from sklearn.utils import Tags
from sklearn.utils.validation import validate_data

from sklbias._typing import Array
from sklbias.estimators._base import SurvivalEstimator


class OnePopulation(SurvivalEstimator):
    """``X`` may be None, or hold anything: only its shape and names are read."""

    def _check_X(self, X: Any, *, reset: bool) -> Array:
        if X is None:
            return np.empty((1, 0))
        if not hasattr(X, "shape"):
            X = np.asarray(X, dtype=object)
        if not X.shape:
            raise ValueError(f"X must be None or have one row a subject; got {X.item()!r}.")
        validate_data(self, X, reset=reset, skip_check_array=True)
        return np.empty((X.shape[0], 0))

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.no_validation = True
        tags.input_tags.allow_nan = True
        return tags
