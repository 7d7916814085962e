"""Naming one of several competing causes."""

from typing import Any

from sklbias._typing import Array
from sklbias.cohort._convert.causes import cause_code
from sklbias.cohort._messages import show, show_all
from sklbias.cohort._read.columns import is_scalar, trim


def find_cause(causes: Array | None, cause: Any) -> int:
    """The position among the labels of the user's ``cause``, however it is spelt."""
    if causes is None:
        raise ValueError(
            "There are no competing causes here. They need a y from make_target(..., cause=...), "
            "and any model must be LBCompetingRisks: the others pool all causes."
        )
    codes = [cause_code(label) for label in causes.tolist()]
    if cause is None or not is_scalar(cause) or (code := cause_code(trim(cause))) not in codes:
        raise ValueError(
            f"cause must be one of the causes that have events ({show_all(causes) or 'none has'}); "
            f"got {show(cause)}."
        )
    return codes.index(code)


def pooled_causes(estimator: str) -> ValueError:
    """The error for one cause of a ``y`` that has causes, from a model that ignores them."""
    return ValueError(
        f"This {estimator} pools all the causes in y: its event is that of any cause. For one "
        "cause, fit LBCompetingRisks to the same y."
    )
