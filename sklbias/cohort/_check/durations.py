"""The order of onset, entry and exit, allowing for rounding."""

import numpy as np

from sklbias._typing import Array
from sklbias.cohort._convert.durations import Durations
from sklbias.cohort._convert.float32 import FLOAT32_TOLERANCE
from sklbias.cohort._messages import refuse_rows
from sklbias.numerics._ties import TIE_TOLERANCE

# Late entries in more than this share of rows are a wrong column rather than slips of typing.
_MANY = 0.05


def check_durations(durations: Durations, incident: Array | None) -> tuple[Array, Array | None]:
    """Return time and entry. Where there are entries, ``0 <= entry <= time`` holds exactly."""
    numbers, coarse = durations
    if "entry" not in numbers:
        return numbers["time"], None

    tolerance = FLOAT32_TOLERANCE if coarse else TIE_TOLERANCE
    entry = numbers["entry"]
    if incident is not None:
        refuse_rows(
            incident & (entry > 0),
            "entry is after onset for an incident subject",
            "Incident subjects were followed from onset: give them entry 0, or incident=False.",
            entry,
        )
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
