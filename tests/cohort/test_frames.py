"""Frames of other libraries than pandas, and the direction in which input passes."""

import re
from pathlib import Path

import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose

import sklbias.cohort
from sklbias import LBProportionalHazards, LengthBiasedNPMLE, make_target, make_target_from_dates
from sklbias.datasets import make_prevalent_cohort

X, Y = make_prevalent_cohort(60, model="cox", random_state=0)
FEATURES, TARGET = {"a": X[:, 0] > 0, "b": X[:, 1]}, {n: Y[n].copy() for n in Y.dtype.names}


@pytest.mark.parametrize("frame", [pa.table, pl.DataFrame])
def test_a_frame_gives_the_fit_of_the_arrays(frame):
    model = LBProportionalHazards().fit(frame(FEATURES), frame(TARGET))
    assert_allclose(model.coef_, LBProportionalHazards().fit(X, Y).coef_)
    assert model.feature_names_in_.tolist() == ["a", "b"]
    with pytest.raises(ValueError, match="Column 'sex' of X is not numeric: it holds 'f'"):
        model.fit(frame(FEATURES | {"sex": ["f"] * 60}), Y)


def test_a_lazy_frame_is_to_be_collected():
    lazy, model = pl.LazyFrame(FEATURES), LBProportionalHazards().fit(X, Y)
    for name, call in [
        ("X", lambda: model.fit(lazy, Y)),
        ("X", lambda: model.predict(lazy)),
        ("y", lambda: model.fit(X, pl.LazyFrame(TARGET))),
        ("sample_weight", lambda: model.fit(X, Y, lazy.select("a"))),
        ("time", lambda: make_target(time=lazy.select("b"))),
        ("onset", lambda: make_target_from_dates(onset=lazy, enrolment=lazy, exit=lazy)),
    ]:
        with pytest.raises(ValueError, match=rf"^{name} is a lazy frame.*\.collect\(\)"):
            call()


@pytest.mark.parametrize(
    "form",
    [
        pd.Index,
        lambda dates: dates.array,
        pa.array,
        lambda dates: pa.chunked_array([pa.array(dates)]),
        lambda dates: dates.convert_dtypes(dtype_backend="pyarrow").astype(
            pd.ArrowDtype(pa.timestamp("us", "Europe/Paris"))
        ),
    ],
)
def test_a_column_keeps_its_time_zone(form):
    midnight = pd.Series(pd.to_datetime(["2020-07-01"])).dt.tz_localize("Europe/Paris")
    start = "2020-06-29"
    y = make_target_from_dates(onset=start, enrolment=start, exit=form(midnight), unit="days")
    assert y["time"] == 2


@pytest.mark.parametrize("event", [[True, None], [1, None], ["dead", None]])
@pytest.mark.parametrize("encode", [lambda column: column, lambda c: c.dictionary_encode()])
def test_a_null_in_arrow_is_missing(event, encode):
    with pytest.raises(ValueError, match=r"event is missing.*position 1"):
        make_target(time=[1, 2], event=encode(pa.chunked_array([event])), event_value=event[0])


def test_a_row_censored_at_onset_is_never_at_risk():
    y = make_target(entry=[0, 0, 1, 2], time=[0, 3, 5, 6], event=[0, 1, 0, 1])
    model = LengthBiasedNPMLE("left-truncated").fit(None, y)
    assert_allclose(model.predict_survival_function(None, [3], return_array=True), 2 / 3)
    with pytest.raises(ValueError, match="give it part of a unit"):
        LengthBiasedNPMLE().fit(None, y)


def test_no_step_imports_a_later_one():
    steps = ["_messages", "_read", "_convert", "_check"]
    for k, step in enumerate(steps[1:], 2):
        for path in (Path(sklbias.cohort.__file__).parent / step).glob("*.py"):
            assert set(re.findall(r"sklbias\.cohort\.(\w+)", path.read_text())) <= set(steps[:k])
