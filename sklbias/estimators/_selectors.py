"""Keeping scikit-learn's selectors from pairing coefficients with the wrong columns."""

import inspect
from typing import Any

import numpy as np

from sklbias._typing import Array

# The module whose function reads ``coef_`` for RFE, RFECV and SelectFromModel.
_READER = "sklearn.feature_selection._base"


class GuardedCoefficients:
    """``coef_`` as a plain attribute, which a selector may read only if it lines up with ``X``.

    Strata have no coefficients. A selector never checks that, drops columns by position, and calls
    nothing else of the estimator's, so only the reader's name can tell that it would go wrong.
    """

    def __get__(self, model: Any, owner: Any = None) -> Array:
        if model is None or "coef_" not in vars(model):
            raise AttributeError("coef_ is set by fit.")
        frame = inspect.currentframe()
        reader = frame and frame.f_back and frame.f_back.f_globals.get("__name__")
        if reader == _READER and model._strata_columns is not None:
            last = -np.arange(1, len(model._strata_columns) + 1)
            if set(np.ravel(model.strata).tolist()) != set(last.tolist()):
                raise ValueError(
                    "coef_ leaves out the strata, so this selector would drop the wrong columns. "
                    f"Put the strata last in X, and set strata={last[::-1].tolist()}."
                )
        return vars(model)["coef_"]

    def __set__(self, model: Any, value: Array) -> None:
        vars(model)["coef_"] = value

    def __delete__(self, model: Any) -> None:
        del vars(model)["coef_"]
