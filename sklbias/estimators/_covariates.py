"""From the user's ``X`` to the clean rows that a fit takes."""

from typing import Any, ClassVar

import numpy as np
from scipy import sparse
from sklearn.utils import _safe_indexing
from sklearn.utils.validation import check_array, validate_data

from sklbias._checks import check_size
from sklbias._typing import Array
from sklbias.cohort._cohort import Cohort
from sklbias.cohort._read.frames import refuse_lazy, refuse_words
from sklbias.estimators._missing import refuse_missing_covariates
from sklbias.estimators._strata import (
    codes_among,
    refuse_forgotten_strata,
    row_labels,
    strata_columns,
)
from sklbias.fits._fit import Fit


class CovariatesMixin:
    """A subclass lists its ``_methods``, of which the chosen one says what rows it takes."""

    _methods: ClassVar[dict[str, type[Fit]]]
    _method_name: str
    _strata_columns: Array | None = None
    # Whether X may be None, for a model of one population.
    _can_lack_X = False
    # What validating X sets, and a refit to clean rows inherits.
    _of_columns: tuple[str, ...] = (
        "n_features_in_",
        "feature_names_in_",
        "strata_",
        "_strata_columns",
    )

    @property
    def _method(self) -> type[Fit]:
        return self._methods[self._method_name]

    def _check_X(self, X: Any, *, reset: bool) -> Array:
        """Return clean rows: floats, with any strata as a last column of codes."""
        if X is None:
            if self._can_lack_X and (reset or not hasattr(self, "n_features_in_")):
                return np.empty((1, 0))
            raise ValueError(f"{type(self).__name__} needs X. Without any, use LengthBiasedNPMLE.")
        if getattr(self, "strata", None) is not None if reset else hasattr(self, "strata_"):
            rows = self._check_stratified(X, reset=reset)
        else:
            refuse_words(X)
            refuse_missing_covariates(X, None)
            rows = validate_data(self, X, reset=reset, accept_sparse="csr", dtype=np.float64)
        if reset:
            refuse_forgotten_strata(X, self._strata_columns)
        return as_dense(rows) if sparse.issparse(rows) and not self._method.keeps_sparse else rows

    def _check_stratified(self, X: Any, *, reset: bool) -> Array:
        refuse_lazy(X, "X")
        if sparse.issparse(X) or not hasattr(X, "shape"):
            X = X.tocsr() if sparse.issparse(X) else np.asarray(X, dtype=object)
        if len(X.shape) != 2:
            raise ValueError(f"X must have rows and columns; its shape is {X.shape}.")
        validate_data(self, X, reset=reset, skip_check_array=True)
        if reset:
            if not self._method.takes_strata:
                takers = [name for name, kind in self._methods.items() if kind.takes_strata]
                raise ValueError(f"This method takes no strata. Use method={takers[0]!r}.")
            names = getattr(self, "feature_names_in_", None)
            self._strata_columns = strata_columns(vars(self)["strata"], X.shape[1], names)
        columns = np.asarray(self._strata_columns)
        refuse_missing_covariates(X, columns)
        codes, labels = row_labels(X, columns)
        if reset:
            self.strata_ = labels
        codes = codes_among(labels, self.strata_)[codes, None].astype(float)
        others = np.delete(np.arange(X.shape[1]), columns).tolist()
        if not others:
            return codes
        features = _safe_indexing(X, others, axis=1)
        refuse_words(features)
        features = check_array(features, "csr", dtype=np.float64, estimator=self, input_name="X")
        if sparse.issparse(features):
            return sparse.hstack([features, codes], format="csr")
        return np.hstack([features, codes])

    def _check_rows(self, X: Any, cohort: Cohort | None, *, reset: bool) -> Array:
        """Validate ``X`` as the covariates of the rows of ``cohort`` if given."""
        rows = self._check_X(X, reset=reset)
        if cohort is None:
            return rows
        if X is None:
            return np.empty((len(cohort), 0))
        if rows.shape[0] != len(cohort):
            raise ValueError(f"X has {rows.shape[0]} rows and y has {len(cohort)}.")
        return rows


def as_dense(X: Any) -> Array:
    remedy = "Set alpha > 0, with which a sparse X stays sparse, or use fewer rows or columns."
    check_size(X.shape[0], X.shape[1], "A dense copy of X", remedy)
    return X.toarray()
