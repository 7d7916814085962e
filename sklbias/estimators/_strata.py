"""Taking the columns that name strata out of ``X``."""

import re
from datetime import timedelta
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.utils import _safe_indexing

from sklbias._typing import Array

_DATE_AND_TIME = re.compile(r"(\d{4}-\d\d-\d\d)[T ](\d\d:\d\d:\d\d)(\.\d+)?")


def strata_columns(strata: Any, n_columns: int, names: Array | None) -> Array:
    """The positions of the columns that the ``strata`` argument names or numbers."""
    count = len(list(strata)) if np.iterable(strata) and not isinstance(strata, str) else 1
    if not 0 < count <= n_columns:
        raise ValueError(
            f"strata names or numbers columns of X, and holds {count:,} values for its "
            f"{n_columns:,} columns. Put the labels in a column of X, and pass its name."
        )
    return np.unique(named_columns("strata", strata, n_columns, names))


def named_columns(argument: str, value: Any, n_columns: int, names: Array | None) -> Array:
    """The positions of the columns that an ``argument`` names or numbers, in its own order."""
    known = [] if names is None else names.tolist()
    chosen = value if np.iterable(value) and not isinstance(value, str) else [value]
    positions = []
    for column in chosen:
        is_number = isinstance(column, Integral) and not isinstance(column, bool)
        if is_number and -n_columns <= column < n_columns:
            positions.append(int(column) % n_columns)
        elif isinstance(column, str) and column in known:
            positions.append(known.index(column))
        elif coded := [k for k, name in enumerate(known) if _is_level_of(name, column)]:
            positions += coded
        else:
            hint = (
                f"Its columns are {', '.join(map(repr, known[:20]))}."
                if known
                else 'X has no names: give a position, or call set_output(transform="pandas") on '
                "the steps of a pipeline."
            )
            raise ValueError(
                f"{argument} holds {column!r}, which is neither the name nor the position of one "
                f"of the {n_columns} columns of X. {hint}"
            )
    return np.array(positions, dtype=np.intp)


def _is_level_of(name: str, factor: Any) -> bool:
    """Whether a formula made this column for one level of a factor, as ``site[T.b]``."""
    return bool(re.fullmatch(rf"{re.escape(str(factor))}\[[^\]]*\]", name))


def refuse_forgotten_strata(X: Any, columns: Array | None) -> None:
    """A formula marks its ``strata()`` columns, which would otherwise pass for covariates."""
    if not isinstance(X, pd.DataFrame):
        return
    marked = [name for name in X.attrs.get("strata", ()) if name in X.columns]
    if set(marked) - set(() if columns is None else X.columns[columns]):
        raise ValueError(
            f"The formula makes strata of {marked}, and the model was not told. Pass "
            f"strata={marked} to a model that takes it, such as LBProportionalHazards."
        )


def row_labels(X: Any, columns: Array) -> tuple[Array, Array]:
    """Return each row's position among the distinct labels, and those labels as sorted text."""
    codes, labels = np.zeros(X.shape[0], dtype=np.intp), [""]
    for column in columns.tolist():
        values = (
            X[:, [column]].toarray() if sparse.issparse(X) else _safe_indexing(X, column, axis=1)
        )
        own, levels = pd.factorize(np.asarray(values).ravel())
        codes, pairs = pd.factorize(codes * len(levels) + own)
        labels = [
            f"{labels[pair // len(levels)]}, {_as_text(levels[pair % len(levels)])}"
            for pair in pairs
        ]
    distinct, position = np.unique([label[2:] for label in labels], return_inverse=True)
    return position[codes], distinct


def _as_text(level: Any) -> str:
    """The same text for 1, 1.0 and True, which a change of container turns into one another."""
    if isinstance(level, np.timedelta64 | timedelta):
        level = pd.Timedelta(level).value
    if isinstance(level, Real | np.bool_):
        return np.format_float_positional(float(level), trim="-")
    return plain_dates(str(level).strip())


def plain_dates(text: str) -> str:
    """Write each date and time in one way, whatever the resolution at which it was stored."""

    def plain(match: re.Match[str]) -> str:
        clock = match[2] + (match[3] or "").rstrip(".0")
        return match[1] if clock == "00:00:00" else f"{match[1]} {clock}"

    return _DATE_AND_TIME.sub(plain, text)


def codes_among(labels: Array, fitted: Array) -> Array:
    """The position of each label among those seen in training."""
    if len(unseen := np.setdiff1d(labels, fitted)):
        raise ValueError(
            f"X has strata that were not seen in training, and so have no baseline: "
            f"{unseen[:5].tolist()}. The model knows {fitted[:20].tolist()}. In cross-validation, "
            "merge rare strata or stratify the folds by them."
        )
    return pd.Index(fitted).get_indexer(labels)
