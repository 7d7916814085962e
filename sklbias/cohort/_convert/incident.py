"""The rows that were followed from onset."""

import numpy as np
import pandas as pd

from sklbias._typing import Array
from sklbias.cohort._convert.events import to_flags
from sklbias.cohort._messages import refuse_missing


def to_incident(column: Array | None) -> Array | None:
    """Return a new boolean array from the result of ``as_column``, if there is one."""
    mend = 'It says whether a row was followed from onset, as in incident=column == "incident".'
    return None if column is None else to_flags(column, "incident", mend)


def fill_incident_gaps(column: Array, name: str, incident: Array) -> tuple[Array, Array]:
    """Refuse gaps on prevalent rows. Return the column with a stand-in in the others, and those.

    The stand-in is another row's value, so that the column is read as it would be without them.
    """
    gaps = pd.isna(column)
    refuse_missing(gaps & ~incident, name)
    if gaps.all():
        return np.zeros(len(column)), gaps
    return (np.where(gaps, column[gaps.argmin()], column) if gaps.any() else column), gaps
