"""The mask of the rows that were followed from onset."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_array_equal

from sklbias import make_target, make_target_from_dates
from sklbias.cohort._validate import as_cohort

COLUMNS = {"time": [3, 5, 4], "event": [1, 0, 1], "entry": [2, 0, 0], "incident": [0, 1, 0]}
Y = np.array(
    [(1, 3, 2, 0), (0, 5, 0, 1), (1, 4, 0, 0)],
    dtype=[("event", "?"), ("time", "f8"), ("entry", "f8"), ("incident", "?")],
)


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"incident": ["False", " TRUE", "0"]},
        {"incident": pd.array([False, True, False], dtype="boolean")},
        {"entry": [2, np.nan, 0]},
        {"entry": ["2", " ", "0"]},
        {"entry": [2, -1.5, 0]},
        {"entry": pd.array([2, None, 0], dtype="Int64")},
        {"entry": np.ma.array([2, 9, 0], mask=[0, 1, 0])},
        {"entry": [2, None, 0], "time": None, "follow_up": [1, 5, 4]},
        {"entry": pd.to_timedelta([2, None, 0], "D"), "time": pd.to_timedelta([3, 5, 4], "D")},
    ],
    ids=str,
)
def test_an_incident_row_enters_at_zero(changes):
    assert_array_equal(make_target(**COLUMNS | changes), Y, strict=True)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"entry": [2, 1, 0]}, r"after onset for an incident subject.*position 1 \(1\)"),
        ({"entry": [2, None, None]}, "entry is missing.*1 of 3 rows, at position 2"),
        ({"entry": [2, -1, 0], "time": None, "follow_up": [1, 6, 4]}, "entry is negative"),
        ({"incident": [1, 2, 1]}, "incident is not 0, 1"),
        ({"incident": ["no", "yes", "no"]}, "incident is not 0, 1"),
        ({"incident": [0, np.nan, 0]}, "incident is missing"),
        ({"incident": [1]}, "incident has 1 rows"),
    ],
)
def test_contradictions(changes, message):
    with pytest.raises(ValueError, match=message):
        make_target(**COLUMNS | changes)


@pytest.mark.parametrize("form", [list, pd.to_datetime])
@pytest.mark.parametrize("enrolled", ["2020-01-05", "2020-01-03", None])
def test_an_incident_subject_may_have_joined_before_onset(enrolled, form):
    dates = {
        "onset": ["2020-01-01", "2020-01-05", "2020-01-03"],
        "enrolment": form(["2020-01-03", enrolled, "2020-01-03"]),
        "exit": ["2020-01-04", "2020-01-10", "2020-01-07"],
    }
    y = make_target_from_dates(**dates, event=[1, 0, 1], unit="days", incident=[0, 1, 0])
    assert_array_equal(y, Y, strict=True)
    with pytest.raises(ValueError, match="after onset for an incident subject"):
        make_target_from_dates(**dates, incident=[1, 1, 0])


@pytest.mark.parametrize(
    "y",
    [
        Y,
        Y[["incident", "time", "entry", "event"]],
        Y.astype([("Status", "?"), ("Days", "f8"), ("entry", "f8"), ("Incident", "i1")]),
        pd.DataFrame(COLUMNS).assign(age=70),
        pl.DataFrame(COLUMNS),
        pa.table(COLUMNS),
    ],
)
def test_every_form_of_y_carries_the_mask(y):
    assert_array_equal(as_cohort(y, "length-biased").to_target(), Y, strict=True)


def test_the_mask_needs_no_entries():
    y = make_target(**COLUMNS | {"entry": None})
    assert y.dtype.names == ("event", "time", "incident")
    assert as_cohort(y, "length-biased").incident.tolist() == [False, True, False]
    assert as_cohort(y[["incident", "time"]], "length-biased").event.all()


def test_a_cohort_with_no_incident_row_has_no_mask():
    assert as_cohort(make_target(**COLUMNS | {"incident": False}), "length-biased").incident is None
    assert as_cohort(Y, "length-biased", [1, 0, 1]).incident is None
    assert as_cohort(Y, "length-biased").take(np.array([0, 2])).incident is None
