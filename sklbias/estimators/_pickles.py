"""An estimator's state as plain arrays, numbers and strings, and the way back from any format."""

import json
from collections.abc import Mapping
from dataclasses import astuple, fields
from typing import Any

import numpy as np

from sklbias.estimators._strata import plain_dates
from sklbias.fits._findings import Finding
from sklbias.fits._fit import Fit
from sklbias.fits._settings import Settings
from sklbias.sampling._choice import as_sampling

PICKLE_FORMAT = 3
_SETTINGS = [each.name for each in fields(Settings)]
# In formats 1 and 2, every other private attribute belonged to the method.
_OWN = {
    *("_method_name", "_fitted_sampling", "_sampling_state", "_strata_columns", "_sklearn_version"),
    *("_bin_edges", "_tail_scale", "_floor", "_censoring_groups", "_fitted_parameters"),
    *("_target_sums", "_covariate_sums", "_labels", "_label_columns", "_metadata_request"),
}


def save_state(state: Mapping[str, Any]) -> dict[str, Any]:
    """Replace the fit and the findings by their fields, so that no class of theirs is named."""
    saved = {**state, "_sklbias_format": PICKLE_FORMAT}
    if (fit := saved.pop("_fit", None)) is None:
        return saved
    saved |= {f"_fit.{name}": getattr(fit, name) for name in _own_fields(type(fit))}
    saved |= {f"_settings.{name}": getattr(fit.settings, name) for name in _SETTINGS}
    return saved | {
        "_fitted_sampling": fit.sampling.argument,
        "_sampling_state": fit.sampling.state(),
        "findings_": json.dumps([astuple(each) for each in saved["findings_"]], default=float),
    }


def load_state(
    saved: Mapping[str, Any],
    estimator: str,
    methods: Mapping[str, type[Fit]],
    defaults: Mapping[str, Any],
) -> dict[str, Any]:
    """The inverse of :func:`save_state`. Parameters that an older release lacked get defaults."""
    state = {**defaults, **saved}
    if (version := state.pop("_sklbias_format")) > PICKLE_FORMAT:
        raise ValueError(
            f"This model was saved in format {version}, and this release of sklbias reads "
            f"formats up to {PICKLE_FORMAT}. Upgrade sklbias to load it."
        )
    if version == 1 and "ties" in state:
        state["ties"] = "breslow"
    if "unique_times_" not in state:
        return state
    if version == 1:
        _from_format_1(state, next(iter(methods)))
    kind = methods[state["_method_name"]]
    if version <= 2:
        _from_format_2(state, estimator, kind)
    sampling = as_sampling(state.pop("_fitted_sampling")).restore(state.pop("_sampling_state"))
    settings = Settings(**_pop(state, "_settings."))
    state["_fit"] = kind(settings=settings, sampling=sampling, **_pop(state, "_fit."))
    findings = json.loads(state["findings_"])
    state["findings_"] = tuple(
        Finding(doubt, text, p, tuple(names)) for doubt, text, p, names in findings
    )
    return state


def _own_fields(kind: type[Fit]) -> list[str]:
    return [each.name for each in fields(kind) if each.name not in ("settings", "sampling")]


def _pop(state: dict[str, Any], prefix: str) -> dict[str, Any]:
    names = [name for name in state if name.startswith(prefix)]
    return {name.removeprefix(prefix): state.pop(name) for name in names}


def _from_format_1(state: dict[str, Any], first_method: str) -> None:
    """Format 1 did not record the method, nor any rate of onsets."""
    named = [text.split("'")[1] for text in state["_fitted_parameters"] if "method=" in text]
    method = state.get("method_") or (named[0] if named else first_method)
    state["_method_name"] = "by guideline" if state.get("_was_chosen") else method
    state["_sampling_state"] = np.zeros(0)
    if "coef_" in state:
        state["method_"] = method


def _from_format_2(state: dict[str, Any], estimator: str, kind: type[Fit]) -> None:
    """Format 2 kept the fields of the fit as attributes of the estimator, and no findings."""
    for name in state.keys() & {"strata_", "_labels"}:
        state[name] = np.array([plain_dates(label) for label in state[name]], dtype=str)
    old = {name[:-1]: value for name, value in state.items() if name.endswith("_")}
    private = [name for name in state if name.startswith("_") and name not in _OWN]
    old |= {name[1:]: state.pop(name) for name in private}
    values: dict[str, Any] = {name: state[name] for name in _SETTINGS if name in state} | {
        "estimator": estimator,
        "method": state["_method_name"].removeprefix("penalised "),
        "strata": old.get("strata"),
        "link": old.get("fitted_link", state.get("link")),
    }
    new = kind.migrate(old, Settings(**values))
    state |= {f"_settings.{name}": value for name, value in values.items()}
    state |= {f"_fit.{name}": new[name] for name in _own_fields(kind) if name in new}
    trouble: list[Any] = [["convergence", old["trouble"], None, []]] if old.get("trouble") else []
    state["findings_"] = json.dumps(trouble)
