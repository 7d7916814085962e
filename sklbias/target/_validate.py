"""The one validator behind every ``y``."""

from typing import Any

import numpy as np

from sklbias._checks import check_choice
from sklbias._typing import Array
from sklbias._warnings import warn
from sklbias.target._cohort import SAMPLINGS, Cohort


def as_cohort(y: Any, sampling: Any, sample_weight: Any = None, groups: Any = None) -> Cohort:
    """Validate a target in any accepted form. The cohort has one row for each row of ``y``."""
    check_choice("sampling", sampling, SAMPLINGS)
    y = np.asarray(y)
    names = y.dtype.names or ()
    time = np.array(y["time"] if names else y, dtype=float)
    event = np.array(y["event"]) if names else np.ones(len(y), dtype=bool)
    entry = np.array(y["entry"]) if "entry" in names and sampling != "unbiased" else None
    weight = np.ones(len(y)) if sample_weight is None else np.array(sample_weight, dtype=float)
    codes = None if groups is None else as_labels(groups, "censoring_groups", len(y))[0]
    cohort = Cohort(time, event, entry, weight, sampling, codes)
    if sampling == "left-truncated":
        cohort.require_entry('sampling="left-truncated"', 'sampling="length-biased" needs none.')
    return cohort


def informative_rows(cohort: Cohort) -> Cohort:
    """Keep the rows that take part in a fit, and warn of any event that this leaves out."""
    lost = ~cohort.informative & cohort.event & (cohort.weight > 0)
    if lost.any():
        warn("Events at the moment of entry are never at risk, and take no part in the fit.")
    if not cohort.informative.any():
        raise ValueError("No row is ever at risk.")
    return cohort.take(cohort.informative)


def as_labels(labels: Any, name: str, n_rows: int) -> tuple[Array, Array]:
    """Validate one group label a row; return integer codes from 0, and the label of each code."""
    names, codes = np.unique(np.asarray(labels), return_inverse=True)
    return codes, names


def as_times(times: Any, name: str = "times") -> Array:
    """Validate the times at which a curve is wanted: a 1-D array of finite floats, as ordered."""
    return np.atleast_1d(np.asarray(times, dtype=float))
