"""The numbers at risk, as printed beneath a survival curve."""

from typing import Any

import numpy as np
import pandas as pd

from sklbias._checks import check_size
from sklbias._printing import captioned
from sklbias._typing import Array
from sklbias.cohort._make import clean_fields
from sklbias.cohort._read.forms import split_target
from sklbias.cohort._validate import as_cohort, as_labels, as_times, check_aligned
from sklbias.numerics._sums import Spans
from sklbias.numerics._ties import count_up_to


def risk_table(
    y: Any, times: Any, *, groups: Any = None, sample_weight: Any = None
) -> pd.DataFrame:
    """Count those at risk at each time, and those who came and went since the time before.

    These are counts of the cohort as it was seen, and so are the same under every sampling.

    Parameters
    ----------
    y : array-like of shape (n_samples,)
        In any form that ``fit`` takes. Without entry times, everyone is at risk from the start.
    times : array-like
        Times from onset.
    groups : array-like of shape (n_samples,), optional
        The label of each row's group.
    sample_weight : array-like of shape (n_samples,), optional
        How many subjects each row stands for.

    Returns
    -------
    DataFrame
        A row for each distinct time, in increasing order, and for each group in turn.
        ``at_risk`` counts the rows with ``entry < time <= exit``. ``entered``, ``events`` and
        ``censored`` count those after the time before, up to and including this one; the first
        row's go back to the start. With ``groups`` there is also the column ``group``.

    See Also
    --------
    logrank_test : Compare the groups.
    sklbias.plotting.SurvivalCurveDisplay : Draws these numbers beneath its curves.

    Examples
    --------
    >>> from sklbias import make_target
    >>> from sklbias.inference import risk_table
    >>> y = make_target(time=[2, 4, 5, 7], event=[1, 0, 1, 1], entry=[0, 1, 3, 4])
    >>> risk_table(y, [2, 4, 6])
       time  at_risk  entered  events  censored
    0     2        2        2       1         0
    1     4        2        2       0         1
    2     6        1        0       1         0
    """
    check_aligned(y=y, groups=groups, sample_weight=sample_weight)
    cohort, entry = as_cohort(y, "unbiased", sample_weight), clean_fields(split_target(y))[2]
    grid, weight = np.unique(as_times(times)), cohort.weight
    codes, labels = np.zeros(len(cohort), dtype=np.intp), np.zeros(1)
    if groups is not None:
        codes, labels = as_labels(groups, "groups", len(cohort))
    check_size(len(labels) * len(grid), 16, "The risk table", "Pass fewer times or groups.")
    # Each group has one more place, for whatever happens after the last time.
    width = len(grid) + 1
    origin, size = codes * width, len(labels) * width

    def place(values: Array | None, *, strictly: bool) -> Array:
        return origin if values is None else origin + count_up_to(grid, values, strictly=strictly)

    spans = Spans(place(entry, strictly=False), place(cohort.time, strictly=False), size)
    exits = place(cohort.time, strictly=True)
    counts = {
        "at_risk": spans.at_risk(weight),
        "entered": np.bincount(place(entry, strictly=True), weight, size),
        "events": np.bincount(exits, weight * cohort.event, size),
        "censored": np.bincount(exits, weight * ~cohort.event, size),
    }
    kind = np.int64 if (weight % 1 == 0).all() and weight.sum() < 2**53 else float
    table = pd.DataFrame({"time": np.tile(grid, len(labels))})
    for name, count in counts.items():
        table[name] = count.reshape(-1, width)[:, :-1].ravel().astype(kind)
    if groups is not None:
        table["group"] = np.repeat(labels, len(grid))
    return captioned(table)
