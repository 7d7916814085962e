"""Finding the time, event and entry columns in each form that ``y`` may take."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from sklearn.exceptions import DataConversionWarning

from sklbias._typing import Array
from sklbias._warnings import warn
from sklbias.cohort._messages import show, show_all
from sklbias.cohort._read.columns import as_array, gather_columns
from sklbias.cohort._read.frames import column_labels, refuse_lazy

_FIELDS = ("time", "event", "entry", "incident", "cause")
_MEND = "Name each column with y = make_target(time=..., event=..., entry=...)."


def split_target(y: Any) -> dict[str, Array]:
    """Return the column ``time``, and whichever other fields ``y`` has, still unread."""
    if y is None:
        raise ValueError(f"This requires y to be passed, but the target y is None. {_MEND}")
    if isinstance(y, Mapping):
        raise ValueError(f"y must be an array or a data frame; got a {type(y).__name__}. {_MEND}")
    refuse_lazy(y, "y")
    labels = column_labels(y)
    if labels is not None and (len(labels) != 1 or isinstance(labels[0], str)):
        return _by_name(y, labels)
    array = as_array(y, "y")
    if array.ndim == 0:
        raise ValueError(f"y must have one row a subject; got {show(y)}. {_MEND}")
    if array.dtype.names:
        records = y if isinstance(y, np.ndarray) else array  # Keeps any mask.
        names = array.dtype.names
        # scikit-survival goes by position. One of its arrays may have had our fields appended.
        appended = {_normalise(name): records[name] for name in names[2:]}
        if (
            len(names) == 2 + len(appended)
            and set(appended) <= set(_FIELDS[2:])
            and array.dtype[0].kind == "b"
            and _normalise(names[0]) not in _FIELDS[3:]
        ):
            return gather_columns(time=records[names[1]], event=records[names[0]], **appended)
        return _by_name(records, list(names))
    if array.shape[1:] == (1,):
        warn(
            "A column-vector y was passed when a 1d array was expected. It is read as "
            "uncensored times; pass y.ravel() to say so.",
            DataConversionWarning,
        )
    elif array.ndim > 1:
        raise ValueError(
            f"y has shape {array.shape} and no column names, so time, event and entry cannot be "
            f"told apart. {_MEND}"
        )
    return gather_columns(time=array)


def _normalise(label: Any) -> str:
    return str(label).replace("\ufeff", "").strip().casefold()


def _mend_header(labels: list[Any]) -> str:
    """Recognise the columns that pandas makes of a file whose header it has not found."""
    if len(labels) == 1 and any(mark in str(labels[0]) for mark in ",;\t|"):
        return "Read the file with its separator: pandas.read_csv(..., sep=...)."
    if any(str(label).startswith("Unnamed: ") for label in labels[1:]):
        return f"If the file has lines above its header, read it with skiprows=. {_MEND}"
    return _MEND


def _by_name(table: Any, labels: list[Any]) -> dict[str, Array]:
    found: dict[str, Any] = {}
    others = []
    for label in labels:
        name = _normalise(label)
        if name in found:
            raise ValueError(
                f"y has two columns for {name}: {show_all([found[name], label])}. Keep one."
            )
        if name in _FIELDS:
            found[name] = label
        else:
            others.append(label)
    if "time" not in found:
        raise ValueError(
            f"y has no column named time; it has {show_all(labels) or 'none'}. "
            f"{_mend_header(labels)}"
        )
    absent = [name for name in _FIELDS[:3] if name not in found]
    if absent and others:
        raise ValueError(
            f"y has no column named {' or '.join(absent)}, but has {show_all(others)}, which "
            f"would go unread. {_MEND} Or, if none of those belongs in the target, pass "
            f"y[{list(found.values())}]."
        )
    return gather_columns(**{name: table[found[name]] for name in _FIELDS if name in found})
