"""What all the estimators share: the steps of ``fit``, and pickling."""

from abc import abstractmethod
from typing import Any, Self

import numpy as np
from scipy import sparse
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted, validate_data

from sklbias._checks import check_number, check_size
from sklbias._typing import Array
from sklbias.cohort._cohort import Cohort
from sklbias.cohort._covariates import refuse_words
from sklbias.cohort._validate import as_cohort, check_aligned, informative_rows
from sklbias.distributions._base import Distributions
from sklbias.estimators import _fingerprint
from sklbias.estimators._predictions import PredictionMixin
from sklbias.estimators._sampling_warnings import warn_about_sampling
from sklbias.metrics._smoothing import choose_bins

PICKLE_FORMAT = 1


class SurvivalEstimator(PredictionMixin, RegressorMixin, BaseEstimator):
    """A subclass gives ``_fit`` and ``_distributions``, and keeps its state in plain arrays."""

    sampling: str
    tol: float
    max_iter: int

    # scikit-survival reads this to learn that a higher prediction means a longer time.
    _predict_risk_score = False

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Fit the model.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_features)
            Covariates.
        y : array-like of shape (n_samples,)
            The result of :func:`~sklbias.make_target`, a scikit-survival target, a data frame
            with columns ``time``, ``event`` and ``entry``, or uncensored times.
        sample_weight : array-like of shape (n_samples,), optional
            How many subjects each row stands for.

        Returns
        -------
        self
        """
        return self._validate_and_fit(X, y, sample_weight)

    @abstractmethod
    def _fit(self, X: Array, cohort: Cohort, start: Any) -> None:
        """Set the fitted attributes from clean, informative rows.

        ``start`` is None, or a fit of the same model to similar rows, from which to iterate.
        """

    @abstractmethod
    def _distributions(self, X: Array) -> Distributions:
        """The fitted distribution of each clean row."""

    def _check_parameters(self) -> None:
        check_number("tol", self.tol, at_least=0)
        check_number("max_iter", self.max_iter, at_least=1, integer=True)

    def _validate_and_fit(
        self, X: Any, y: Any, sample_weight: Any, groups: Any = None, *, start: Any = None
    ) -> Self:
        # Working on a copy leaves an earlier fit whole if this one fails.
        fitted = self._unfitted_copy()
        fitted._check_parameters()
        check_aligned(X=X, y=y, sample_weight=sample_weight, censoring_groups=groups)
        cohort = as_cohort(y, self.sampling, sample_weight, groups)
        X = fitted._check_rows(X, cohort, reset=True)
        same_columns = getattr(start, "n_features_in_", None) == X.shape[1]
        fitted._fit_rows(X, cohort, start if same_columns else None)
        for name in [name for name in vars(self) if name.endswith("_") and name[0] != "_"]:
            delattr(self, name)
        self.__dict__.update(vars(fitted))
        return self

    def _unfitted_copy(self) -> Self:
        return type(self)(**self.get_params(deep=False))

    def _fit_rows(self, X: Array, cohort: Cohort, start: Any) -> None:
        used = informative_rows(cohort)
        warn_about_sampling(used)
        self.unique_times_ = used.unique_times
        self._fit(X if used is cohort else X[cohort.informative], used, start)
        bins = choose_bins(used)
        self._bin_edges, self._tail_scale, self._floor = bins.edges, bins.tail_scale, bins.floor
        self._fitted_sampling, self._censoring_groups = cohort.sampling, cohort.groups
        self._target_sums = _fingerprint.of_target(cohort)
        self._covariate_sums = _fingerprint.of_covariates(X, cohort)
        self._fitted_parameters = _fingerprint.of_parameters(self.get_params(deep=False))

    def _refit(self, X: Array, cohort: Cohort) -> Self:
        """Fit a new copy to clean rows with the same columns, starting from this fit."""
        copy = self._unfitted_copy()
        for name in ("n_features_in_", "feature_names_in_"):
            if hasattr(self, name):
                setattr(copy, name, getattr(self, name))
        copy._fit_rows(X, cohort, self)
        return copy

    def _survival_std_error(
        self, X: Array, cohort: Cohort, X_new: Array, times: Array
    ) -> Array | None:
        """Analytic standard errors of the survival of ``X_new`` at ``times``, if there are any."""
        return None

    def _check_X(self, X: Any, *, reset: bool) -> Array:
        if X is None:
            raise ValueError(f"{type(self).__name__} needs X. Without any, use LengthBiasedNPMLE.")
        refuse_words(X)
        X = validate_data(self, X, reset=reset, accept_sparse="csr", dtype=np.float64)
        if sparse.issparse(X):
            check_size(X.shape[0], X.shape[1], "A dense copy of X", "Use fewer rows or columns.")
            X = X.toarray()
        return X

    def _check_rows(self, X: Any, cohort: Cohort, *, reset: bool) -> Array:
        """Validate ``X`` as the covariates of the rows of ``cohort``."""
        rows = self._check_X(X, reset=reset)
        if X is None:
            return np.empty((len(cohort), 0))
        if len(rows) != len(cohort):
            raise ValueError(f"X has {len(rows)} rows and y has {len(cohort)}.")
        return rows

    def _predict_distributions(self, X: Any, cohort: Cohort | None = None) -> Distributions:
        """Validate ``X``, as the covariates of ``cohort`` if given, and predict its rows."""
        check_is_fitted(self)
        if cohort is None:
            return self._distributions(self._check_X(X, reset=False))
        return self._distributions(self._check_rows(X, cohort, reset=False))

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        tags.target_tags.positive_only = True
        tags.regressor_tags.poor_score = True
        return tags

    def __getstate__(self) -> dict[str, Any]:
        return {**super().__getstate__(), "_sklbias_format": PICKLE_FORMAT}

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = dict(state)
        version = state.pop("_sklbias_format")
        if version > PICKLE_FORMAT:
            raise ValueError(
                f"This model was saved in format {version}, and this release of sklbias reads "
                f"formats up to {PICKLE_FORMAT}. Upgrade sklbias to load it."
            )
        super().__setstate__(state)
