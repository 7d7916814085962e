"""An estimator as inference, scoring and plotting see it."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sklbias._typing import Array
from sklbias.cohort._cohort import Cohort
from sklbias.cohort._validate import as_cohort
from sklbias.distributions._base import Distributions
from sklbias.estimators import _fingerprint
from sklbias.estimators._methods._spline_entry import entry_pvalues
from sklbias.metrics._fitted import Uncertainty
from sklbias.sampling._base import Sampling


@dataclass(frozen=True)
class Fitted:
    """Implements :class:`~sklbias.metrics._fitted.FittedModel`, which documents each member."""

    estimator: Any

    @property
    def sampling(self) -> Sampling:
        return self.estimator._sampling

    @property
    def method(self) -> str:
        return getattr(self.estimator, "method_", self.estimator._method_name)

    @property
    def penalised(self) -> bool:
        return bool(getattr(self.estimator, "alpha", 0))

    @property
    def uncertainty(self) -> Uncertainty:
        return self.estimator._method

    @property
    def feature_columns(self) -> Array:
        columns = np.arange(getattr(self.estimator, "n_features_in_", 0))
        strata = self.estimator._strata_columns
        return columns if strata is None else np.delete(columns, strata)

    def clean(self, X: Any, cohort: Cohort | None = None) -> Array:
        if cohort is None:
            return self.estimator._check_X(X, reset=False)
        return self.estimator._check_rows(X, cohort, reset=False)

    def split(self, X: Array) -> tuple[Array, Array | None]:
        return self.estimator._split(X)

    def distributions(self, X: Array) -> Distributions:
        return self.estimator._distributions(X)

    def training_cohort(self, y: Any, sample_weight: Any) -> Cohort:
        model = self.estimator
        if model._target_sums is None:
            raise ValueError("This model was fitted to a resample, which is not kept. Refit it.")
        parameters = _fingerprint.of_parameters(model.get_params(deep=False))
        if changed := sorted(set(model._fitted_parameters.tolist()) - set(parameters.tolist())):
            raise ValueError(
                f"The model was fitted with {changed[0]}, since changed. Fit it again."
            )
        cohort, groups = as_cohort(y, self.sampling, sample_weight), model._censoring_groups
        if groups is not None and len(groups) == len(cohort):
            cohort = replace(cohort, groups=groups)
        if not np.allclose(_fingerprint.of_target(cohort), model._target_sums, rtol=1e-9, atol=0):
            order = "" if groups is None else ", in the same order"
            raise ValueError(
                f"y and sample_weight must be those that the model was fitted to{order}; these "
                "differ. Pass the training data, or fit the model to these first."
            )
        return cohort

    def was_fitted_to(self, X: Array, cohort: Cohort) -> bool:
        sums = _fingerprint.of_covariates(X, cohort)
        return _fingerprint.same_covariates(self.estimator._covariate_sums, sums, len(cohort))

    def entry_pvalues(self, X: Array, cohort: Cohort) -> tuple[float, float, float]:
        return entry_pvalues(self.estimator, X, cohort)

    def takes(self, cohort: Cohort) -> bool:
        return self.estimator._takes(cohort)

    def refit(self, X: Array, cohort: Cohort) -> "Fitted":
        return Fitted(self.estimator._refit(X, cohort))

    def refit_as(self, estimator: Any, X: Any, cohort: Cohort) -> None:
        target = cohort.to_target()
        estimator._validate_and_fit(X, target, cohort.weight, cohort.groups, start=self.estimator)
