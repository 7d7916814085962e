"""The one validator behind every ``y``, and those of the weights, labels and times beside it."""

from typing import Any

import numpy as np
import pandas as pd

from sklbias._typing import Array
from sklbias._warnings import warn
from sklbias.cohort._cohort import Cohort
from sklbias.cohort._convert.numbers import is_timedelta, restore_ticks, to_numbers
from sklbias.cohort._make import clean_fields
from sklbias.cohort._messages import describe_rows, refuse_rows, show, show_all
from sklbias.cohort._read.columns import (
    as_column,
    check_aligned,
    check_length,
    distinct_values,
    is_scalar,
)
from sklbias.cohort._read.forms import split_target
from sklbias.cohort._read.frames import column_labels
from sklbias.sampling._choice import as_sampling

__all__ = [
    "as_cohort",
    "as_labels",
    "as_times",
    "check_aligned",
    "check_causes",
    "informative_rows",
]


def as_cohort(y: Any, sampling: Any, sample_weight: Any = None, groups: Any = None) -> Cohort:
    """Validate a target in any accepted form. The cohort has one row for each row of ``y``.

    It shares no memory with the arguments. Unless the sampling is unbiased, the times of its
    ``informative`` rows are positive.
    """
    sampling = as_sampling(sampling)
    time, event, entry, incident, cause, causes = _read_target(y)
    check_aligned(y=y, sample_weight=sample_weight, censoring_groups=groups)
    weight = _as_weights(sample_weight, len(time))
    codes = None if groups is None else as_labels(groups, "censoring_groups", len(time))[0]
    if incident is not None and not weight[incident].any():
        incident = None
    cohort = Cohort(time, event, entry, weight, sampling, codes, incident, None, cause, causes)
    if sampling.has_entry and time.min() <= 0:
        # Where risk starts at entry, a row censored at 0 is one more that is never at risk.
        idle = (time == 0) & ~event & sampling.delays_risk
        refuse_rows(
            (time <= 0) & ~idle,
            f"{sampling!r} needs positive times, but time is zero or negative",
            "Correct or drop those rows; if a time was rounded down to 0, give it part of a unit. "
            'If subjects were followed from onset, use sampling="unbiased", which allows 0.',
            time,
        )
    return cohort.under(sampling)


def _read_target(y: Any) -> tuple[Any, ...]:
    columns = split_target(y)
    try:
        return clean_fields(columns)
    except ValueError:
        # Beside time, event and entry a table may hold any columns, of which one called "cause"
        # need not be meant for us. What does need it calls check_causes.
        if isinstance(y, np.ndarray) or not {"event", "entry", "cause"} <= set(columns):
            raise
        return clean_fields({name: columns[name] for name in columns if name != "cause"})


def check_causes(y: Any) -> None:
    """Refuse a table whose column of causes :func:`as_cohort` would pass over as unreadable."""
    if column_labels(y) is not None and "cause" in (columns := split_target(y)):
        clean_fields(columns)


def _as_weights(sample_weight: Any, n_rows: int) -> Array:
    name = "sample_weight"
    if sample_weight is None:
        return np.ones(n_rows)
    column = as_column(sample_weight, name)
    if is_timedelta(column):
        raise ValueError(f"{name} holds timedeltas. Give how many subjects each row stands for.")
    weight = to_numbers(column, name)
    if is_scalar(sample_weight):
        weight = np.repeat(weight, n_rows)
    check_length(weight, name, n_rows, "y")
    mend = "A weight is how many subjects a row stands for; 0 leaves the row out."
    refuse_rows(weight < 0, f"{name} is negative", mend, weight)
    largest = weight.max()
    if largest == 0:
        raise ValueError(f"{name} is zero in every row. Give at least one row a positive weight.")
    if largest > np.finfo(float).max / n_rows:
        raise ValueError(f"{name} reaches {largest:g}, too large to add up. {mend}")
    return weight


def informative_rows(cohort: Cohort) -> Cohort:
    """Keep the rows that take part in a fit, and warn of any event that this leaves out."""
    keep = cohort.informative
    if keep.all():
        return cohort
    if not keep.any():
        if not cohort.weight.any():
            raise ValueError("No row is ever at risk: every weight is zero.")
        raise ValueError(
            "No row is ever at risk: entry equals time in every row that has weight, and "
            'sampling="left-truncated" learns only from follow-up after entry. Check that entry '
            "counts from onset to enrolment, and time from onset to exit. If there was no "
            'follow-up, use sampling="length-biased".'
        )
    lost = ~keep & cohort.event & (cohort.weight > 0)
    if lost.any():
        warn(
            "Events at the moment of entry are never at risk, and take no part in the fit: entry "
            f"equals time in {describe_rows(lost, cohort.time)}. If they came later on the day of "
            'entry, add part of a day to their time; sampling="length-biased" uses them as they '
            "are."
        )
    return cohort.take(keep)


def as_labels(labels: Any, name: str, n_rows: int) -> tuple[Array, Array]:
    """Validate one group label a row; return integer codes from 0, and the label of each code.

    The labels are sorted, and spaces around them are ignored.
    """
    if labels is None or is_scalar(labels):
        raise ValueError(
            f"{name} must hold one label a row; got {show(labels)}. Pass the column itself."
        )
    column = as_column(labels, name)
    check_length(column, name, n_rows, "y")
    codes, names = distinct_values(column, name)
    try:
        order = np.argsort(names)
    except TypeError:  # Words among numbers.
        order = np.argsort([str(label) for label in names])
    if names.dtype == object:
        alike = pd.Index([str(label).casefold() for label in names]).duplicated(keep=False)
        if alike.any():
            warn(
                f"{name} has labels that differ only in letter case or type, and count as "
                f"different groups: {show_all(names[alike])}. If they are one, spell it one way."
            )
    return np.argsort(order)[codes], names[order]


def as_times(times: Any, name: str = "times") -> Array:
    """Validate the times at which a curve is wanted: a 1-D array of finite floats, as ordered."""
    if times is None:
        raise ValueError(f"{name} must be a number or a list of numbers; got None.")
    column = as_column(times, name)
    if column.dtype == bool:
        raise ValueError(f"{name} must be a number or a list of numbers; got True or False.")
    numbers = to_numbers(column, name)
    return restore_ticks(numbers[None])[0] if column.dtype == np.float32 else numbers
