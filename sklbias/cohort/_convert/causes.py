"""Converting a column that says of which cause each row ended."""

import re
from collections import Counter
from typing import Any

import numpy as np
import pandas as pd

from sklbias._typing import Array
from sklbias._warnings import warn
from sklbias.cohort._convert.events import MISSING_WORDS, normalise_code, to_events
from sklbias.cohort._messages import refuse_rows, show_all
from sklbias.cohort._read.columns import distinct_values

_CENSORED = ("censor", "censored")
# Codes that usually mean censoring, but might name a cause, as "alive" does on leaving hospital.
_DOUBTFUL = re.compile(
    r"\b(alive|living|cens|censor\w*|lost|ltfu|follow.?up|ongoing|withdr[ae]w\w*|emigra\w+"
    r"|transferred|event.free|no event|end of study|study end\w*)\b|^(none|no|-)$"
)
_SELDOM_UNCENSORED = 50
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
    doubtful = np.array([_may_mean_censoring(code) for code in codes])[rows] & ~absent
    if "event" in columns:
        # A 0 names a cause, unless it is also what censored rows have in place of one.
        refuse_rows(
            event & (absent | (zero & zero[~event].any())),
            "An event has no cause",
            'Give those rows one, such as "unknown", which is then a cause like any other.',
            column,
        )
        _warn_of_censored_causes(column, event, ~(event | absent | zero | doubtful))
    else:
        event = ~(absent | zero)
        mend = f"Its labels are {show_all(values)}. {_GIVE_EVENT}"
        refuse_rows(doubtful, "cause may mean censoring", mend, column)
        if len(event) >= _SELDOM_UNCENSORED and event.all():
            warn(
                f"Nobody is censored, as every label counts as a cause. {mend} If nobody was, "
                "pass event=True."
            )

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


def _warn_of_censored_causes(column: Array, event: Array, named: Array) -> None:
    """``named`` rows are censored, but seem to have a cause.

    That is sound if the cause came after the study, or if theirs is the one word for censoring.
    """
    if not named.any():
        return
    ended, censored = (pd.unique(column[rows]).tolist() for rows in (event, named))
    causes, others = {cause_code(each) for each in ended}, [x for x in censored if x not in ended]
    if respelt := [each for each in others if cause_code(each) in causes]:
        warn(
            f"event censors the rows whose cause is spelt {show_all(respelt)}, but not those with "
            "another spelling of it. If they had the event, tidy the column before making event."
        )
    elif len(causes) == 1 and others and (len(others) > 1 or not (event | named).all()):
        warn(
            f"event censors the rows whose cause is {show_all(others)}, which leaves one cause "
            "with none to compete. If those rows ended in another cause, this overstates the "
            "incidence: event must be True for every cause."
        )


def _may_mean_censoring(code: Any) -> bool:
    if isinstance(code, str):
        return bool(_DOUBTFUL.search(code.replace("_", " ")))
    return code is not None and code < 0


def cause_code(value: Any) -> float | str:
    """Make the spellings of one cause equal, as those of a code, and "death." with "death"."""
    code = normalise_code(value)
    return code.rstrip(".,;") or "." if isinstance(code, str) else code


def _tidy(value: Any, code: Any) -> Any:
    if isinstance(code, str):
        return " ".join(str(value).split()).rstrip(".,;")
    return int(code) if code.is_integer() else code
