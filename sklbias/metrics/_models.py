"""Reaching the estimator inside a pipeline or a search."""

from collections.abc import Iterator
from typing import Any

from sklearn.exceptions import NotFittedError
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline, make_pipeline

from sklbias.cohort._cohort import Cohort
from sklbias.distributions._base import Distributions
from sklbias.fits._model import FittedModel
from sklbias.metrics._searches import is_search

_WANTED = (
    "model must be a sklbias estimator, a pipeline that ends in one, or a fitted search over those"
)
_AVERAGES = (
    " Bagging and voting average mean times, and have no curves: score their predict(X) with "
    "concordance_index."
)


def unwrap(model: Any) -> tuple[Pipeline | None, Any]:
    """Split a model into its preprocessing, if it has any, and the estimator of ours at its end.

    A fitted search stands for its best estimator, and a frozen model for what it holds. An ``RFE``
    or a stack is a step that transforms the rows, followed by its own last estimator.
    """
    steps: list[Any] = []
    while not hasattr(type(model), "__sklbias_fit__"):
        if isinstance(model, FrozenEstimator):
            model = model.estimator
        elif isinstance(model, Pipeline):
            steps += _flattened(model.steps[:-1])
            model = model.steps[-1][1]
        elif hasattr(model, "best_estimator_"):
            model = model.best_estimator_
        elif is_search(model):
            raise NotFittedError(
                f"{_WANTED}; this {type(model).__name__} has no best_estimator_. Fit it, with "
                "refit=True."
            )
        elif last := _last_of_its_own(model):
            steps, model = [*steps, model], getattr(model, f"{last}_", getattr(model, last))
        else:
            mend = _AVERAGES if hasattr(model, "estimators_") else ""
            raise ValueError(f"{_WANTED}; got {type(model).__name__}.{mend}")
    return (make_pipeline(*steps) if steps else None), model


def _flattened(steps: list[tuple[str, Any]]) -> Iterator[Any]:
    for _, step in steps:
        if type(step) is Pipeline:
            yield from _flattened(step.steps)
        elif step not in (None, "passthrough"):
            yield step


def _last_of_its_own(model: Any) -> str:
    """The parameter that holds the estimator which a model applies after its ``transform``."""
    own = getattr(model, "__dict__", {})
    if "final_estimator" in own:
        return "final_estimator"
    return "estimator" if {"estimator", "step", "importance_getter"} <= set(own) else ""


def fitted_model(model: Any) -> FittedModel:
    """The fit of the estimator at the end of ``model``."""
    return unwrap(model)[1].__sklbias_fit__()


def final_step(model: Any, X: Any) -> tuple[FittedModel, Any]:
    """Return the fit of the estimator at the end of ``model``, and ``X`` as it arrives there."""
    preprocessing, estimator = unwrap(model)
    fit = estimator.__sklbias_fit__()
    for _, step in preprocessing.steps if preprocessing else ():
        before, X = _n_rows(X), step.transform(X)
        if before and (after := _n_rows(X)) not in (0, before):
            raise ValueError(
                f"The step {type(step).__name__} turned {before:,} rows into {after:,}, so they no "
                "longer match y. Drop or add rows before the pipeline, in X and y together."
            )
    return fit, X


def _n_rows(X: Any) -> int:
    """0 for what does not hold rows in the usual way, such as None or a dict of columns."""
    return X.shape[0] if hasattr(X, "shape") else len(X) if isinstance(X, list) else 0


def predict_rows(model: Any, X: Any, cohort: Cohort | None = None) -> Distributions:
    """What ``model`` predicts of the user's rows, which are the covariates of any ``cohort``."""
    fit, transformed = final_step(model, X)
    return fit.distributions(fit.clean(transformed, cohort))
