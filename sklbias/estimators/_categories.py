"""Turning the categorical columns of ``X`` into codes, for the trees."""

from typing import Any

import narwhals as nw
import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.utils.validation import check_array

from sklbias._typing import Array
from sklbias._warnings import warn
from sklbias.cohort._read.frames import refuse_words
from sklbias.estimators._strata import _as_text, named_columns

# An unknown label that fills this many rows, and this share of them, is not a rare level.
_MANY_ROWS, _LARGE_SHARE = 5, 0.2


def as_frame(X: Any) -> pd.DataFrame | None:
    """Any data frame as one of pandas, with its categories; None if ``X`` is not one."""
    if isinstance(X, pd.DataFrame):
        return X
    frame = nw.from_native(X, eager_only=True, pass_through=True)
    if not isinstance(frame, nw.DataFrame):
        return None
    columns = {}
    for name, dtype in frame.schema.items():
        if dtype in (nw.Categorical, nw.Enum):
            columns[name] = pd.Categorical(frame[name].to_list())
        else:
            columns[name] = frame[name].to_numpy()
    return pd.DataFrame(columns)


def find_categorical(chosen: Any, frame: Any, n_columns: int, names: Array | None) -> Array:
    """Mark the columns that ``categorical_features`` asks for."""
    mask = np.zeros(n_columns, dtype=bool)
    if isinstance(chosen, str) and chosen == "from_dtype":
        if frame is not None:
            mask[:] = [_holds_labels(column) for _, column in frame.items()]
    elif chosen is not None:
        is_mask = np.asarray(chosen).dtype == bool
        if np.ndim(chosen) != 1 or (is_mask and len(chosen) != n_columns):
            raise ValueError(
                'categorical_features must be "from_dtype", None, a list of names or positions, '
                f"or a mask of the {n_columns} columns of X; got {chosen!r}."
            )
        chosen = np.flatnonzero(chosen) if is_mask else chosen
        mask[named_columns("categorical_features", chosen, n_columns, names)] = True
    return mask


def _holds_labels(column: pd.Series) -> bool:
    if isinstance(column.dtype, pd.CategoricalDtype) or "dictionary" in str(column.dtype):
        return True
    if column.dtype.kind not in "OUS":
        return False
    levels = pd.Series(column.dropna().unique(), dtype=object)
    unread = levels[pd.to_numeric(levels, errors="coerce").isna()]
    # As labels, measurements would lose their order and new values would all be unknown.
    measured = levels.astype(str).str.fullmatch(r"[\d\s.,:/+-]+").sum()
    if len(unread) and len(levels) > 20 and measured > 0.75 * len(levels):
        raise ValueError(
            f"Column {column.name!r} of X looks like numbers or dates, but holds "
            f"{unread.iloc[0]!r}. Convert it to plain numbers, with NaN for missing values, or to "
            'the dtype "category" if these are labels.'
        )
    return bool(len(unread))


def _columns(X: Any, frame: pd.DataFrame | None) -> pd.DataFrame:
    if sparse.issparse(X):
        raise ValueError("categorical_features needs a dense X. Pass a data frame or an array.")
    return pd.DataFrame(X) if frame is None else frame


def _labels(column: pd.Series) -> tuple[Array, Array]:
    codes, levels = pd.factorize(column)
    return codes, np.array([_as_text(level) for level in levels], dtype=str)


def learn_labels(X: Any, frame: pd.DataFrame | None, mask: Array) -> tuple[Array, Array]:
    """The sorted labels of the categorical columns, as text, and the column of each."""
    if not mask.any():
        return np.zeros(0, dtype=str), np.zeros(0, dtype=np.intp)
    table, columns = _columns(X, frame), np.flatnonzero(mask)
    labels = [np.unique(_labels(table.iloc[:, k])[1]) for k in columns]
    return np.concatenate(labels), np.repeat(columns, [len(each) for each in labels])


def encode(X: Any, frame: pd.DataFrame | None, mask: Array, labels: Array, owners: Array) -> Any:
    """Floats, with NaN for a missing number. A missing or unknown label gets one more code."""
    if frame is None and not mask.any():
        return _numbers(X)
    table = _columns(X, frame)
    rows = np.empty(table.shape)
    if not mask.all():
        numbers = table.iloc[:, ~mask]
        refuse_words(numbers)
        dtype = object if any(each.kind == "O" for each in numbers.dtypes) else float
        rows[:, ~mask] = _numbers(numbers.to_numpy(dtype=dtype, na_value=np.nan))
    for k in np.flatnonzero(mask):
        known, (codes, own) = labels[owners == k], _labels(table.iloc[:, k])
        positions = pd.Index(known).get_indexer(own)
        rows[:, k] = np.r_[positions, -1][codes] % (len(known) + 1)
        if len(known) and (new := positions < 0).any():
            counts = np.bincount(codes[codes >= 0])
            _warn_of_mistakes(table.columns[k], known, own[new], counts[new], counts.sum())
    return rows


def _warn_of_mistakes(name: Any, known: Array, new: Array, counts: Array, total: int) -> None:
    """Warn of new labels, unless they may be rare levels that a training fold missed."""
    spellings = set(map(_plainly, known))
    suspect = (counts >= max(_MANY_ROWS, _LARGE_SHARE * total)) | (counts.sum() == total)
    if len(spellings) == len(known):  # or else "a" and "A" really are different levels
        suspect |= [_plainly(label) in spellings for label in new]
    if not _are_numbers(known).any():
        suspect |= _are_numbers(new)
    if suspect.any():
        warn(
            f"Column {name!r} of X holds {new[suspect][:5].tolist()} in {counts[suspect].sum():,} "
            "of its rows. These labels were not seen in training, and count as missing. The model "
            f"knows {known[:20].tolist()}: check the spelling, and pass labels, not their codes."
        )


def _plainly(label: str) -> str:
    """The same text whatever the case, and whether a number or a truth value came as text."""
    text = label.casefold()
    try:
        return _as_text(float({"true": "1", "false": "0"}.get(text, text)))
    except ValueError:
        return text


def _are_numbers(labels: Array) -> Array:
    return pd.notna(pd.to_numeric(labels.astype(object), errors="coerce"))


def _numbers(X: Any) -> Any:
    """Floats, with NaN however a missing value was spelt, and one entry for a sparse cell."""
    if X.dtype == object:
        X = np.where(pd.isna(X), np.nan, X)
    X = check_array(X, "csr", dtype=np.float64, ensure_all_finite="allow-nan", input_name="X")
    if sparse.issparse(X) and not X.has_canonical_format:
        X = X.copy()
        X.sum_duplicates()
    return X
