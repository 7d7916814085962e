"""Getting weights and groups to every part of a model that needs them, with routing or without."""

from copy import copy
from typing import Any, Self

from sklearn import get_config
from sklearn.pipeline import Pipeline
from sklearn.utils.metadata_routing import get_routing_for_object

from sklbias.metrics._searches import is_search


def with_fit_params(
    estimator: Any, params: dict[str, Any] | None, weight: Any, groups: Any
) -> tuple[Any, dict[str, Any]]:
    """The estimator to clone, and the arguments of its ``fit``."""
    params, routing = dict(params or {}), get_config()["enable_metadata_routing"]
    if any(name.endswith("sample_weight") for name in params) and weight is None:
        raise ValueError("Pass the weights as sample_weight=, not in params.")
    if groups is not None and (name := _groups_parameter(estimator)):
        params.setdefault("groups" if routing else name, groups)
    if weight is not None:
        estimator = estimator if routing else _scoring_with_weights(estimator)
        params["sample_weight" if routing else _weight_parameter(estimator)] = weight
    return estimator, params


class _WeightedPipeline(Pipeline):
    """Takes a plain ``sample_weight``: the only name that a search also gives to its scorer."""

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None, **params: Any) -> Self:
        name, last = self.steps[-1]
        if sample_weight is not None:
            params[f"{name}__{_weight_parameter(last)}"] = sample_weight
        return super().fit(X, y, **params)


def _scoring_with_weights(model: Any, *, searched: bool = False) -> Any:
    """A shallow copy, in which each pipeline under a search takes ``sample_weight``."""
    if isinstance(model, Pipeline):
        plain = searched and type(model) is Pipeline
        model = _WeightedPipeline(**model.get_params(deep=False)) if plain else copy(model)
        name, last = model.steps[-1]
        model.steps = [*model.steps[:-1], (name, _scoring_with_weights(last))]
    elif is_search(model):
        model = copy(model)
        model.estimator = _scoring_with_weights(model.estimator, searched=True)
    return model


def _weight_parameter(model: Any) -> str:
    """The name under which ``model.fit`` hands weights to the estimator at its end."""
    if isinstance(model, Pipeline) and not isinstance(model, _WeightedPipeline):
        return f"{model.steps[-1][0]}__{_weight_parameter(model.steps[-1][1])}"
    return _weight_parameter(model.estimator) if is_search(model) else "sample_weight"


def _groups_parameter(model: Any) -> str:
    """The name under which ``model.fit`` hands groups to a splitter that wants them, if any."""
    if isinstance(model, Pipeline):
        name = _groups_parameter(model.steps[-1][1])
        return name and f"{model.steps[-1][0]}__{name}"
    if not is_search(model):
        return ""
    if get_routing_for_object(model.cv).consumes("split", ["groups"]):
        return "groups"
    return _groups_parameter(model.estimator)
