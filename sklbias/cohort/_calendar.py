"""Reading a column of dates, with no guess at the order of day and month."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import UTC, date, datetime
from typing import Any

import numpy as np
import pandas as pd

from sklbias._typing import Array
from sklbias.cohort._columns import distinct_values
from sklbias.cohort._messages import refuse_missing, refuse_rows, show

_STAMP = "datetime64[us]"
_EXAMPLE = datetime(2001, 11, 22, tzinfo=UTC)
_CLOCKS = ("", " %H:%M", " %H:%M:%S")
# Spellings with one meaning, which need no date_format.
_PLAIN_FORMATS = [
    day + clock
    for clock in _CLOCKS
    for day in (
        *("%Y-%m-%d", "%Y/%m/%d", "%Y.%m.%d", "%d-%b-%Y", "%d%b%Y"),
        *("%d %b %Y", "%d %B %Y", "%b %d, %Y", "%B %d, %Y"),
    )
]
# Spellings that an error may offer, but that only the user can choose.
_OFFERED_FORMATS = [
    mark.join([*order, year]) + clock
    for clock in (*_CLOCKS, " %I:%M %p", " %I:%M:%S %p")
    for year in ("%Y", "%y")
    for order in (("%d", "%m"), ("%m", "%d"), ("%d", "%b"))
    for mark in "/.- "
]


@dataclass(frozen=True)
class Dates:
    """What the local clock showed and, for dates with a time zone, the same moments in UTC."""

    local: Array
    utc: Array | None = None


def check_date_format(date_format: Any) -> None:
    """Refuse a ``date_format`` that cannot read back the year that it writes."""
    try:
        if datetime.strptime(_EXAMPLE.strftime(date_format), date_format).year == _EXAMPLE.year:
            return
    except (TypeError, ValueError, re.error):
        pass
    raise ValueError(
        'date_format must be a strptime format with a year, such as "%d/%m/%Y" for 31/01/2020; '
        f"got {date_format!r}."
    )


def split_time_zone(values: Any) -> tuple[Any, Any]:
    """Return a pandas or polars column in UTC beside its zone, which NumPy would lose."""
    dtype = getattr(values, "dtype", None)
    zone = getattr(dtype, "tz", None) or getattr(dtype, "time_zone", None)
    return (values, None) if zone is None else (np.asarray(values, dtype=_STAMP), zone)


def read_dates(column: Array, name: str, date_format: str | None, zone: Any = None) -> Dates:
    """Read the result of ``as_column``, which is in UTC if it came with a ``zone``."""
    if zone is not None:
        local = pd.DatetimeIndex(column, tz="UTC").tz_convert(zone).tz_localize(None)
        dates = Dates(local.to_numpy(dtype=_STAMP), column)
    elif column.dtype.kind == "M":
        dates = Dates(column.astype(_STAMP))
    else:
        dates = _read_values(column, name, date_format)
    refuse_rows(
        (dates.local < np.datetime64("1000")) | (dates.local >= np.datetime64("2999")),
        f"{name} has a year that cannot be meant",
        "Write years in full, and replace any placeholder with the real date; for a subject "
        "still followed, exit is the date of last contact.",
        column,
    )
    return dates


def _read_values(column: Array, name: str, date_format: str | None) -> Dates:
    if column.dtype.kind == "f":
        refuse_missing(np.isnan(column), name)
    if column.dtype.kind in "bm" or (column.dtype != object and date_format is None):
        raise ValueError(
            f"{name} holds numbers or durations, such as {show(column[0])}, not dates. For "
            "durations or decimal years, subtract and use make_target. For numbers like 20200131, "
            'give date_format="%Y%m%d". For the day numbers of a spreadsheet, use '
            'pandas.to_datetime(column, unit="D", origin="1899-12-30").'
        )
    rows, values = distinct_values(column, name)
    parsed = [_parse(value, date_format) for value in values]
    unread = np.array([moment is None for moment in parsed])
    if unread.any():
        how = "as a date" if date_format is None else f"with date_format={date_format!r}"
        mend = _mend(values[unread], date_format)
        refuse_rows(unread[rows], f"{name} cannot be read {how}", mend, column)
    moments = [moment for moment in parsed if moment is not None]
    local = np.array([moment.replace(tzinfo=None) for moment in moments], dtype=_STAMP)
    offsets = np.array([moment.utcoffset() for moment in moments], dtype="timedelta64[us]")
    if np.isnat(offsets).all():
        return Dates(local[rows])
    refuse_rows(
        np.isnat(offsets)[rows],
        f"{name} mixes dates with and without a time zone: there is none",
        "Give a zone to every date, or to none.",
        column,
    )
    return Dates(local[rows], (local - offsets)[rows])


def _parse(value: Any, date_format: str | None) -> datetime | None:
    if isinstance(value, np.datetime64):
        value = value.astype(_STAMP).item()
    if isinstance(value, datetime):
        return value
    if isinstance(value, date):
        return datetime(value.year, value.month, value.day)
    if date_format is not None and isinstance(value, int | float | np.integer | np.floating):
        # Read as a number, 01022020 has lost the zero without which it is 10 February.
        digits = f"{value:.0f}".zfill(len(_EXAMPLE.strftime(date_format)))
        return _try_formats(digits, [date_format]) if float(value).is_integer() else None
    if not isinstance(value, str):
        return None
    if date_format is not None:
        moment = _try_formats(value, [date_format])
        # A second reading could contradict a format that puts the year first, or is all digits.
        if moment is not None or date_format.startswith("%Y") or value.isdigit():
            return moment
    try:
        return datetime.fromisoformat(value)
    except ValueError:
        return None if re.match(r"\d\d?\W\d", value) else _try_formats(value, _PLAIN_FORMATS)


def _try_formats(text: str, formats: Iterable[str]) -> datetime | None:
    for date_format in formats:
        try:
            return datetime.strptime(text, date_format)
        except ValueError:
            continue
    return None


def _mend(unread: Array, date_format: str | None) -> str:
    """Offer the formats that read all the values that were not read."""
    offers = [
        f'date_format="{offer}"'
        for offer in _OFFERED_FORMATS
        if all(_try_formats(str(value), [offer]) for value in unread)
    ]
    if not offers:
        return (
            "Correct any date that does not exist or is incomplete. Write dates like 2020-01-31, "
            'or give their spelling, as in date_format="%d/%m/%Y".'
        )
    if date_format is not None:
        return f"Those rows would fit {' or '.join(offers)}; all must share one spelling."
    return (
        "The order of day and month, and the century of a two-digit year, are never guessed: "
        f"give {' or '.join(offers)}."
    )
