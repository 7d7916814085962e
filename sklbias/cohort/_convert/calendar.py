"""Converting columns of dates."""

import re
from datetime import UTC, date, datetime
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sklbias._typing import Array
from sklbias.cohort._convert.spelling import day_format, full_widths, read_formatted, read_plain
from sklbias.cohort._messages import refuse_missing, refuse_rows, show
from sklbias.cohort._read.columns import distinct_values, fill_incident_gaps

_STAMP = "datetime64[us]"
_EXAMPLE = datetime(2001, 11, 22, tzinfo=UTC)
_ISO_FORMAT = "%Y-%m-%d %H:%M:%S"
# Spellings that an error may offer, but that only the user can choose.
_OFFERED_FORMATS = [
    mark.join([*order, year])
    for year in ("%Y", "%y")
    for order in (("%d", "%m"), ("%m", "%d"), ("%d", "%b"), ("%d", "%B"), ("%b", "%d"))
    for mark in (*"/.- ", "")
]


class Dates(NamedTuple):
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


def to_moments(
    columns: dict[str, Array],
    zones: dict[str, Any],
    date_format: str | None,
    incident: Array | None,
) -> dict[str, Array]:
    """Put ``onset``, ``enrolment`` and ``exit`` on one clock. A column with a zone is in UTC.

    An incident subject whose enrolment is missing, or before onset, is enrolled at onset.
    """
    if incident is not None:
        filled, gaps = fill_incident_gaps(columns["enrolment"], "enrolment", incident)
        columns = columns | {"enrolment": columns["onset"] if gaps.all() else filled}
        zones = zones | {"enrolment": zones["onset" if gaps.all() else "enrolment"]}
    moments = _on_one_clock(
        {name: to_dates(columns[name], name, date_format, zones[name]) for name in columns}
    )
    if incident is not None:
        at_onset = gaps | (incident & (moments["enrolment"] < moments["onset"]))
        moments["enrolment"] = np.where(at_onset, moments["onset"], moments["enrolment"])
    return moments


def _on_one_clock(dates: dict[str, Dates]) -> dict[str, Array]:
    local = {name: column.local for name, column in dates.items()}
    utc = {name: column.utc for name, column in dates.items() if column.utc is not None}
    if not utc or all(map(_all_midnights, local.values())):
        return local
    if len(utc) < len(local):
        raise ValueError(
            f"There is a time zone in {' and '.join(utc)} but none in "
            f"{' or '.join(name for name in local if name not in utc)}. Give one to each with "
            ".dt.tz_localize(zone), or to none with .dt.tz_localize(None)."
        )
    return utc


def _all_midnights(local: Array) -> bool:
    return bool((local == local.astype("datetime64[D]")).all())


def to_dates(column: Array, name: str, date_format: str | None, zone: Any) -> Dates:
    """Convert the result of ``as_column``, which is in UTC if it came with a ``zone``."""
    if zone is not None:
        local = pd.DatetimeIndex(column, tz="UTC").tz_convert(zone).tz_localize(None)
        return Dates(local.to_numpy(dtype=_STAMP), column)
    if column.dtype.kind == "M":
        return Dates(column.astype(_STAMP))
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
    if date_format is not None and pd.api.types.infer_dtype(values) != "string":
        values = np.array([_as_digits(value, date_format) for value in values], dtype=object)
    local = _parse_together(values, date_format or _ISO_FORMAT)
    offsets = np.full(len(values), np.timedelta64("NaT", "us"))
    for k in np.flatnonzero(np.isnat(local)):
        if (moment := _parse(values[k], date_format)) is not None:
            local[k], offsets[k] = moment.replace(tzinfo=None), moment.utcoffset()
    if (unread := np.isnat(local)).any():
        how = "as a date" if date_format is None else f"with date_format={date_format!r}"
        mend = _mend(values[unread], date_format)
        refuse_rows(unread[rows], f"{name} cannot be read {how}", mend, column)
    if np.isnat(offsets).all() or (np.isnat(offsets).any() and _all_midnights(local)):
        return Dates(local[rows])
    refuse_rows(
        np.isnat(offsets)[rows],
        f"{name} mixes dates with and without a time zone: there is none",
        "Give a zone to every date, or to none.",
        column,
    )
    return Dates(local[rows], (local - offsets)[rows])


def _as_digits(value: Any, date_format: str) -> Any:
    """Read as a number, 01022020 has lost the zero without which it is 10 February."""
    if isinstance(value, int | float | np.integer | np.floating) and float(value).is_integer():
        return f"{value:.0f}".zfill(len(_EXAMPLE.strftime(date_format)))
    return value


def _parse_together(values: Array, date_format: str) -> Array:
    """Read at once the text that pandas finds in the format, with or without its clock."""
    local = np.full(len(values), np.datetime64("NaT", "us"))
    if re.search("%[zZcxX]", date_format):
        return local
    # pandas takes "now" and "today" in any format.
    left = np.array([isinstance(value, str) and not value.isalpha() for value in values])
    forms = list(dict.fromkeys([day_format(date_format), date_format]))
    # A miss costs more than a match, so the likelier form goes first.
    for form in reversed(forms) if ":" in str(values[0]) else forms:
        chosen = np.flatnonzero(left & np.isnat(local))
        if (widths := full_widths(form)).pattern:
            chosen = chosen[np.array([bool(widths.match(text)) for text in values[chosen]], bool)]
        parsed = pd.to_datetime(values[chosen], format=form, errors="coerce", cache=False)
        local[chosen] = parsed.to_numpy(dtype=_STAMP)
    return local


def _parse(value: Any, date_format: str | None) -> datetime | None:
    if isinstance(value, np.datetime64):
        value = value.astype(_STAMP).item()
    if isinstance(value, datetime):
        return value
    if isinstance(value, date):
        return datetime(value.year, value.month, value.day)
    if not isinstance(value, str):
        return None
    if date_format is not None:
        moment = read_formatted(value, date_format)
        # A second reading could contradict a format that puts the year first, or is all digits.
        in_doubt = date_format.startswith("%Y") and not re.search("[A-Za-z]{3}", value[:11])
        if moment is not None or in_doubt or value[:8].isdigit():
            return moment
    return read_plain(value)


def _mend(unread: Array, date_format: str | None) -> str:
    """Offer the formats that read the values that were not read."""
    texts = [str(value) for value in unread[:: 1 + len(unread) // 500]]
    if date_format is not None and not any(map(full_widths(day_format(date_format)).match, texts)):
        return (
            "They have too few digits for it, or too many. Write each field in full, with its "
            "leading zeros, and complete or drop any date that lacks its day."
        )
    offers = [
        f'date_format="{offer}"'
        for offer in _OFFERED_FORMATS
        if all(read_formatted(text, offer) for text in texts)
    ]
    if not offers:
        return (
            "Correct any date that does not exist or is incomplete. Write dates like 2020-01-31, "
            'or give their spelling, as in date_format="%d/%m/%Y". Name months in English, '
            "and a time zone as UTC or by its offset."
        )
    if date_format is not None:
        return f"Those rows would fit {' or '.join(offers)}; all must share one spelling."
    return (
        "The order of day and month, and the century of a two-digit year, are never guessed: "
        f"give {' or '.join(offers)}."
    )
