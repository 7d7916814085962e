"""The rows that were followed from onset."""

import numpy as np
import pandas as pd

from sklbias._typing import Array
from sklbias.cohort._convert.events import normalise_code
from sklbias.cohort._messages import refuse_missing, refuse_rows
from sklbias.cohort._read.columns import distinct_values


def to_incident(column: Array | None) -> Array | None:
    """Return a new boolean array from the result of ``as_column``, if there is one."""
    if column is None:
        return None
    if column.dtype == bool:
        return column.copy()
    if column.dtype.kind in "iuf" and ((column == 0) | (column == 1)).all():
        return column == 1
    rows, values = distinct_values(column, "incident")
    codes = np.fromiter(map(normalise_code, values), dtype=object, count=len(values))
    refuse_rows(
        np.array([code not in (0, 1) for code in codes])[rows],
        "incident is not 0, 1, True or False",
        "It says of each row whether it was followed from onset, as in "
        'incident=column == "incident".',
        column,
    )
    return (codes == 1)[rows]


def fill_incident_gaps(column: Array, name: str, incident: Array) -> tuple[Array, Array]:
    """Refuse gaps on prevalent rows. Return the column with a stand-in in the others, and those.

    The stand-in is another row's value, so that the column is read as it would be without them.
    """
    gaps = pd.isna(column)
    refuse_missing(gaps & ~incident, name)
    if gaps.all():
        return np.zeros(len(column)), gaps
    return (np.where(gaps, column[gaps.argmin()], column) if gaps.any() else column), gaps
