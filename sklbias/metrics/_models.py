"""Reaching the estimator inside a pipeline or a search."""

from typing import Any

from sklearn.exceptions import NotFittedError
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline

from sklbias.cohort._cohort import Cohort
from sklbias.distributions._base import Distributions
from sklbias.fits._model import FittedModel
from sklbias.metrics._searches import is_search

_WANTED = (
    "model must be a sklbias estimator, a pipeline that ends in one, or a fitted search over those"
)


def unwrap(model: Any) -> tuple[Pipeline | None, Any]:
    """Split a model into its preprocessing, if it has any, and the estimator of ours at its end.

    A fitted search stands for its best estimator, and a frozen model for what it holds.
    """
    steps: list[tuple[str, Any]] = []
    while not hasattr(type(model), "__sklbias_fit__"):
        if isinstance(model, FrozenEstimator):
            model = model.estimator
        elif isinstance(model, Pipeline):
            steps += [(f"{len(steps)}-{name}", step) for name, step in model.steps[:-1]]
            model = model.steps[-1][1]
        elif hasattr(model, "best_estimator_"):
            model = model.best_estimator_
        elif is_search(model):
            raise NotFittedError(
                f"{_WANTED}; this {type(model).__name__} has no best_estimator_. Fit it, with "
                "refit=True."
            )
        else:
            raise ValueError(f"{_WANTED}; got {type(model).__name__}.")
    steps = [(name, step) for name, step in steps if step not in (None, "passthrough")]
    return (Pipeline(steps) if steps else None), model


def fitted_model(model: Any) -> FittedModel:
    """The fit of the estimator at the end of ``model``."""
    return unwrap(model)[1].__sklbias_fit__()


def final_step(model: Any, X: Any) -> tuple[FittedModel, Any]:
    """Return the fit of the estimator at the end of ``model``, and ``X`` as it arrives there."""
    preprocessing, estimator = unwrap(model)
    fit = estimator.__sklbias_fit__()
    for _, step in preprocessing.steps if preprocessing else ():
        X = step.transform(X)
    return fit, X


def predict_rows(model: Any, X: Any, cohort: Cohort | None = None) -> Distributions:
    """What ``model`` predicts of the user's rows, which are the covariates of any ``cohort``."""
    fit, transformed = final_step(model, X)
    return fit.distributions(fit.clean(transformed, cohort))
