"""Building a target from columns."""

from typing import Any

from sklbias._typing import Array
from sklbias.cohort._cohort import pack_target
from sklbias.cohort._convert.causes import to_outcomes
from sklbias.cohort._convert.durations import to_durations
from sklbias.cohort._convert.events import to_incident
from sklbias.cohort._read.columns import gather_columns


def make_target(
    *,
    time: Any = None,
    event: Any = None,
    entry: Any = None,
    follow_up: Any = None,
    event_value: Any = None,
    incident: Any = None,
    cause: Any = None,
) -> Array:
    """Build the target ``y`` from columns of durations.

    Give ``time``, or ``entry`` and ``follow_up``. Durations are numbers in any one unit, numbers
    as text, or timedeltas, which become days. A single value stands for every row.

    Parameters
    ----------
    time : array-like of shape (n_samples,), optional
        Time from onset to the event or to censoring.
    event : array-like of shape (n_samples,), optional
        True or 1 where the event was seen, False or 0 where the row is censored; or two other
        codes, with ``event_value``. By default every row is an event.
    entry : array-like of shape (n_samples,), optional
        Time from onset to enrolment.
    follow_up : array-like of shape (n_samples,), optional
        Time from enrolment to the event or to censoring.
    event_value : str or number, optional
        The code in ``event`` that means the event, whatever its letter case or the spaces around
        it. The other rows must share one code, which means censoring.
    incident : array-like of shape (n_samples,), optional
        True or 1 for the subjects of a mixed cohort who were followed from onset. They enter at
        0, so their ``entry`` may be missing; a positive one is an error.
    cause : array-like of shape (n_samples,), optional
        Which of several competing causes ended each row, as codes, words or a categorical. 0, a
        missing value or ``"censored"`` is censored, unless ``event`` says who is. Letter case and
        spaces around a word are ignored. Only :class:`LBCompetingRisks` and what takes a ``cause``
        tell the causes apart; all else reads the time to any of them.

    Returns
    -------
    structured array of shape (n_samples,)
        Fields ``event``, ``time`` and, if they were given, ``entry``, ``incident`` and ``cause``.
        Without those it is an ordinary scikit-survival target.

    Raises
    ------
    ValueError
        If a value is missing, infinite or unreadable, if ``0 <= entry <= time`` fails, or if the
        indexes of pandas columns disagree. Whether a time may be zero, or negative in a target
        without entries, depends on ``sampling``, so ``fit`` checks that.

    See Also
    --------
    make_target_from_dates : The same from calendar dates.

    Examples
    --------
    >>> from sklbias import make_target
    >>> y = make_target(
    ...     entry=[1.0, 0.5], follow_up=[2.0, 4.0], event=["Dead", "alive"], event_value="dead"
    ... )
    >>> y["time"], y["event"]
    (array([3. , 4.5]), array([ True, False]))
    >>> y = make_target(time=[2.0, 4.0, 5.0], cause=["relapse", None, "death"])
    >>> y["event"].tolist(), y["cause"].tolist()
    ([True, False, True], ['relapse', '', 'death'])
    """
    if time is not None and follow_up is not None:
        raise ValueError(
            "Give time (from onset) or follow_up (from entry), not both. If entry is what you "
            "lack, pass time=time and entry=time - follow_up."
        )
    if time is None and (follow_up is None or entry is None):
        raise ValueError(
            "Give time (from onset to exit), or both entry (from onset to enrolment) and "
            "follow_up (from enrolment to exit). If follow-up began at onset, pass it as time."
        )
    columns = gather_columns(
        time=time, follow_up=follow_up, entry=entry, event=event, incident=incident, cause=cause
    )
    return pack_target(*clean_fields(columns, event_value))


def clean_fields(
    columns: dict[str, Array], event_value: Any = None
) -> tuple[Array, Array, Array | None, Array | None, Array | None, Array | None]:
    """Convert and check the columns that were read, into the arguments of ``pack_target``."""
    incident = to_incident(columns.get("incident"))
    time, entry = to_durations(columns, incident)
    event, cause, causes = to_outcomes(columns, event_value)
    return time, event, entry, incident, cause, causes
