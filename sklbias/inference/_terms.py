"""Following the user's columns through a pipeline, to the features that they became."""

import re
from copy import copy
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sklearn.compose import ColumnTransformer
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import FeatureUnion, Pipeline
from sklearn.utils import _safe_indexing

from sklbias._formula import Formula, short_name
from sklbias._typing import Array
from sklbias.inference._training import feature_names
from sklbias.metrics._models import unwrap

# A step is asked what it would call its outputs if its inputs had these names, which no real
# name or category contains.
_MARK = "\ue000{}\ue001"
_MARKS = re.compile(_MARK.format(r"(\d+)"))


class Origin(NamedTuple):
    """The user's columns behind a feature; ``blended`` if they cannot be parted, as in a PCA."""

    columns: frozenset[int]
    blended: bool = False


@dataclass(frozen=True)
class ColumnTerms:
    """The names of the user's ``columns``, and the name and origin of each fitted feature."""

    columns: list[str]
    names: list[str]
    origins: list[Origin]

    @classmethod
    def of(cls, model: Any, names: list[str], positions: Array) -> "ColumnTerms":
        """For the features with these names, at these positions in the estimator's input."""
        preprocessing, estimator = unwrap(model)
        steps = [step for _, step in preprocessing.steps] if preprocessing else []
        columns = column_names(model)
        inputs = [Origin(frozenset([column])) for column in range(len(columns))]
        origins = _through_all(steps, inputs, estimator.__sklbias_fit__().n_columns)
        return cls(columns, names, [origins[position] for position in positions])

    def features_of(self, column: str) -> list[int]:
        """The positions of all the features that depend on a column, interactions included."""
        position = self.columns.index(column)
        found = [k for k, origin in enumerate(self.origins) if position in origin.columns]
        if not found:
            raise ValueError(
                f"The column {column!r} has no coefficient: the preprocessing drops it, or it "
                "names strata."
            )
        if blended := [self.names[k] for k in found if self.origins[k].blended]:
            raise ValueError(
                f"The column {column!r} cannot be told from the others in {blended[:5]}: a step "
                "mixes them, or has no get_feature_names_out. Name the fitted features instead."
            )
        return found

    def features_in(self, term: str) -> list[int]:
        """The positions of the features of one term, such as ``"sex:age"`` or ``"cr(age)"``."""
        wanted = _factors(term) if not term.endswith("]") else frozenset()
        by_name = [k for k, name in enumerate(self.names) if _factors(name) == wanted]
        return by_name or [
            k
            for k, (columns, blended) in enumerate(self.origins)
            if not blended and columns and wanted == {self.columns[c] for c in columns}
        ]

    def by_term(self) -> dict[str, list[int]]:
        """Part the features, in order, into terms such as ``"age"`` and ``"age:sex"``.

        A feature that cannot be traced is a term of its own.
        """
        terms: dict[str, list[int]] = {}
        for k, (columns, blended) in enumerate(self.origins):
            label = "" if blended else ":".join(self.columns[c] for c in sorted(columns))
            terms.setdefault(label or self.names[k], []).append(k)
        return terms


def column_names(model: Any) -> list[str]:
    """The names of the columns that a fitted model takes: ``x0``, ``x1``, ... if they had none."""
    preprocessing = unwrap(model)[0]
    return feature_names(model) if preprocessing is None else _input_names(preprocessing[0])


def _input_names(step: Any) -> list[str]:
    count = getattr(step, "n_features_in_", 0)
    return list(getattr(step, "feature_names_in_", (f"x{k}" for k in range(count))))


def _factors(term: str) -> frozenset[str]:
    """What is multiplied in a term or a feature, without the levels or a spline's options."""
    parts = (short_name(part.strip()) for part in re.split(r":(?![^()\[\]]*[)\]])", term))
    return frozenset(re.sub(r"\[.*\]$", "", part) for part in parts)


def _through_all(steps: list[Any], inputs: list[Origin], width: int | None) -> list[Origin]:
    steps = [step for step in steps if step not in (None, "passthrough")]
    widths = [getattr(step, "n_features_in_", None) for step in steps[1:]]
    for step, n_outputs in zip(steps, [*widths, width], strict=False):
        inputs = _through(step, inputs, n_outputs)
    return inputs


def _through(step: Any, inputs: list[Origin], width: int | None) -> list[Origin]:
    """The origin of each output of a step. ``width`` is their number, if that is known."""
    if isinstance(step, FrozenEstimator):
        return _through(step.estimator, inputs, width)
    if isinstance(step, Pipeline):
        outputs = _through_all([part for _, part in step.steps], inputs, width)
    elif isinstance(step, ColumnTransformer) and len(inputs) == step.n_features_in_:
        outputs = _through_columns(step, inputs)
    elif isinstance(step, Formula) and len(inputs) == step.n_features_in_:
        known = dict(zip(_input_names(step), inputs, strict=False))
        sources = [[known[name] for name in names] for names in step.sources_.values()]
        outputs = [_merged(each, blends=False) for each in sources]
    elif isinstance(step, FeatureUnion):
        parts = [part for _, part in step.transformer_list if part != "drop"]
        outputs = [origin for part in parts for origin in _through_all([part], inputs, None)]
    else:
        outputs = _through_names(step, inputs)
    if outputs and width in (None, len(outputs)):
        return outputs
    return [_merged(inputs, blends=True)] * (width or 1)


def _through_columns(step: ColumnTransformer, inputs: list[Origin]) -> list[Origin]:
    positions = pd.DataFrame([range(len(inputs))], columns=getattr(step, "feature_names_in_", None))
    outputs: list[Origin] = []
    for name, part, chosen in step.transformers_:
        span = step.output_indices_[name]
        if span.stop > span.start:
            taken = [inputs[k] for k in np.ravel(_safe_indexing(positions, chosen, axis=1))]
            outputs += _through_all([part], taken, span.stop - span.start)
    return outputs


def _through_names(step: Any, inputs: list[Origin]) -> list[Origin]:
    marks = np.array([_MARK.format(k) for k in range(len(inputs))], dtype=object)
    try:
        marked = copy(step)
        if hasattr(step, "feature_names_in_"):
            marked.feature_names_in_ = marks
        found = [_MARKS.findall(str(name)) for name in marked.get_feature_names_out(marks)]
    except (AttributeError, LookupError, TypeError, ValueError):
        return []
    if not any(found):
        return [_merged(inputs, blends=True)] * len(found)
    constant_at = 0 if getattr(step, "include_bias", False) else None
    return [
        _merged([inputs[int(k)] for k in own], blends=False)
        if own or position == constant_at
        else _merged(inputs, blends=True)
        for position, own in enumerate(found)
    ]


def _merged(origins: list[Origin], *, blends: bool) -> Origin:
    columns = frozenset().union(*(origin.columns for origin in origins))
    return Origin(columns, len(columns) > 1 and (blends or any(one.blended for one in origins)))
