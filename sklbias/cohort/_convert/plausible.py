"""Dates that cannot be meant: impossible years, placeholders, and the wrong order."""

import numpy as np
import pandas as pd

from sklbias._typing import Array
from sklbias.cohort._messages import refuse_rows

CENTURY = "Two-digit years are read as 1969 to 2068; write any other year in full."
_REAL_DATE = (
    "replace any placeholder with the real date, or drop those rows; for a subject still "
    "followed, exit is the date of last contact."
)
_YEAR = 365.25
# The zeros and limits of spreadsheets, databases and statistical programs, and what people type.
_PLACEHOLDERS = np.array(
    [
        *("1582-10-14", "1582-10-15", "1601-01-01", "1677-09-21", "1677-09-22", "1753-01-01"),
        *("1840-12-31", "1858-11-17", "1899-01-01", "1899-12-30", "1900-01-02", "1901-01-01"),
        *("1904-01-01", "1909-09-09", "1911-11-11", "1960-01-01", "1969-12-31", "1970-01-01"),
        *("1111-11-11", "2079-06-06", "2099-01-01", "2099-09-09", "2222-02-22", "2262-04-11"),
        *(
            day
            for year in (*range(1050, 1901, 50), *range(2050, 3000, 50))
            for day in (f"{year - 1}-12-31", f"{year}-01-01", f"{year}-12-31")
        ),
    ],
    dtype="datetime64[D]",
).astype(np.int64)


def check_dates(moments: dict[str, Array], incident: Array | None, two_digit: bool) -> None:
    """Refuse any row but those with real dates and ``onset <= enrolment <= exit``."""
    for name, dates in moments.items():
        refuse_rows(
            (dates < np.datetime64("1000")) | (dates >= np.datetime64("2999")),
            f"{name} has a year that cannot be meant",
            f"Write years in full, and {_REAL_DATE}",
            dates,
        )
    days = {name: dates.astype("datetime64[D]").astype(np.int64) for name, dates in moments.items()}
    for name, dates in moments.items():
        refuse_rows(
            np.isin(days[name], _placeholders(name, days)),
            f"{name} has a usual placeholder, far from the other dates,",
            f"Please {_REAL_DATE} If the date is real, subtract and use make_target.",
            dates,
        )
    _check_order(moments, two_digit)
    if incident is not None:
        refuse_rows(
            incident & (moments["enrolment"] > moments["onset"]),
            "enrolment is after onset for an incident subject",
            "Incident subjects were followed from onset: give them that date, or incident=False.",
            moments["enrolment"],
            moments["onset"],
        )


def _placeholders(name: str, days: dict[str, Array]) -> list[int]:
    """The usual placeholders in a column that lie further out than its other dates thin out."""
    distinct = np.sort(pd.unique(days[name]))
    usual = np.isin(distinct, _PLACEHOLDERS)
    if not usual.any():
        return []
    rest = distinct[~usual]
    if len(rest) == 0:
        rest = np.unique(np.concatenate([days[other] for other in days if other != name]))
        least = (110 if name == "onset" else 60) * _YEAR  # All may share a real origin.
    else:
        # Few dates say little of their range, and where only years are known all are 1 January.
        new_years = rest.astype("datetime64[D]").astype("datetime64[Y]").astype("datetime64[D]")
        vague = len(rest) < 10 or np.mean(new_years.astype(np.int64) == rest) > 0.1
        least = (40 if vague else 10) * _YEAR
    earliest = rest[0] - max(least, np.ptp(rest[:10]) * (len(rest) >= 10))
    latest = rest[-1] + max(least, np.ptp(rest[-10:]) * (len(rest) >= 10))
    return [day for day in distinct[usual] if not earliest <= day <= latest]


def _check_order(moments: dict[str, Array], two_digit: bool) -> None:
    for earlier, later, note in (
        ("onset", "enrolment", "For a subject enrolled before onset, give onset as enrolment."),
        ("enrolment", "exit", "A subject who left before enrolment is not in the cohort."),
    ):
        start, end = moments[earlier], moments[later]
        wrong = end < start
        if two_digit:
            note = CENTURY
        elif (
            wrong.any()
            and (end.astype("datetime64[D]") == start.astype("datetime64[D]"))[wrong].all()
        ):
            note = (
                "They fall on one day: drop the time of day from all dates, with .dt.normalize()."
            )
        mend = f"Check those dates, and the order of their day and month. {note}"
        refuse_rows(wrong, f"{later} is before {earlier}", mend, end, start)
