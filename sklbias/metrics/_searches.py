"""What a score can learn of the scikit-learn search that asks for it.

A scorer is handed one candidate at a time, perhaps in another process. The search itself is found
on the call stack, among the arguments of the function that fits and scores that candidate.
Those are private to scikit-learn, so nothing but this file may rely on them.
"""

import inspect
from collections.abc import Iterator, Mapping
from functools import partial
from itertools import product
from typing import Any

from sklearn import get_config
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline

from sklbias._warnings import refitting, warn
from sklbias.cohort._validate import as_cohort
from sklbias.sampling._base import Sampling
from sklbias.sampling._choice import NESTED, as_sampling


def rival_samplings() -> list[Sampling]:
    """The samplings of the candidates that are being scored, if they differ; else none."""
    task = _task()
    search = task.get("caller")
    candidates = _candidates(search if is_search(search) else task.get("estimator"), {})
    arguments = [candidate.sampling for candidate in candidates]
    if not is_search(search) and any(map(_names_sampling, task.get("parameters") or ())):
        arguments += NESTED  # a validation curve, whose other values cannot be seen
    distinct: list[Sampling] = []
    for argument in arguments:
        try:
            sampling = as_sampling(argument)
        except ValueError:  # that candidate fails to fit, and says so
            continue
        if sampling not in distinct:
            distinct.append(sampling)
    return distinct if len(distinct) > 1 else []


def warn_of_unlike_methods(y: Any) -> None:
    """Warn if a search fits one model by a different method under each of its samplings."""
    task = _task()
    if not is_search(search := task.get("caller")) or (task.get("split_progress") or (0,))[0]:
        return
    if not rival_samplings():
        return
    used: dict[type, dict[str, set[str]]] = {}
    for candidate in _candidates(search, {}):
        if method := _method(candidate, y):
            by_sampling = used.setdefault(type(candidate), {})
            by_sampling.setdefault(repr(as_sampling(candidate.sampling)), set()).add(method)
    for kind, by_sampling in used.items():
        if not set.intersection(*by_sampling.values()):
            fits = (f"{name}: {' or '.join(sorted(its))}" for name, its in by_sampling.items())
            warn(
                f"This search fits {kind.__name__} by different methods under different samplings "
                f"({'; '.join(fits)}). A smooth fit scores a little higher than a step curve, so "
                'the method may decide the winner. Set method="spline" to compare the samplings '
                "alone."
            )


def _method(candidate: Any, y: Any) -> str:
    """What would fit these rows; empty if the model has no choice, or cannot be fitted."""
    if not hasattr(candidate, "__sklbias_method__"):
        return ""
    try:
        with refitting():
            cohort = as_cohort(y, candidate.sampling)
    except ValueError:
        return ""
    return candidate.__sklbias_method__(cohort)


def warn_of_lost_weights(sample_weight: Any) -> None:
    """Warn if a search gave weights to ``fit``, and could not give them to the score."""
    task = _task()
    if sample_weight is not None or not is_search(task.get("caller")):
        return
    given = task.get("fit_params") or {}
    if not any(name.endswith("sample_weight") and given[name] is not None for name in given):
        return
    scoring = task["caller"].scoring
    if not get_config()["enable_metadata_routing"]:
        if "sample_weight" in given:  # scikit-learn warns of a scorer that takes none
            return
        mend = (
            "Call sklearn.set_config(enable_metadata_routing=True), request the weights with "
            "set_fit_request and set_score_request, and pass them as sample_weight=."
        )
    elif any(
        isinstance(scorer, partial) and not hasattr(scorer, "get_metadata_routing")
        for scorer in (scoring.values() if isinstance(scoring, Mapping) else [scoring])
    ):
        mend = "Set a scorer's options with sklbias.metrics.make_scorer, not functools.partial."
    else:
        return
    warn(f"This search fits with sample_weight, but its scores are not weighted. {mend}")


def is_search(model: Any) -> bool:
    """Whether a model chooses among candidates by cross-validation, fitted or not."""
    own = getattr(model, "__dict__", {})
    return "estimator" in own and ("param_grid" in own or "param_distributions" in own)


def _task() -> dict[str, Any]:
    """The variables of the innermost fit-and-score on the stack, if it has got to scoring."""
    frame, scoring = inspect.currentframe(), False
    while frame is not None:
        if frame.f_globals.get("__name__") == "sklearn.model_selection._validation":
            if frame.f_code.co_name == "_fit_and_score":
                return dict(frame.f_locals) if scoring else {}
            scoring |= frame.f_code.co_name == "_score"
        frame = frame.f_back
    return {}


def _names_sampling(parameter: str) -> bool:
    return parameter.rpartition("__")[2] == "sampling"


def _candidates(model: Any, grid: Mapping[str, Any]) -> Iterator[Any]:
    """The estimators of ours in any wrapper, with each ``sampling`` and method of a grid."""

    def values(name: str, default: Any) -> Any:
        listed = grid.get(name, [default])
        return listed if hasattr(listed, "__iter__") else [default]

    def under(name: str) -> dict[str, Any]:
        prefix = f"{name}__"
        return {key.removeprefix(prefix): grid[key] for key in grid if key.startswith(prefix)}

    def inside(name: str, default: Any, own: Mapping[str, Any]) -> Iterator[Any]:
        for inner in values(name, default):
            yield from _candidates(inner, {**under(name), **own})

    if isinstance(model, FrozenEstimator):
        for inner in values("estimator", model.estimator):
            yield from _candidates(getattr(inner, "best_estimator_", inner), {})
    elif isinstance(model, Pipeline):  # only its last step is scored
        for steps in values("steps", model.steps):
            yield from inside(steps[-1][0], steps[-1][1], {})
    elif is_search(model):
        grids = vars(model).get("param_grid", vars(model).get("param_distributions"))
        for own in [grids] if isinstance(grids, Mapping) else grids:
            yield from inside("estimator", model.estimator, own)
    elif hasattr(model, "__sklbias_fit__"):
        drawn = hasattr(grid.get("sampling"), "rvs")
        choices = {"sampling": NESTED if drawn else values("sampling", model.sampling)}
        if hasattr(model, "__sklbias_method__"):
            choices["method"] = values("method", model.method)
            # A penalty may change what "auto" means, whatever its size.
            choices["alpha"] = {bool(alpha) for alpha in values("alpha", model.alpha)}
        for chosen in product(*choices.values()):
            candidate = object.__new__(type(model))  # clone would copy every parameter deeply
            vars(candidate).update(vars(model), **dict(zip(choices, chosen, strict=True)))
            yield candidate
    elif hasattr(model, "get_params") and not isinstance(model, type):
        for name, value in model.get_params().items():
            if "__" not in name and hasattr(value, "get_params"):
                yield from inside(name, value, {})
