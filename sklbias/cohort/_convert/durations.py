"""Time, entry and follow-up together: in one unit, with their ties kept, and in order."""

import numpy as np

from sklbias._typing import Array
from sklbias.cohort._convert.numbers import (
    FLOAT32_TOLERANCE,
    is_timedelta,
    restore_ticks,
    to_numbers,
)
from sklbias.cohort._messages import refuse_rows
from sklbias.cohort._read.columns import fill_incident_gaps
from sklbias.numerics._ties import TIE_TOLERANCE

# Late entries in more than this share of rows are a wrong column rather than slips of typing.
_MANY = 0.05


def to_durations(columns: dict[str, Array], incident: Array | None) -> tuple[Array, Array | None]:
    """Return new arrays of time and entry. With entries, ``0 <= entry <= time`` holds exactly.

    An incident subject whose entry is missing, or before onset, enters at 0.
    """
    columns = {name: columns[name] for name in ("time", "follow_up", "entry") if name in columns}
    if incident is not None and "entry" in columns:
        columns["entry"], at_onset = fill_incident_gaps(columns["entry"], "entry", incident)
    numbers = {name: _to_duration(column, name) for name, column in columns.items()}
    if incident is not None and "entry" in columns:
        # A follow-up that began before onset would not be the time.
        early = incident & (numbers["entry"] < 0) & ("time" in numbers)
        numbers["entry"][at_onset | early] = 0
        refuse_rows(
            incident & (numbers["entry"] > 0),
            "entry is after onset for an incident subject",
            "Incident subjects were followed from onset: give them entry 0, or incident=False.",
            numbers["entry"],
        )
    _check_one_unit(columns, numbers)
    if coarse := any(column.dtype == np.float32 for column in columns.values()):
        numbers = dict(zip(numbers, restore_ticks(np.array(list(numbers.values()))), strict=True))
    return _in_order(numbers, coarse) if "entry" in numbers else (numbers["time"], None)


def _to_duration(column: Array, name: str) -> Array:
    if isinstance(column[0], bool | np.bool_):
        raise ValueError(
            f"{name} holds True and False, not durations. Is it the event? Name each column in "
            "make_target(time=..., event=..., entry=...)."
        )
    return to_numbers(column, name)


def _check_one_unit(columns: dict[str, Array], numbers: dict[str, Array]) -> None:
    in_days = [name for name, column in columns.items() if is_timedelta(column)]
    for name in columns if in_days else ():
        if name not in in_days and numbers[name].any():
            raise ValueError(
                f"{in_days[0]} holds timedeltas, but {name} holds plain numbers of unknown unit. "
                f'Give both in one form, as with pandas.to_timedelta({name}, unit="D") for days.'
            )


def _in_order(numbers: dict[str, Array], coarse: bool) -> tuple[Array, Array]:
    """Allow for rounding, which is ``coarse`` if any column came in single precision."""
    entry, tolerance = numbers["entry"], FLOAT32_TOLERANCE if coarse else TIE_TOLERANCE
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
