"""make_target: each ordinary spelling of a column reads as the clean one, or explains itself."""

from datetime import date, timedelta
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_array_equal
from sksurv.util import Surv, check_y_survival

from sklbias import make_target

TIME, ENTRY, EVENT = [3.0, 1.0, 8.0, 2.0], [1.0, 0.0, 5.0, 2.0], [True, False, True, False]
CLEAN = np.array(
    list(zip(EVENT, TIME, ENTRY, strict=True)),
    dtype=[("event", bool), ("time", float), ("entry", float)],
)


def read_only(values):
    array = np.array(values)
    array.flags.writeable = False
    return array


CONTAINERS = {
    "list": list,
    "tuple": tuple,
    "iterator": iter,
    "read-only": read_only,
    "int": lambda v: np.array(v, dtype=int),
    "uint8": lambda v: np.array(v, dtype=np.uint8),
    "float32": lambda v: np.array(v, dtype=np.float32),
    "big-endian": lambda v: np.array(v, dtype=">f8"),
    "object": lambda v: np.array(v, dtype=object),
    "decimal": lambda v: [Decimal(float(x)) for x in v],
    "column": lambda v: np.array(v)[:, None],
    "masked": lambda v: np.ma.array(v, mask=False),
    "text": lambda v: [f" {x}\N{NO-BREAK SPACE}" for x in v],
    "numpy text": lambda v: np.array(v).astype(str),
    "bytes": lambda v: np.array(v).astype(bytes),
    "series": lambda v: pd.Series(v, index=[7, 3, 3, 1]),
    "frame": lambda v: pd.DataFrame({"a": v}),
    "nullable": lambda v: pd.Series(v).convert_dtypes(),
    "Float32": lambda v: pd.Series(v).astype("Float32"),
    "string": lambda v: pd.Series(v).astype("string"),
    "categorical": lambda v: pd.Series(v, dtype="category"),
    "polars": pl.Series,
    "polars categorical": lambda v: pl.Series(v).cast(pl.String).cast(pl.Categorical),
}


@pytest.mark.parametrize("form", CONTAINERS.values(), ids=CONTAINERS)
def test_any_container_gives_the_clean_target(form):
    y = make_target(time=form(TIME), event=form(EVENT), entry=form(ENTRY))
    assert y.dtype == CLEAN.dtype
    assert_array_equal(y, CLEAN)


def test_follow_up_is_added_to_entry():
    assert_array_equal(make_target(entry=ENTRY, follow_up=[2, 1, 3, 0], event=EVENT), CLEAN)


def test_without_entry_it_is_a_scikit_survival_target():
    y = make_target(time=TIME, event=EVENT)
    assert_array_equal(y, Surv.from_arrays(EVENT, TIME))
    assert_array_equal(check_y_survival(y)[1], TIME)


def test_a_single_value_stands_for_every_row():
    y = make_target(time=TIME, entry=0, event=False)
    assert y.tolist() == [(False, time, 0.0) for time in TIME]
    assert make_target(time=TIME)["event"].all()


def test_times_that_only_some_samplings_allow_are_left_to_fit():
    assert make_target(time=[-1.5, 0, 2])["time"].tolist() == [-1.5, 0, 2]
    assert make_target(time=[0, 2], entry=[0, 1])["time"].tolist() == [0, 2]


@pytest.mark.parametrize(
    "form",
    [
        lambda v: pd.Series(pd.to_timedelta(v, unit="D")),
        lambda v: (np.array(v) * 24).astype(int).astype("m8[h]"),
        lambda v: [timedelta(days=x) for x in v],
        lambda v: pl.Series([timedelta(days=x) for x in v]),
    ],
)
def test_timedeltas_become_days(form):
    assert_array_equal(make_target(time=form(TIME), entry=form(ENTRY), event=EVENT), CLEAN)
    assert make_target(time=form(TIME), entry=0)["time"].tolist() == TIME
    with pytest.raises(ValueError, match="time holds timedeltas, but entry holds plain numbers"):
        make_target(time=form(TIME), entry=ENTRY)


@pytest.mark.parametrize(
    "gap",
    [
        [1, np.nan, 1],
        [1, None, 1],
        ["1", np.nan, "1"],
        ["1", " ", "1"],
        ["1", "NaN", "1"],
        np.ma.array([1, 1, 1], mask=[0, 1, 0]),
        pd.array([1, None, 1], dtype="Int64"),
        pd.array([True, None, True], dtype="boolean").astype("string"),
        pd.Categorical([1, None, 1]),
        pl.Series([1, None, 1]),
    ],
)
@pytest.mark.parametrize("name", ["time", "entry", "event"])
def test_a_gap_names_its_field_and_row(name, gap):
    with pytest.raises(ValueError, match=f"^{name} is missing .* 1 of 3 rows, at position 1"):
        make_target(**{"time": [2, 2, 2], name: gap})


