"""What all the estimators share: the steps of ``fit``, and pickling."""

from abc import abstractmethod
from collections.abc import Iterable
from dataclasses import fields
from typing import Any, Self

import numpy as np
from scipy import sparse
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from sklbias._checks import check_number
from sklbias._typing import Array
from sklbias._warnings import is_refitting
from sklbias.cohort._cohort import Cohort
from sklbias.cohort._validate import as_cohort, as_times, check_aligned, informative_rows
from sklbias.diagnostics._checks import check_convergence, diagnose
from sklbias.estimators import _fingerprint
from sklbias.estimators._covariates import as_dense
from sklbias.estimators._fitted import Fitted
from sklbias.estimators._pickles import load_state, save_state
from sklbias.estimators._predictions import PredictionMixin
from sklbias.fits._findings import Finding, report
from sklbias.fits._fit import Fit
from sklbias.fits._model import FittedModel
from sklbias.fits._settings import Settings
from sklbias.metrics._smoothing import choose_bins
from sklbias.sampling._choice import as_sampling


class SurvivalEstimator(PredictionMixin, RegressorMixin, BaseEstimator):
    """A subclass lists its ``_methods`` and chooses among them. The result is its ``_fit``."""

    sampling: Any
    findings_: tuple[Finding, ...]
    _target_sums: Array | None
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
            The fitted estimator.
        """
        return self._validate_and_fit(X, y, sample_weight)

    def onset_rate(self, times: Any) -> Array:
        """Return the rate of onsets at times before enrolment, as fitted or as assumed.

        Parameters
        ----------
        times : array-like of shape (n_times,)
            Counted back from enrolment.

        Returns
        -------
        ndarray of shape (n_times,)
            Relative to the rate of the latest onsets that could be recruited. Under
            ``sampling="prevalent"`` it is 0 outside the range of the entry times. A callable
            ``sampling`` is returned as it is.
        """
        check_is_fitted(self)
        sampling, points = self._fit.sampling, as_times(times)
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

    def _settings(self) -> Settings:
        """What the method is told, once it is chosen and the columns are known."""
        known = {each.name for each in fields(Settings)}
        values: dict[str, Any] = {
            name: value for name, value in vars(self).items() if name in known
        } | {
            "estimator": type(self).__name__,
            "method": self._method_name.removeprefix("penalised "),
            "strata": getattr(self, "strata_", None),
        }
        return Settings(**values)

    def __sklbias_fit__(self) -> FittedModel:
        check_is_fitted(self)
        n_columns, names = (
            getattr(self, "n_features_in_", 0),
            getattr(self, "feature_names_in_", None),
        )
        strata: Any = [] if self._strata_columns is None else self._strata_columns
        features = np.delete(np.arange(n_columns), strata)
        sums, last = self._target_sums, float(self.unique_times_[-1])
        blind = self._fit.sampling.has_entry and sums is not None and bool(sums[3] == 0)
        return Fitted(self, self._fit, self.findings_, n_columns, names, features, last, blind)

    def _check_parameters(self) -> None:
        as_sampling(self.sampling)
        check_number("tol", self.tol, at_least=0)
        check_number("max_iter", self.max_iter, at_least=1, integer=True)

    def _validate_and_fit(
        self,
        X: Any,
        y: Any,
        sample_weight: Any,
        groups: Any = None,
        *,
        start: Any = None,
        resample: bool = False,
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
        # A resample that comes through scikit-learn's own classes cannot say that it is one.
        resample = resample or is_refitting()
        fitted._fit_rows(X, cohort, start._fit if same_columns else None, resample=resample)
        # What scikit-learn itself attaches, such as requests for metadata, stays.
        for name in [name for name in vars(self) if name in self._of_columns or name[-1] == "_"]:
            delattr(self, name)
        self.__dict__.update(vars(fitted))
        return self

    def _unfitted_copy(self) -> Self:
        return type(self)(**self.get_params(deep=False))

    def _fit_rows(self, X: Array, cohort: Cohort, start: Fit | None, *, resample: bool) -> None:
        used = informative_rows(cohort)
        rows = X if used is cohort else X[cohort.informative]
        self._fit = self._method.solve(rows, used, self._settings(), start)
        self.unique_times_, self.findings_ = used.unique_times, ()
        self._publish()
        bins = choose_bins(used)
        self._bin_edges, self._tail_scale, self._floor = bins.edges, bins.tail_scale, bins.floor
        self._censoring_groups = cohort.groups
        self._target_sums = self._covariate_sums = self._fitted_parameters = None
        if resample:
            self._report(check_convergence(rows, used, self._fit))
            return
        self._target_sums = _fingerprint.of_target(cohort)
        self._covariate_sums = _fingerprint.of_covariates(X, cohort)
        self._fitted_parameters = _fingerprint.of_parameters(self.get_params(deep=False))
        self._report(diagnose(rows, used, self._fit))

    def _publish(self) -> None:
        self.__dict__.update(self._fit.attributes())

    def _report(self, findings: Iterable[Finding]) -> None:
        if findings := list(findings):
            model = self.__sklbias_fit__()
            known = model.column_names
            names = [f"x{k}" if known is None else known[k] for k in model.feature_columns]
            self.findings_ = tuple(finding.named(names) for finding in findings)
        report(self.findings_)

    def _refit(self, X: Array, cohort: Cohort) -> Self:
        """Fit a new copy to clean rows with the same columns, starting from this fit."""
        copy = self._unfitted_copy()
        copy.__dict__.update(
            {name: vars(self)[name] for name in self._of_columns if name in vars(self)}
        )
        copy._method_name = copy._choose_method(cohort)
        alike = copy._method_name == self._method_name and cohort.sampling == self._fit.sampling
        if sparse.issparse(X) and not copy._method.keeps_sparse:
            X = as_dense(X)
        copy._fit_rows(X, cohort, self._fit if alike else None, resample=True)
        return copy

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        tags.target_tags.positive_only = True
        tags.regressor_tags.poor_score = True
        return tags

    def __getstate__(self) -> dict[str, Any]:
        return save_state(super().__getstate__())

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(
            load_state(state, type(self).__name__, self._methods, type(self)().get_params())
        )
