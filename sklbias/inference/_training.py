"""A fitted model together with its training data, checked against each other."""

from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from sklbias._typing import Array
from sklbias._warnings import warn
from sklbias.cohort._cohort import Cohort
from sklbias.cohort._validate import check_aligned
from sklbias.metrics._fitted import FittedModel
from sklbias.metrics._models import final_step, unwrap


@dataclass(frozen=True)
class Training:
    """The estimator at the end of a model, and the clean rows that it was fitted to.

    ``X`` and ``cohort`` hold the informative rows alone; ``rows`` marks those among the user's.
    """

    fit: FittedModel
    X: Array
    cohort: Cohort
    rows: Array

    @property
    def estimator(self) -> Any:
        return self.fit.estimator


def training_data(
    model: Any, X: Any, y: Any, sample_weight: Any, *, refits_preprocessing: bool = False
) -> Training:
    """Validate the arguments of an inference function, refusing rows that were not fitted."""
    fit, transformed = final_step(model, X)
    check_aligned(X=X, y=y, sample_weight=sample_weight)
    cohort = fit.training_cohort(y, sample_weight)
    clean = fit.clean(transformed, cohort)
    if not fit.was_fitted_to(clean, cohort):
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
    return Training(fit, clean if rows.all() else clean[rows], cohort.take(rows), rows)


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
