"""The columns of the user's ``X``, matched to those that a model was fitted to."""

from dataclasses import dataclass
from numbers import Integral
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd

from sklbias._formula import Formula
from sklbias.inference._terms import column_names
from sklbias.metrics._models import unwrap


@dataclass(frozen=True)
class FittedColumns:
    """``X`` with the columns of the fit, which are ``names``; the user's own had ``given``.

    A step that selects by name takes a frame in any order, with more columns or without those
    that it does not use. Positions, and refits of that step, are right only in the order of the
    fit. A column that was absent is all NaN.
    """

    X: Any
    names: list[str]
    given: list[Any]

    @classmethod
    def of(cls, model: Any, X: Any) -> "FittedColumns":
        names = column_names(model)
        frame = X if isinstance(X, pd.DataFrame) else nw.from_native(X, pass_through=True)
        if not isinstance(frame, pd.DataFrame | nw.DataFrame) or not _selects_by_name(model):
            return cls(X, names, names)
        given, known = list(frame.columns), set(names)
        if len(given) == len(names) and all(
            ours == theirs or theirs not in known for ours, theirs in zip(names, given, strict=True)
        ):
            return cls(X, names, names)
        if isinstance(frame, pd.DataFrame):
            return cls(frame.loc[:, frame.columns.isin(names)].reindex(columns=names), names, given)
        absent = [nw.lit(np.nan).alias(name) for name in known.difference(given)]
        return cls(frame.with_columns(absent).select(names).to_native(), names, given)

    def position(self, feature: Any, what: str = "feature") -> int:
        """Where in ``names`` is the column of the user's own table that is named or numbered."""
        name, count = feature, len(self.given)
        is_position = isinstance(feature, Integral) and not isinstance(feature, bool)
        if is_position and -count <= feature < count:
            name = self.given[int(feature)]
        if isinstance(name, str) and name in self.names and name in self.given:
            return self.names.index(name)
        given = set(self.given)
        raise ValueError(
            f"{what} must be the name or the position of one column of X; got {name!r}. The model "
            f"takes {[each for each in self.names if each in given][:20] or 'no columns'}."
        )


def _selects_by_name(model: Any) -> bool:
    """Whether the first step can. An estimator of ours refuses columns in another order."""
    if (preprocessing := unwrap(model)[0]) is None:
        return False
    return isinstance(preprocessing[0], Formula) or hasattr(preprocessing[0], "feature_names_in_")
