"""An estimator as inference, scoring and plotting see it."""

from dataclasses import replace
from typing import Any

import numpy as np

from sklbias._typing import Array
from sklbias.cohort._cohort import Cohort
from sklbias.cohort._validate import as_cohort
from sklbias.estimators import _fingerprint
from sklbias.fits._model import FittedModel


class Fitted(FittedModel):
    """The members that need the estimator's own validation."""

    def clean(self, X: Any, cohort: Cohort | None = None) -> Array:
        return self.estimator._check_rows(X, cohort, reset=False)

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

    def refit(self, X: Array, cohort: Cohort) -> FittedModel:
        return self.estimator._refit(X, cohort).__sklbias_fit__()

    def refit_as(self, estimator: Any, X: Any, cohort: Cohort) -> None:
        target = cohort.to_target()
        estimator._validate_and_fit(
            X, target, cohort.weight, cohort.groups, start=self.estimator, resample=True
        )