@pytest.mark.parametrize(
    ("time", "message"),
    [
        ([1, np.inf], r"time is infinite .* position 1 \(inf\).*last contact"),
        (["1", "2,5"], r"position 1 \('2,5'\).*decimal="),
        (["1", "1 204.5"], "thousands="),
        (["1", "10\N{SUPERSCRIPT TWO}"], "cannot be read as a number"),
        (["1", "1_0"], "cannot be read as a number"),
        (["1", ">5"], r"\('>5'\).*plain numbers"),
        (["12 days", "3 days"], "to_timedelta"),
        (["2020-01-31"], "make_target_from_dates"),
        ([date(2020, 1, 31)], "holds dates.*make_target_from_dates"),
        (pd.Series(pd.to_datetime(["2020-01-31"])), "holds dates, such as 2020-01-31"),
        (pd.Series(pd.to_datetime(["2020-01-31"], utc=True)), "holds dates"),
        ([timedelta(1), 2], "mixes timedeltas"),
        (pd.to_timedelta([1, None], unit="D"), "time is missing"),
        (np.array([1], dtype="m8[M]"), "no fixed number of days"),
        ([True, False], "Is it the event"),
        ([1 + 1j], "Complex data not supported"),
        ([], "time is empty"),
        (np.ones((3, 2)), r"one column.*shape \(3, 2\)"),
        ([[1, 2], [3]], "differ in length"),
        ({1.0, 2.0}, "in order; got a set"),
        (CLEAN, "got fields"),
        ("time", "not its name"),
    ],
)
def test_unreadable_times(time, message):
    with pytest.raises(ValueError, match=message):
        make_target(time=time)


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({}, "Give time"),
        ({"entry": ENTRY}, "Give time"),
        ({"follow_up": TIME}, "pass it as time"),
        ({"time": TIME, "follow_up": TIME}, "not both"),
        ({"time": TIME, "event_value": 1}, "without event"),
        ({"time": TIME, "event": [1]}, "event has 1 rows and time has 4"),
        ({"time": [1, 2], "entry": [0, -99]}, r"entry is negative .* 1 \(-99\)"),
        ({"time": [1, -2], "entry": [0, 0]}, "time is negative"),
        ({"follow_up": [1, -1], "entry": [0, 3]}, "follow_up is negative"),
        ({"follow_up": [1e308], "entry": [1e308]}, "infinite"),
        ({"time": [1, 1, 9], "entry": [2, 3, 1]}, r"0 \(2 against 1\).*really the follow-up"),
        ({"time": ENTRY, "entry": TIME}, "swapped"),
        ({"time": [1, 5, 9], "entry": [1.001, 3, 1]}, "later than time.*Correct or drop"),
    ],
)
def test_columns_that_do_not_go_together(columns, message):
    with pytest.raises(ValueError, match=message):
        make_target(**columns)


def test_only_the_first_few_rows_are_named():
    with pytest.raises(ValueError, match=r"2,000 of 2,000 rows, at positions 0, 1, 2 and others\."):
        make_target(time=np.full(2000, np.nan))


def test_indexes_that_disagree_are_refused():
    time, event = pd.Series(TIME), pd.Series(EVENT).sort_values()
    with pytest.raises(ValueError, match=r"indexes of time and event disagree.*event\.loc"):
        make_target(time=time, event=event)
    assert_array_equal(make_target(time=time, event=event.loc[time.index], entry=ENTRY), CLEAN)


@pytest.mark.parametrize(
    ("event", "value"),
    [
        (["Dead", "alive", " DEAD ", "Alive"], " dead"),
        (pd.Categorical(["dead", "alive"] * 2, categories=["lost", "dead", "alive"]), "dead"),
        (pl.Series(["dead", "not dead"] * 2), "dead"),
        (np.array([b"dead", b"alive"] * 2), b"dead"),
        (["d\xe9c\xe8s", "vivant", "de\u0301ce\u0300s", "vivant"], "D\xc9C\xc8S"),
        (["uncensored", "censored"] * 2, "uncensored"),
        ([2, 1, 2, 1], 2),
        ([2.0, 1.0, 2.0, 1.0], "2"),
        (np.array([2, 1, 2, 1], dtype=">i4"), 2),
        (["2.0", "1", 2, 1], 2),
        ([0, 1, 0, 1], 0),
        ([False, True, False, True], False),
        (["TRUE", "false", "1", "0.0"], None),
    ],
)
def test_event_codes(event, value):
    assert make_target(time=TIME, event=event, event_value=value)["event"].tolist() == EVENT


@pytest.mark.parametrize(
    ("event", "value", "message"),
    [
        ([2, 1, 2, 1], None, "holds 2, 1.*event_value"),
        ([2, 2, 2, 2], None, "event_value"),
        ([1, 0, 0.5, 1], None, r"position 2 \(0.5\)"),
        (["yes", "no"] * 2, None, "'yes', 'no'.*event_value"),
        (["died", "alive"] * 2, "dead", "matches no row of event, which holds 'died', 'alive'"),
        (["dead", "alive", "lost", "alive"], "dead", r"position 2 \('lost'\).*isin"),
        (["dead", "daed", "daed", "alive"], "dead", r"positions 1 \('daed'\), 2"),
        (["dead", "dead", "dead", "daed"], "dead", "misspelt 'dead'"),
        ([2, 1, 9, 1], 2, r"neither 2 nor 1 .* position 2 \(9\)"),
        (["dead", None, "dead", None], "dead", "event is missing"),
        (["dead", "N/A", "dead", "N/A"], "dead", "event is missing"),
        (pd.array([True, None, True, False]), None, "event is missing"),
        (["a", "b", "c", "a"], ["a", "b"], "one code.*isin"),
        (pd.Series([[1], [0], [1], [0]]), None, "not lists"),
        (pd.date_range("2020", periods=4), None, "notna"),
    ],
)
def test_unclear_event_codes(event, value, message):
    with pytest.raises(ValueError, match=message):
        make_target(time=TIME, event=event, event_value=value)
