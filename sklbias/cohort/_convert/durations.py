"""Converting time, entry and follow-up together: to one unit, with their ties kept."""

from typing import NamedTuple

import numpy as np

from sklbias._typing import Array
from sklbias.cohort._convert.float32 import restore_ticks
from sklbias.cohort._convert.incident import fill_incident_gaps
from sklbias.cohort._convert.numbers import is_timedelta, to_numbers


class Durations(NamedTuple):
    """New arrays of finite floats by name, and whether any came in single precision."""

    numbers: dict[str, Array]
    coarse: bool


def to_durations(columns: dict[str, Array], incident: Array | None) -> Durations:
    """Convert those of ``time``, ``follow_up`` and ``entry`` that are among the columns.

    An incident subject whose entry is missing, or before onset, enters at 0.
    """
    columns = {name: columns[name] for name in ("time", "follow_up", "entry") if name in columns}
    if incident is not None and "entry" in columns:
        columns["entry"], at_onset = fill_incident_gaps(columns["entry"], "entry", incident)
    numbers = {name: _to_duration(column, name) for name, column in columns.items()}
    if incident is not None and "entry" in columns:
        if "time" in numbers:  # A follow-up that began before onset would not be the time.
            at_onset |= incident & (numbers["entry"] < 0)
        numbers["entry"][at_onset] = 0
    _check_one_unit(columns, numbers)
    coarse = any(column.dtype == np.float32 for column in columns.values())
    if coarse:
        numbers = dict(zip(numbers, restore_ticks(np.array(list(numbers.values()))), strict=True))
    return Durations(numbers, coarse)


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
