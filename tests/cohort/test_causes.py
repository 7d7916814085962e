"""Causes in the target."""

import warnings

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_array_equal

from sklbias import SklbiasWarning, make_target, make_target_from_dates
from sklbias.cohort._causes import find_cause
from sklbias.cohort._validate import as_cohort

TIME = [1.0, 2, 3, 4, 5]
WORDS = ["relapse", None, "death", "death", None]
EVENT = [True, False, True, True, False]


@pytest.mark.parametrize(
    "cause",
    [
        WORDS,
        ["relapse ", "", " death", "DEATH", np.nan],
        ["relapse", 0, "death", "Death.", "0"],
        ["relapse", "Censored", "death", "death", "N/A"],
        pd.Categorical(WORDS, categories=["unused", "relapse", "death"]),
        pd.array(WORDS, dtype="string"),
        pl.Series(WORDS, dtype=pl.Categorical),
        pa.array(WORDS).dictionary_encode(),
        np.ma.masked_equal(["relapse", "x", "death", "death", "x"], "x"),
    ],
)
def test_words_in_any_form(cause):
    y = make_target(time=TIME, cause=cause)
    assert y["event"].tolist() == EVENT
    assert y["cause"].tolist() == ["relapse", "", "death", "death", ""]
    assert as_cohort(y, "unbiased").cause.tolist() == [1, -1, 0, 0, -1]


@pytest.mark.parametrize(
    "cause",
    [
        [10, 0, 2, 2, 0],
        np.array([10, np.nan, 2, 2, 0], dtype=np.float32),
        ["10", "0", " 2", "2.0", ""],
        pd.array([10, None, 2, 2, 0], dtype="Int64"),
        pd.Categorical([10, None, 2, 2, 0]),
        pl.Series([10, None, 2, 2, 0]),
    ],
)
def test_codes_in_any_form(cause):
    y = make_target(time=TIME, cause=cause)
    assert y["cause"].tolist() == [10, 0, 2, 2, 0]
    assert y["cause"].dtype.kind == "i"
    assert as_cohort(y, "unbiased").causes.tolist() == [2, 10]


def test_event_says_who_is_censored():
    y = make_target(time=TIME, event=EVENT, cause=["a", "alive", "b", "b", "a"])
    assert y["cause"].tolist() == ["a", "", "b", "b", ""]
    y = make_target(time=TIME, event=EVENT, cause=[0, -1, 1, 0, -1])
    cohort = as_cohort(y, "unbiased")
    assert (cohort.causes.tolist(), cohort.cause.tolist()) == ([0, 1], [0, -1, 1, 0, -1])
    assert cohort.to_target().tobytes() == y.tobytes()


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"event": EVENT, "cause": ["a", None, None, "b", None]}, "no cause in 1 of 5.*position 2"),
        ({"event": EVENT, "cause": [1, 0, 0, 2, 0]}, "event has no cause"),
        ({"cause": ["a", "Alive", "b", "b", "a"]}, "may mean censoring.*event="),
        ({"cause": ["a", "Alive at last contact", "b", "b", "a"]}, "labels are 'a', 'Alive at"),
        ({"cause": ["a", "administrative_censoring", "b", "b", "a"]}, "may mean censoring"),
        ({"cause": ["a", "End of study", "Emigrated", "b", "a"]}, "may mean censoring in 2 of"),
        ({"cause": [0, -1, 1, 0, -1]}, "may mean censoring"),
        ({"cause": pd.to_datetime(["2020-01-01"] * 5)}, "cause holds dates"),
        ({"cause": [1, 2]}, "cause has 2 rows"),
        ({"event": [0, 1, 2, 1, 0]}, "cause="),
        ({"event": ["a", "b", "c", "a", "b"], "event_value": "a"}, "cause="),
    ],
)
def test_errors(columns, message):
    with pytest.raises(ValueError, match=message):
        make_target(time=TIME, **columns)


@pytest.mark.parametrize(
    ("event", "cause", "message"),
    [
        (EVENT, ["Relapse", "relapse ", "Death", "Death", "Alive"], "spelt 'relapse', but not"),
        ([1, 0, 0, 0, 1], ["Relapse", "Alive", "Death", "Death", "Relapse"], "is 'Death', which"),
        ([1, 0, 0, 0, 1], [1, 0, 2, 2, 1], "cause is 2, which leaves one cause"),
    ],
)
def test_an_event_that_censors_a_cause_is_warned_of(event, cause, message):
    with pytest.warns(SklbiasWarning, match=message):
        make_target(time=TIME, event=event, cause=cause)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "cause",
    [
        ["a", "Active", "a", "a", "Active"],
        ["a", "Alive", "a", "a", "Lost"],
        ["a", "Active", "b", "b", "Moved"],
        ["a", "b", "b", "b", "a"],
    ],
)
def test_words_for_censoring_and_causes_after_the_study_are_not_warned_of(cause):
    assert make_target(time=TIME, event=EVENT, cause=cause)["event"].tolist() == EVENT


def test_an_unknown_word_for_censoring_is_noticed_as_nobody_is_censored():
    columns = {"time": np.arange(1, 61), "cause": ["Active", "Death", "Relapse"] * 20}
    with pytest.warns(SklbiasWarning, match="Nobody is censored.*'Active'"):
        make_target(**columns)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert make_target(**columns, event=True)["event"].all()


def test_dates_frames_and_subsets_carry_the_causes():
    exits = pd.Timestamp("2020-01-01") + pd.to_timedelta(TIME, unit="D")
    days = {"onset": "2020-01-01", "enrolment": "2020-01-01", "exit": exits, "unit": "days"}
    y = make_target(time=TIME, entry=0, cause=WORDS)
    assert_array_equal(make_target_from_dates(**days, cause=WORDS), y)
    cohort = as_cohort(pd.DataFrame({"time": TIME, "Cause": WORDS, "entry": 0}), "left-truncated")
    assert_array_equal(cohort.to_target(), y)
    assert_array_equal(cohort.take(np.array([4, 0])).to_target(), y[[4, 0]])
    assert cohort.of_cause(0).event.tolist() == [False, False, True, True, False]


def test_a_full_table_may_have_a_column_called_cause_for_its_own_ends():
    table = pd.DataFrame({"time": TIME, "event": 1, "entry": 0, "cause": WORDS})
    assert as_cohort(table, "left-truncated").event.all()


def test_a_cause_is_found_however_it_is_spelt():
    assert find_cause(np.array(["Death", "PCM"]), " pcm") == 1
    assert find_cause(np.array([2, 10]), "10.0") == 1
    for cause in (0, None, [2]):
        with pytest.raises(ValueError, match=r"\(2, 10\)"):
            find_cause(np.array([2, 10]), cause)


@pytest.mark.parametrize("frame", [pl.DataFrame, lambda data: pl.DataFrame(data).to_pandas()])
def test_a_frame_of_one_column_keeps_its_time_zone(frame):
    def day(text):
        return frame(pl.Series("day", [text]).str.to_datetime().dt.replace_time_zone("EST5EDT"))

    dates = {"onset": day("2019-03-01"), "enrolment": day("2019-06-01"), "exit": day("2019-07-01")}
    assert make_target_from_dates(**dates, unit="days").tolist() == [(True, 122, 92)]
