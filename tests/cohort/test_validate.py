"""The validator behind every y, and its weights, labels and times."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_array_equal
from scipy import sparse
from sklearn.exceptions import DataConversionWarning
from sksurv.util import Surv

from sklbias import LengthBiasedNPMLE, make_target
from sklbias.cohort._validate import (
    as_cohort,
    as_labels,
    as_times,
    check_aligned,
    informative_rows,
)
from tests.cohorts import SAMPLINGS

Y = make_target(time=[3, 1, 8, 2], event=[1, 0, 1, 0], entry=[1, 0, 2, 1])
FRAME = pd.DataFrame(Y)


class OnlyArray:
    def __init__(self, values):
        self.values = np.asarray(values)

    def __array__(self, dtype=None, copy=None):
        return self.values


@pytest.mark.parametrize(
    "y",
    [
        Y,
        Y[["entry", "time", "event"]],
        Y.astype([("Event", "i1"), ("TIME", "f4"), ("entry", "i8")]),
        list(Y),
        np.ma.array(Y),
        OnlyArray(Y),
        FRAME.to_records(),
        FRAME[["time", "entry", "event"]],
        FRAME.set_axis([" Event", "TIME ", "\ufeffentry"], axis=1),
        FRAME.assign(age=70).convert_dtypes(),
        pl.DataFrame({name: Y[name].tolist() for name in ("entry", "event", "time")}),
    ],
)
def test_forms_with_entry(y):
    assert_array_equal(as_cohort(y, "left-truncated").to_target(), Y)


@pytest.mark.parametrize(
    "y",
    [
        Surv.from_arrays(Y["event"], Y["time"], "Status", "Survival_in_days"),
        Surv.from_arrays(Y["event"], Y["time"], "time", "event"),
        Y[["time", "event"]],
        FRAME[["time", "event"]],
    ],
)
def test_forms_without_entry(y):
    assert as_cohort(y, "length-biased").to_target().tolist() == Y[["event", "time"]].tolist()
    with pytest.raises(ValueError, match=r'needs entry times.*"length-biased" needs none'):
        as_cohort(y, "left-truncated")


@pytest.mark.parametrize(
    "form", [list, np.array, pd.Series, pl.Series, OnlyArray, lambda t: pd.DataFrame({"Time": t})]
)
def test_plain_times_are_all_events(form):
    assert as_cohort(form([3, 1]), "length-biased").to_target().tolist() == [(True, 3), (True, 1)]


@pytest.mark.parametrize("form", [np.array, pd.DataFrame])
def test_a_column_vector_warns_as_in_scikit_learn(form):
    with pytest.warns(DataConversionWarning, match="^A column-vector y was passed when a 1d"):
        assert as_cohort(form([[3], [1]]), "unbiased").time.tolist() == [3, 1]


@pytest.mark.parametrize(
    ("y", "message"),
    [
        (None, "requires y to be passed, but the target y is None"),
        ([], "empty"),
        (Y[:0], "empty"),
        ("time", "one row a subject"),
        (sparse.csr_array(np.ones((2, 1))), "one row a subject"),
        ({"time": [1]}, "make_target"),
        (np.ones((4, 2)), r"shape \(4, 2\).*make_target"),
        (Y.tolist(), "no column names"),
        (Y["event"], "Is it the event"),
        (np.array([(True, np.nan, 0)], dtype=Y.dtype), "time is missing"),
        (np.ma.array(Y[:1], mask=[(0, 0, 1)]), "entry is missing"),
        (FRAME.rename(columns={"event": "status"}), "no column named event, but has 'status'"),
        (FRAME.rename(columns={"entry": "start"}), "no column named entry, but has 'start'"),
        (FRAME.rename(columns={"time": "follow_up"}), "no column named time"),
        (Y.astype([("a", "?"), ("b", "f8"), ("c", "f8")]), "no column named time"),
        (np.ones(2, dtype=[("time", "f8"), ("censored", "?")]), "has 'censored'"),
        (FRAME[["entry"]], "no column named time"),
        (FRAME.assign(Time=1), "two columns for time"),
        (FRAME.assign(event=[1, 2, 1, 2]), r"make_target\(..., event_value"),
        (FRAME.assign(entry=5), "really the follow-up"),
    ],
)
@pytest.mark.parametrize("sampling", SAMPLINGS)
def test_unclear_targets(y, message, sampling):
    with pytest.raises(ValueError, match=message):
        as_cohort(y, sampling)


@pytest.mark.parametrize("sampling", ["length-biased", "left-truncated"])
def test_biased_sampling_needs_positive_times(sampling):
    with pytest.raises(ValueError, match=rf'"{sampling}" needs positive.* 1 \(0\).*"unbiased"'):
        as_cohort(make_target(time=[1, 0], entry=0), sampling)


def test_unbiased_sampling_takes_any_real_outcome_and_drops_entry():
    cohort = as_cohort([2.0, 0.0, -1.5], "unbiased")
    assert cohort.time.tolist() == [2, 0, -1.5]
    assert as_cohort(Y, "unbiased").entry is None
    with pytest.raises(ValueError, match=r"The log link needs positive times.* 2 of 3 rows"):
        cohort.require_positive_times("The log link")
    with pytest.raises(ValueError, match=r"negative in 1 of 3 rows.* Shift them\."):
        cohort.require_positive_times("It", "Shift them.", or_zero=True)


@pytest.mark.parametrize("y", [Y, FRAME, np.array([3.0, 1, 8, 2])])
def test_the_cohort_shares_no_memory_with_its_arguments(y):
    weight, groups = np.ones(4), np.arange(4)
    cohort = as_cohort(y, "length-biased", weight, groups)
    theirs = [weight, groups, *([y[name].to_numpy() for name in y] if y is FRAME else [y])]
    ours = [array for array in vars(cohort).values() if isinstance(array, np.ndarray)]
    assert len(ours) >= 4
    assert not any(np.may_share_memory(a, b) for a in ours for b in theirs)


@pytest.mark.parametrize(
    ("weight", "expected"),
    [
        (None, [1, 1, 1, 1]),
        (2.5, [2.5] * 4),
        ([True, False, True, True], [1, 0, 1, 1]),
        (pd.Series([0, 1, 2, 3], dtype="Int64"), [0, 1, 2, 3]),
        (OnlyArray([0, 1, 2, 3]), [0, 1, 2, 3]),
    ],
)
def test_weights(weight, expected):
    assert as_cohort(FRAME, "length-biased", weight).weight.tolist() == expected


@pytest.mark.parametrize(
    ("weight", "message"),
    [
        ([1, -1, 1, 1], r"is negative .* position 1 \(-1\)"),
        ([1, np.nan, 1, 1], "is missing"),
        ([1, np.inf, 1, 1], "is infinite"),
        ([1e308] * 4, "too large"),
        (0, "is zero in every row"),
        ([1], "has 1 rows and y has 4"),
        (np.ones((4, 2)), "one column"),
        (np.ones(4, dtype="m8[D]"), "timedeltas"),
        (pd.Series(1, index=[3, 2, 1, 0]), "disagree"),
    ],
)
def test_bad_weights(weight, message):
    with pytest.raises(ValueError, match=f"sample_weight.*{message}"):
        as_cohort(FRAME, "length-biased", weight)


@pytest.mark.parametrize(
    ("labels", "names"),
    [
        (["b", "a ", " b"], ["a", "b"]),
        (pd.Categorical(["b", "a", "b"]), ["a", "b"]),
        (pl.Series([7, -1, 7]), [-1, 7]),
        ([True, False, True], [False, True]),
        (["x", 1, "x"], [1, "x"]),
    ],
)
def test_labels(labels, names):
    assert [part.tolist() for part in as_labels(labels, "arm", 3)] == [[1, 0, 1], names]


def test_labels_that_differ_in_case_are_kept_apart_with_a_warning():
    with pytest.warns(UserWarning, match="letter case.*'Aa', 'aa'"):
        assert as_labels(["Aa", "aa", "b"], "genotype", 3)[0].tolist() == [0, 1, 2]


@pytest.mark.parametrize(
    ("groups", "message"),
    [
        (["a", np.nan, "b", "a"], "is missing"),
        ([1, np.nan, 2, 1], "is missing"),
        ("arm", "the column itself"),
        (["a", "b"], "has 2 rows"),
        (np.ones((4, 2)), "one column"),
        (pd.Series(1, index=list("abcd")), "disagree"),
    ],
)
def test_bad_labels(groups, message):
    with pytest.raises(ValueError, match=f"censoring_groups.*{message}"):
        as_cohort(FRAME, "length-biased", groups=groups)


def test_times_keep_their_order():
    assert as_times(2).tolist() == [2]
    assert as_times(range(3, -2, -2)).tolist() == [3, 1, -1]
    assert as_times(pd.Timedelta(hours=36)).tolist() == [1.5]


@pytest.mark.parametrize("times", [None, [], [np.nan], np.inf, np.ones((2, 2)), "soon", True])
def test_bad_times(times):
    with pytest.raises(ValueError, match=r"^at "):
        as_times(times, "at")


def test_alignment_concerns_only_pandas_inputs():
    check_aligned(X=FRAME, y=Y, a=None, b=[1], c=pd.Series(1, index=[0.0, 1, 2, 3]))
    with pytest.raises(ValueError, match="y has 2 rows and X has 4"):
        check_aligned(X=FRAME, y=FRAME[:2])
    for index in (pd.Index([0, 1, None, 3], dtype="Int64"), pd.MultiIndex.from_frame(FRAME)):
        with pytest.raises(ValueError, match="indexes of X and y disagree"):
            check_aligned(X=FRAME, y=FRAME.set_axis(index))


def test_an_event_on_the_day_of_entry():
    y = make_target(time=[2, 3, 4, 5], entry=[1, 3, 4, 0], event=[1, 1, 0, 1])
    assert len(informative_rows(as_cohort(y, "length-biased"))) == 4
    with pytest.warns(UserWarning, match=r"never at risk.* 1 of 4 rows, at position 1 \(3\)"):
        assert informative_rows(as_cohort(y, "left-truncated")).time.tolist() == [2, 5]


@pytest.mark.filterwarnings("ignore::sklbias.StationarityWarning")
def test_every_entry_on_its_time():
    y = make_target(time=[1, 2, 4], entry=[1, 2, 4])
    assert LengthBiasedNPMLE().fit(None, y).mean_ == pytest.approx(3 / (1 + 1 / 2 + 1 / 4))
    with pytest.raises(ValueError, match=r'entry equals time in every row.*"length-biased"'):
        LengthBiasedNPMLE("left-truncated").fit(None, y)


def test_every_entry_at_zero_is_an_ordinary_cohort():
    y = make_target(time=[1, 2, 6], entry=0)
    assert LengthBiasedNPMLE("left-truncated").fit(None, y).mean_ == pytest.approx(3)
