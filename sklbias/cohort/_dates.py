"""Building a target from calendar dates."""

from typing import Any

import numpy as np

from sklbias._checks import check_choice
from sklbias._typing import Array
from sklbias._warnings import warn
from sklbias.cohort._cohort import pack_target
from sklbias.cohort._convert.calendar import check_date_format, to_dates, to_moments
from sklbias.cohort._convert.causes import to_outcomes
from sklbias.cohort._convert.events import to_incident
from sklbias.cohort._convert.plausible import CENTURY, check_dates
from sklbias.cohort._messages import show
from sklbias.cohort._read.columns import as_column, check_aligned, gather_columns, is_scalar
from sklbias.cohort._read.frames import split_time_zone

_DAYS_IN = {"days": 1.0, "weeks": 7.0, "months": 365.25 / 12, "years": 365.25}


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
    cause: Any = None,
) -> Array:
    """Build the target ``y`` from columns of dates.

    Dates are ``datetime64``, ``date`` or ``datetime`` values, text with the year first or with
    the month's English name, or text in ``date_format``. Any of them may have a time of day. A
    single date stands for every row.

    Parameters
    ----------
    onset : array-like of shape (n_samples,)
        The date from which time is counted, such as that of first symptoms.
    enrolment : array-like of shape (n_samples,)
        The date on which the subject joined the cohort.
    exit : array-like of shape (n_samples,)
        The date of the event or, for a censored subject, of last contact.
    event : array-like of shape (n_samples,), optional
        True or 1 where the event was seen, False or 0 where the row is censored; or two other
        codes, with ``event_value``. By default every row is an event.
    event_value : str or number, optional
        The code in ``event`` that means the event, as in :func:`make_target`.
    unit : {"years", "months", "weeks", "days"}, default="years"
        The unit of the result. A year is 365.25 days, and a month a twelfth of that.
    date_format : str, optional
        How text dates are spelled, in the codes of :meth:`datetime.datetime.strptime`, such as
        ``"%d/%m/%Y"``. The order of day and month is never guessed.
    incident : array-like of shape (n_samples,), optional
        True or 1 for the subjects of a mixed cohort who were followed from onset. They enter at
        0: their ``enrolment`` may be missing, or before onset, but not after it.
    cause : array-like of shape (n_samples,), optional
        Which of several competing causes ended each row, as in :func:`make_target`.

    Returns
    -------
    structured array of shape (n_samples,)
        Fields ``event``, ``time`` (onset to exit), ``entry`` (onset to enrolment) and, if
        they were given, ``incident`` and ``cause``.

    Raises
    ------
    ValueError
        If a date is missing or unreadable, if it is a usual placeholder such as 1900-01-01 that
        lies far from the others, if ``onset <= enrolment <= exit`` fails, if only some
        dates have a time zone, or if the indexes of pandas columns disagree.

    See Also
    --------
    make_target : The same from durations.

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
    check_aligned(**given, event=event, incident=incident, cause=cause)
    zones = {}
    for name, values in given.items():
        if values is None:
            raise ValueError(
                f"{name} must hold dates; got None. All three of onset, enrolment and exit are "
                "needed; if subjects were followed from onset, pass those dates as enrolment too."
            )
        given[name], zones[name] = split_time_zone(values)
    columns = gather_columns(**given, event=event, incident=incident, cause=cause)

    mask = to_incident(columns.get("incident"))
    moments = to_moments({name: columns[name] for name in given}, zones, date_format, mask)
    events, codes, causes = to_outcomes(columns, event_value)

    two_digit = "%y" in (date_format or "") and any(columns[n].dtype.kind != "M" for n in given)
    check_dates(moments, mask, two_digit)
    if two_digit:
        first, last = moments["onset"].min(), moments["exit"].max()
        warn(f"The dates were taken to run from {show(first)} to {show(last)}. {CENTURY}")
    # Dates subtract exactly, so equal spans stay equal in any unit.
    time, entry = (
        (moments[end] - moments["onset"]) / np.timedelta64(1, "D") / _DAYS_IN[unit]
        for end in ("exit", "enrolment")
    )
    return pack_target(time, events, entry, mask, codes, causes)


def as_date(value: Any, name: str) -> np.datetime64:
    """Validate one date, in any spelling that has one meaning."""
    if not is_scalar(value):
        raise ValueError(f"{name} must be one date; got {show(value)}.")
    try:
        return to_dates(as_column(value, name), name, None, None).local[0]
    except ValueError:
        raise ValueError(f'{name} must be a date, such as "1975-01-31"; got {value!r}.') from None
