"""Reading time, entry and follow-up together: one unit, one order, and their ties kept."""

import numpy as np

from sklbias._typing import Array
from sklbias.cohort._float32 import FLOAT32_TOLERANCE, restore_ticks
from sklbias.cohort._incident import fill_incident_gaps
from sklbias.cohort._messages import refuse_rows
from sklbias.cohort._numbers import is_timedelta, read_numbers
from sklbias.numerics._ties import TIE_TOLERANCE

# Late entries in more than this share of rows are a wrong column rather than slips of typing.
_MANY = 0.05


def read_durations(columns: dict[str, Array], incident: Array | None) -> tuple[Array, Array | None]:
    """Return new arrays of time and entry from columns ``time`` or ``follow_up``, and ``entry``.

    Where there are entries, ``0 <= entry <= time`` holds exactly.
    """
    at_onset = None
    if incident is not None and "entry" in columns:
        filled, at_onset = fill_incident_gaps(columns["entry"], "entry", incident)
        columns = columns | {"entry": filled}
    numbers = {name: _read_duration(column, name) for name, column in columns.items()}
    if incident is not None and at_onset is not None:
        entry = numbers["entry"]
        entry[at_onset] = 0
        if "time" in numbers:  # A follow-up that began before onset would not be the time.
            entry[incident & (entry < 0)] = 0
        refuse_rows(
            incident & (entry > 0),
            "entry is after onset for an incident subject",
            "Incident subjects were followed from onset: give them entry 0, or incident=False.",
            entry,
        )
    _check_one_unit(columns, numbers)
    coarse = any(column.dtype == np.float32 for column in columns.values())
    if coarse:
        numbers = dict(zip(numbers, restore_ticks(np.array(list(numbers.values()))), strict=True))
    if "entry" not in numbers:
        return numbers["time"], None

    tolerance = FLOAT32_TOLERANCE if coarse else TIE_TOLERANCE
    entry = numbers["entry"]
    if "follow_up" in numbers:
        follow_up = numbers["follow_up"]
        _clip_at_zero(entry, "entry", follow_up, tolerance)
        _clip_at_zero(follow_up, "follow_up", entry, tolerance)
        with np.errstate(over="ignore"):
            time = entry + follow_up
        refuse_rows(np.isinf(time), "entry + follow_up is infinite", "Use a larger unit of time.")
        return time, entry

    time = numbers["time"]
    _clip_at_zero(entry, "entry", time, tolerance)
    if coarse or (entry > time).any():
        _clip_at_zero(time, "time", entry, 0.0)
        # The wide tolerance whatever the type: a float64 may have been a float32, or printed.
        rounded = np.abs(entry - time) <= FLOAT32_TOLERANCE * time
        entry = np.where(rounded if coarse else rounded & (entry > time), time, entry)
        _check_order(time, entry)
    return time, entry


def _read_duration(column: Array, name: str) -> Array:
    if isinstance(column[0], bool | np.bool_):
        raise ValueError(
            f"{name} holds True and False, not durations. Is it the event? Name each column in "
            "make_target(time=..., event=..., entry=...)."
        )
    return read_numbers(column, name)


def _check_one_unit(columns: dict[str, Array], numbers: dict[str, Array]) -> None:
    in_days = [name for name, column in columns.items() if is_timedelta(column)]
    for name in columns if in_days else ():
        if name not in in_days and numbers[name].any():
            raise ValueError(
                f"{in_days[0]} holds timedeltas, but {name} holds plain numbers of unknown unit. "
                f'Give both in one form, as with pandas.to_timedelta({name}, unit="D") for days.'
            )


def _clip_at_zero(values: Array, name: str, other: Array, tolerance: float) -> None:
    """Refuse negative values; set to 0, in place, any that are negative only by rounding."""
    if values.min() >= 0:
        return
    mend = "Correct or drop those rows; a code such as -99 often stands for a missing value."
    if name == "entry":
        mend += " A subject who was enrolled before onset has entry 0."
    refuse_rows(values < -tolerance * np.abs(other), f"{name} is negative", mend, values)
    np.maximum(values, 0, out=values)


def _check_order(time: Array, entry: Array) -> None:
    late = entry > time
    mend = "Both count from onset, in the same unit. Correct or drop those rows."
    if late.sum() > max(1, _MANY * len(late)):
        mend = (
            "Both must count from onset, in the same unit. Is time really the follow-up, counted "
            "from entry? Then use make_target(entry=..., follow_up=...)."
        )
        if (entry >= time).all():
            mend += " Or are time and entry swapped?"
    refuse_rows(late, "entry is later than time", mend, entry, time)
