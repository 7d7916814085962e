"""Building a target from calendar dates."""

from typing import Any

import numpy as np

from sklbias._checks import check_choice
from sklbias._typing import Array
from sklbias._warnings import warn
from sklbias.cohort._calendar import Dates, check_date_format, read_dates, split_time_zone
from sklbias.cohort._cohort import pack_target
from sklbias.cohort._columns import check_aligned, gather_columns
from sklbias.cohort._incident import fill_incident_gaps, read_incident
from sklbias.cohort._make import read_columns
from sklbias.cohort._messages import refuse_rows, show

_DAYS_IN = {"days": 1.0, "weeks": 7.0, "months": 365.25 / 12, "years": 365.25}
_CENTURY = "Two-digit years are read as 1969 to 2068; write any other year in full."


def make_target_from_dates(
    *,
    onset: Any,
    enrolment: Any,
    exit: Any,
    event: Any = None,
    event_value: Any = None,
    unit: str = "years",
    date_format: str | None = None,
    incident: Any = None,
) -> Array:
    """Build the target ``y`` from columns of dates.

    Dates are ``datetime64``, ``date`` or ``datetime`` values, text with the year first or with
    the month's name, or text in ``date_format``. A single date stands for every row.

    Parameters
    ----------
    onset : array-like of shape (n_samples,)
        The date from which time is counted, such as that of first symptoms.
    enrolment : array-like of shape (n_samples,)
        The date on which the subject joined the cohort.
    exit : array-like of shape (n_samples,)
        The date of the event or, for a censored subject, of last contact.
    event : array-like of shape (n_samples,), optional
    event_value : str or number, optional
        As in :func:`make_target`.
    unit : {"years", "months", "weeks", "days"}, default="years"
        The unit of the result. A year is 365.25 days, and a month a twelfth of that.
    date_format : str, optional
        How text dates are spelled, in the codes of :meth:`datetime.datetime.strptime`, such as
        ``"%d/%m/%Y"``. The order of day and month is never guessed.
    incident : array-like of shape (n_samples,), optional
        True or 1 for the subjects of a mixed cohort who were followed from onset. They enter at
        0: their ``enrolment`` may be missing, or before onset, but not after it.

    Returns
    -------
    structured array of shape (n_samples,)
        Fields ``event``, ``time`` (onset to exit), ``entry`` (onset to enrolment) and, if
        it was given, ``incident``.

    Raises
    ------
    ValueError
        If a date is missing or unreadable, if ``onset <= enrolment <= exit`` fails, if only some
        dates have a time zone, or if the indexes of pandas columns disagree.

    Notes
    -----
    Between dates with time zones, the result is the time that elapsed. If all are local midnights,
    they count as calendar days, so that daylight saving breaks no ties.

    Examples
    --------
    >>> from sklbias import make_target_from_dates
    >>> y = make_target_from_dates(
    ...     onset=["01/02/2020", "15/02/2020"],
    ...     enrolment="01/03/2020",
    ...     exit=["11/03/2020", "01/04/2020"],
    ...     event=[1, 0],
    ...     unit="days",
    ...     date_format="%d/%m/%Y",
    ... )
    >>> y["entry"], y["time"]
    (array([29., 15.]), array([39., 46.]))
    """
    check_choice("unit", unit, _DAYS_IN)
    if date_format is not None:
        check_date_format(date_format)
    given = {"onset": onset, "enrolment": enrolment, "exit": exit}
    check_aligned(**given, event=event, incident=incident)
    zones = {}
    for name, values in given.items():
        if values is None:
            raise ValueError(
                f"{name} must hold dates; got None. All three of onset, enrolment and exit are "
                "needed; if subjects were followed from onset, pass those dates as enrolment too."
            )
        given[name], zones[name] = split_time_zone(values)
    columns = gather_columns(**given, event=event, incident=incident)
    if incident is not None:
        mask = read_incident(columns["incident"])
        columns["enrolment"], gaps = fill_incident_gaps(columns["enrolment"], "enrolment", mask)
        if gaps.all():
            columns["enrolment"], zones["enrolment"] = columns["onset"], zones["onset"]
    two_digit = "%y" in (date_format or "") and any(columns[n].dtype.kind != "M" for n in given)
    moments = _on_one_clock(
        {name: read_dates(columns.pop(name), name, date_format, zones[name]) for name in given}
    )
    if incident is not None:
        at_onset = gaps | (mask & (moments["enrolment"] < moments["onset"]))
        moments["enrolment"] = np.where(at_onset, moments["onset"], moments["enrolment"])
    _check_order(moments, two_digit)
    for field, end in (("time", "exit"), ("entry", "enrolment")):
        # Dates subtract exactly, so equal spans stay equal in any unit.
        columns[field] = (moments[end] - moments["onset"]) / np.timedelta64(1, "D") / _DAYS_IN[unit]
    target = pack_target(*read_columns(columns, event_value))
    if two_digit:
        first, last = moments["onset"].min(), moments["exit"].max()
        warn(f"The dates were taken to run from {show(first)} to {show(last)}. {_CENTURY}")
    return target


def _on_one_clock(dates: dict[str, Dates]) -> dict[str, Array]:
    local = {name: column.local for name, column in dates.items()}
    utc = {name: column.utc for name, column in dates.items() if column.utc is not None}
    if not utc or all((days == days.astype("datetime64[D]")).all() for days in local.values()):
        return local
    if len(utc) < len(local):
        raise ValueError(
            f"There is a time zone in {' and '.join(utc)} but none in "
            f"{' or '.join(name for name in local if name not in utc)}. Give one to each with "
            ".dt.tz_localize(zone), or to none with .dt.tz_localize(None)."
        )
    return utc


def _check_order(moments: dict[str, Array], two_digit: bool) -> None:
    for earlier, later, note in (
        ("onset", "enrolment", "For a subject enrolled before onset, give onset as enrolment."),
        ("enrolment", "exit", "A subject who left before enrolment is not in the cohort."),
    ):
        start, end = moments[earlier], moments[later]
        wrong = end < start
        if two_digit:
            note = _CENTURY
        elif (
            wrong.any()
            and (end.astype("datetime64[D]") == start.astype("datetime64[D]"))[wrong].all()
        ):
            note = (
                "They fall on one day: drop the time of day from all dates, with .dt.normalize()."
            )
        mend = f"Check those dates, and the order of their day and month. {note}"
        refuse_rows(wrong, f"{later} is before {earlier}", mend, end, start)
