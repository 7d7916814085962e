"""What all the estimators share: the steps of ``fit``, and pickling."""

from abc import abstractmethod
from typing import Any, ClassVar, Self

import numpy as np
from scipy import sparse
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils import Tags, _safe_indexing
from sklearn.utils.validation import check_array, check_is_fitted, validate_data

from sklbias._checks import check_number, check_size
from sklbias._typing import Array
from sklbias._warnings import is_refitting
from sklbias.cohort._cohort import Cohort
from sklbias.cohort._covariates import refuse_lazy, refuse_words
from sklbias.cohort._validate import as_cohort, as_times, check_aligned, informative_rows
from sklbias.distributions._base import Distributions
from sklbias.estimators import _fingerprint
from sklbias.estimators._fitted import Fitted
from sklbias.estimators._methods._base import Method
from sklbias.estimators._methods._spline_entry import warn_of_dependent_entry
from sklbias.estimators._predictions import PredictionMixin
from sklbias.estimators._sampling_warnings import (
    warn_about_sampling,
    warn_of_idle_groups,
    warn_of_risk_sets,
)
from sklbias.estimators._strata import codes_among, row_labels, strata_columns
from sklbias.metrics._fitted import FittedModel
from sklbias.metrics._smoothing import choose_bins
from sklbias.sampling._base import Sampling
from sklbias.sampling._choice import as_sampling
from sklbias.solvers._npmle.early_times import warn_of_early_fall

PICKLE_FORMAT = 2


