"""Converting a column that says of which cause each row ended."""

from collections import Counter
from typing import Any

import numpy as np
import pandas as pd

from sklbias._typing import Array
from sklbias.cohort._convert.events import MISSING_WORDS, normalise_code, to_events
from sklbias.cohort._messages import refuse_rows
from sklbias.cohort._read.columns import distinct_values

_CENSORED = ("censor", "censored")
# Codes that usually mean censoring, but might name a cause, as "alive" does on leaving hospital.
_DOUBTFUL = (
    *("alive", "living", "none", "no", "no event", "event-free", "event free", "ongoing"),
    *("cens", "censoring", "lost", "lost to follow-up", "lost to follow up", "ltfu", "-"),
)
_GIVE_EVENT = "Say who is censored as well, as in event=~cause.isin([...])."


def to_outcomes(
    columns: dict[str, Array], event_value: Any = None
) -> tuple[Array, Array | None, Array | None]:
    """Return the events, each row's position among the causes or else -1, and their labels."""
    event = to_events(columns.get("event"), len(next(iter(columns.values()))), event_value)
    if (column := columns.get("cause")) is None:
        return event, None, None
    if column.dtype.kind in "mM":
        raise ValueError("cause holds dates or durations. Give each row's cause as a code or word.")
    rows, values = distinct_values(column, "cause", gaps=True)
    codes = [None if pd.isna(value) else cause_code(value) for value in values]
    absent = np.array([code is None or code in MISSING_WORDS + _CENSORED for code in codes])[rows]
    zero = np.array([code == 0 for code in codes])[rows]
    if "event" in columns:
        # A 0 names a cause, unless it is also what censored rows have in place of one.
        refuse_rows(
            event & (absent | (zero & zero[~event].any())),
            "An event has no cause",
            'Give those rows one, such as "unknown", which is then a cause like any other.',
            column,
        )
    else:
        event = ~(absent | zero)
        doubtful = [code in _DOUBTFUL or (isinstance(code, float) and code < 0) for code in codes]
        refuse_rows(np.array(doubtful)[rows], "cause may mean censoring", _GIVE_EVENT, column)

    spellings: dict[Any, Counter[Any]] = {}
    counts = np.bincount(rows[event], minlength=len(values))
    for k in np.flatnonzero(counts):
        spellings.setdefault(codes[k], Counter())[_tidy(values[k], codes[k])] += counts[k]
    # Numbers go before words, and a word is spelt as it most often is.
    ordered = sorted(spellings, key=lambda code: (isinstance(code, str), code))
    labels = [max(spellings[code].items(), key=lambda pair: pair[::-1])[0] for code in ordered]
    position = {code: k for k, code in enumerate(ordered)}
    cause = np.where(event, np.array([position.get(code, -1) for code in codes])[rows], -1)
    return event, cause, np.array(labels, dtype=None if labels else np.int64)


def cause_code(value: Any) -> float | str:
    """Make the spellings of one cause equal, as those of a code, and "death." with "death"."""
    code = normalise_code(value)
    return code.rstrip(".,;") or "." if isinstance(code, str) else code


def _tidy(value: Any, code: Any) -> Any:
    if isinstance(code, str):
        return " ".join(str(value).split()).rstrip(".,;")
    return int(code) if code.is_integer() else code
