"""Converting columns of indicators, codes or words: who had the event, and who is incident."""

from collections import Counter
from difflib import SequenceMatcher
from typing import Any

import numpy as np

from sklbias._typing import Array
from sklbias.cohort._convert.numbers import parse_number
from sklbias.cohort._messages import refuse_missing, refuse_rows, show, show_all
from sklbias.cohort._read.columns import distinct_values, is_scalar, trim

_TRUTH = {"true": 1.0, "false": 0.0}
MISSING_WORDS = ("na", "n/a", "#n/a", "<na>", "nan", "null", "missing", ".", "?")


def to_events(column: Array | None, n_rows: int, event_value: Any = None) -> Array:
    """Return a new boolean array, True for each event. With no column, every row is one."""
    if column is None:
        if event_value is not None:
            raise ValueError(
                "event_value was given without event. Pass the column of codes as event."
            )
        return np.ones(n_rows, dtype=bool)
    if column.dtype.kind in "mM":
        raise ValueError(
            "event holds dates or durations, but must say whether each row ended in the event. "
            "From a date of death, that is event=date_of_death.notna()."
        )
    if event_value is not None:
        return _match(column, event_value)
    return _to_flags(
        column,
        "event",
        "It holds {values}. If those are codes, say which is the event, as in "
        "make_target(..., event_value=...), or pass competing causes as cause=; otherwise correct "
        "or drop those rows.",
    )


def to_incident(column: Array | None) -> Array | None:
    """Return a new boolean array from the result of ``as_column``, if there is one."""
    mend = 'It says whether a row was followed from onset, as in incident=column == "incident".'
    return None if column is None else _to_flags(column, "incident", mend)


def _to_flags(column: Array, name: str, mend: str) -> Array:
    """Read 0, 1, True and False in any spelling. ``mend`` may name the column's ``{values}``."""
    if column.dtype.kind in "biuf":
        flags = column.astype(bool)
        if column.dtype == bool or (flags == column).all():
            return flags
    rows, values, codes = _read_codes(column, name)
    refuse_rows(
        np.array([code not in (0, 1) for code in codes])[rows],
        f"{name} is not 0, 1, True or False",
        mend.format(values=show_all(values)),
        column,
    )
    return (codes == 1)[rows]


def _read_codes(column: Array, name: str) -> tuple[Array, Array, Array]:
    """Each row's position among the distinct values, those values, and the code of each."""
    rows, values = distinct_values(column, name)
    codes = np.fromiter(map(normalise_code, values), dtype=object, count=len(values))
    refuse_missing(np.array([code in MISSING_WORDS for code in codes])[rows], name, column)
    return rows, values, codes


def normalise_code(value: Any) -> float | str:
    """Make the spellings of one code equal: 2 and "2.0", or "Dead" and " dead"."""
    number = parse_number(value)
    if number is not None and not np.isnan(number):
        return number
    word = " ".join(str(value).split()).casefold()
    return _TRUTH.get(word, word)


def _match(column: Array, event_value: Any) -> Array:
    """Find the rows with ``event_value``, provided that all the others share one clear code."""
    rows, _, codes = _read_codes(column, "event")
    if not is_scalar(event_value):
        raise ValueError(
            f"event_value must be one code; got {show(event_value)}. If several codes mean the "
            "event, pass event=column.isin([...]) instead, with every spelling of each."
        )
    wanted = normalise_code(trim(event_value))
    is_event = np.array([code == wanted for code in codes])
    if not is_event.any():
        raise ValueError(
            f"event_value={show(event_value)} matches no row of event, which holds "
            f"{show_all(dict.fromkeys(column))}. Give one of those; if nobody had the event, "
            "pass event=False and no event_value."
        )
    counts: Counter[float | str] = Counter()
    for code, count in zip(codes, np.bincount(rows), strict=True):
        if code != wanted and not _is_misspelling(code, wanted):
            counts[code] += count
    censored = max(counts, key=counts.__getitem__, default=wanted)
    known = f"is neither {show(event_value)} nor {show(censored)}"
    refuse_rows(
        np.array([code not in (wanted, censored) for code in codes])[rows],
        f"event {known if counts else f'looks like a misspelt {show(event_value)}'}",
        "Correct any misspelling. If the codes are all meant, pass event=column.isin([...]) and "
        "no event_value, listing every code of the event just as column.unique() spells it. For "
        "competing causes, pass the column as cause=.",
        column,
    )
    return is_event[rows]


def _is_misspelling(code: float | str, wanted: float | str) -> bool:
    if not (isinstance(code, str) and isinstance(wanted, str) and wanted.isalpha()):
        return False
    similar = SequenceMatcher(None, code, wanted).ratio() >= 0.75
    return similar and abs(len(code) - len(wanted)) <= 1