class SurvivalEstimator(PredictionMixin, RegressorMixin, BaseEstimator):
    """A subclass lists its ``_methods`` and chooses among them. All state is plain arrays."""

    sampling: Any
    _methods: ClassVar[dict[str, type[Method]]]
    _method_name: str
    _fitted_sampling: Any
    _sampling_state: Array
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

    def onset_rate(self, times: Any) -> Array:
        """Return the rate of onsets at times before enrolment, as fitted or as assumed.

        Parameters
        ----------
        times : array-like of shape (n_times,)

        Returns
        -------
        ndarray of shape (n_times,)
            Relative to the rate of the latest onsets that could be recruited. Under
            ``sampling="prevalent"`` it is 0 outside the range of the entry times. A callable
            ``sampling`` is returned as it is.
        """
        check_is_fitted(self)
        sampling, points = self._sampling, as_times(times)
        if not sampling.favours_long:
            raise ValueError(
                f"A fit with {sampling!r} has no rate of onsets. Fit one with "
                'sampling="prevalent" or "trend".'
            )
        if points.min() < 0:
            raise ValueError("times count back from enrolment, and must be at least 0.")
        return sampling.onsets.relative_rate(points)

    @abstractmethod
    def _choose_method(self, cohort: Cohort) -> str:
        """The key in ``_methods`` of the one that fits this cohort; an error if none can."""

    def _takes(self, cohort: Cohort) -> bool:
        """Whether the method that was used could fit this cohort."""
        return True

    @property
    def _method(self) -> Method:
        return self._methods[self._method_name](self)

    @property
    def _sampling(self) -> Sampling:
        return as_sampling(self._fitted_sampling).restore(self._sampling_state)

    def __sklbias_fit__(self) -> FittedModel:
        check_is_fitted(self)
        return Fitted(self)

    def _distributions(self, X: Array) -> Distributions:
        return self._method.distributions(X)

    def _check_parameters(self) -> None:
        as_sampling(self.sampling)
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
        fitted._method_name = fitted._choose_method(cohort)
        X = fitted._check_rows(X, cohort, reset=True)
        same_columns = all(
            np.array_equal(getattr(start, name, ()), getattr(fitted, name, ()))
            for name in ("n_features_in_", "strata_", "_method_name")
        )
        fitted._fit_rows(X, cohort, start if same_columns else None)
        for name in [
            name for name in vars(self) if name in self._of_columns or name[-1] == "_" != name[0]
        ]:
            delattr(self, name)
        self.__dict__.update(vars(fitted))
        return self

    def _unfitted_copy(self) -> Self:
        return type(self)(**self.get_params(deep=False))

    def _fit_rows(self, X: Array, cohort: Cohort, start: Any) -> None:
        used, method = informative_rows(cohort), self._method
        warn_about_sampling(used, risk_sets=False)
        if cohort.groups is not None and not method.estimates_censoring(used):
            warn_of_idle_groups(hasattr(self, "strata"))
        self.unique_times_, self._trouble = used.unique_times, ""
        rows = X if used is cohort else X[cohort.informative]
        sampling = method.fit(rows, used, start) or used.sampling
        self._fitted_sampling, self._sampling_state = sampling.argument, sampling.state()
        self.__dict__.update(sampling.fitted_attributes())
        if not is_refitting():
            features, strata = self._split(rows)
            warn_of_dependent_entry(features, used)
            if used.sampling.delays_risk and method.steps_at_observed_times(rows):
                warn_of_risk_sets(used, strata, has_features=features.shape[1] > 0)
            elif not method.checks_early_times and (
                sampling.delays_risk or len(sampling.parameters)
            ):
                warn_of_early_fall(
                    used, lambda: method.distributions(rows[:: len(used) // 200 + 1])
                )
        bins = choose_bins(used)
        self._bin_edges, self._tail_scale, self._floor = bins.edges, bins.tail_scale, bins.floor
        self._censoring_groups = cohort.groups
        self._target_sums = self._covariate_sums = self._fitted_parameters = None
        if not is_refitting():
            self._target_sums = _fingerprint.of_target(cohort)
            self._covariate_sums = _fingerprint.of_covariates(X, cohort)
            self._fitted_parameters = _fingerprint.of_parameters(self.get_params(deep=False))

    def _refit(self, X: Array, cohort: Cohort) -> Self:
        """Fit a new copy to clean rows with the same columns, starting from this fit."""
        copy = self._unfitted_copy()
        copy.__dict__.update(
            {name: vars(self)[name] for name in self._of_columns if name in vars(self)}
        )
        copy._method_name = copy._choose_method(cohort)
        alike = copy._method_name == self._method_name and cohort.sampling == self._fitted_sampling
        if sparse.issparse(X) and not copy._method.keeps_sparse:
            X = _dense(X)
        copy._fit_rows(X, cohort, self if alike else None)
        return copy

    def _check_X(self, X: Any, *, reset: bool) -> Array:
        """Return clean rows: floats, with any strata as a last column of codes."""
        if X is None:
            if self._can_lack_X and (reset or not hasattr(self, "n_features_in_")):
                return np.empty((1, 0))
            raise ValueError(f"{type(self).__name__} needs X. Without any, use LengthBiasedNPMLE.")
        if getattr(self, "strata", None) is not None if reset else hasattr(self, "strata_"):
            X = self._check_stratified(X, reset=reset)
        else:
            refuse_words(X)
            X = validate_data(self, X, reset=reset, accept_sparse="csr", dtype=np.float64)
        return _dense(X) if sparse.issparse(X) and not self._method.keeps_sparse else X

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

    def _split(self, X: Array) -> tuple[Array, Array | None]:
        """The features of clean rows, and their strata as positions in ``strata_``."""
        if self._strata_columns is None:
            return X, None
        codes = _dense(X[:, -1:]) if sparse.issparse(X) else X[:, -1:]
        return X[:, :-1], codes[:, 0].astype(np.intp)

    def _check_rows(self, X: Any, cohort: Cohort, *, reset: bool) -> Array:
        """Validate ``X`` as the covariates of the rows of ``cohort``."""
        rows = self._check_X(X, reset=reset)
        if X is None:
            return np.empty((len(cohort), 0))
        if rows.shape[0] != len(cohort):
            raise ValueError(f"X has {rows.shape[0]} rows and y has {len(cohort)}.")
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
        if version == 1:
            self._upgrade()

    def _upgrade(self) -> None:
        """Complete a model that was pickled in format 1, so that it behaves as it did."""
        for name, value in type(self)().get_params(deep=False).items():
            self.__dict__.setdefault(name, value)
        if "unique_times_" in vars(self):
            self._method_name = self._method_of_format_1()
            self._sampling_state = np.zeros(0)
            self.__dict__.setdefault("_trouble", "")
            self._method.upgrade()

    def _method_of_format_1(self) -> str:
        return next(iter(self._methods))


def _dense(X: Any) -> Array:
    remedy = "Set alpha > 0, with which a sparse X stays sparse, or use fewer rows or columns."
    check_size(X.shape[0], X.shape[1], "A dense copy of X", remedy)
    return X.toarray()
