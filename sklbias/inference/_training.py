"""A fitted model together with its training data, checked against each other."""

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sklbias._typing import Array
from sklbias._warnings import warn
from sklbias.cohort._cohort import Cohort
from sklbias.cohort._validate import as_cohort, check_aligned
from sklbias.estimators import _fingerprint
from sklbias.metrics._models import final_step, unwrap


@dataclass(frozen=True)
class Training:
    """The estimator at the end of a model, and the clean rows that it was fitted to.

    ``X`` and ``cohort`` hold the informative rows alone; ``rows`` marks those among the user's.
    """

    estimator: Any
    X: Array
    cohort: Cohort
    rows: Array


def training_data(
    model: Any, X: Any, y: Any, sample_weight: Any, *, refits_preprocessing: bool = False
) -> Training:
    """Validate the arguments of an inference function, refusing rows that were not fitted."""
    estimator, transformed = final_step(model, X)
    parameters = _fingerprint.of_parameters(estimator.get_params(deep=False))
    if changed := sorted(set(estimator._fitted_parameters.tolist()) - set(parameters.tolist())):
        raise ValueError(f"The model was fitted with {changed[0]}, since changed. Fit it again.")

    check_aligned(X=X, y=y, sample_weight=sample_weight)
    cohort = as_cohort(y, estimator._fitted_sampling, sample_weight)
    groups = estimator._censoring_groups
    if groups is not None and len(groups) == len(cohort):
        cohort = replace(cohort, groups=groups)
    if not np.allclose(_fingerprint.of_target(cohort), estimator._target_sums, rtol=1e-9, atol=0):
        order = "" if groups is None else ", in the same order"
        raise ValueError(
            f"y and sample_weight must be those that the model was fitted to{order}; these "
            "differ. Pass the training data, or fit the model to these first."
        )

    clean = estimator._check_rows(transformed, cohort, reset=False)
    sums = _fingerprint.of_covariates(clean, cohort)
    if not _fingerprint.same_covariates(estimator._covariate_sums, sums, len(cohort)):
        message = "X must be what the model was fitted to, with its rows in the order of y's."
        if transformed is X:
            raise ValueError(message)
        message += (
            " If it is, a step such as TargetEncoder transforms the training rows differently "
            "during the fit, and only bootstrap, which refits that step, is valid."
        )
        if not refits_preprocessing:
            raise ValueError(message)
        warn(message)
    rows = cohort.informative
    return Training(estimator, clean if rows.all() else clean[rows], cohort.take(rows), rows)


def feature_names(model: Any) -> list[str]:
    """The names of the columns that reach the estimator at the end of a fitted model."""
    preprocessing, estimator = unwrap(model)
    if hasattr(estimator, "feature_names_in_"):
        return list(estimator.feature_names_in_)
    if preprocessing is not None:
        with suppress(AttributeError):  # a step may not know what its outputs are called
            first = getattr(preprocessing[0], "feature_names_in_", None)
            return list(preprocessing.get_feature_names_out(first))
    return [f"x{column}" for column in range(estimator.n_features_in_)]
