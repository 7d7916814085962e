import numpy as np
import pandas as pd
import pytest
from lifelines.datasets import load_canadian_senators
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from sklbias import LengthBiasedNPMLE
from sklbias.datasets import (
    Population,
    load_channing_house,
    load_leukemia,
    load_myeloma,
    load_senators,
    make_prevalent_cohort,
)

TRUTHS = [
    {"link": "identity"},
    {"link": "log"},
    {"model": "cox"},
    *({"model": "aft", "errors": each} for each in ("normal", "uniform", "extreme-value")),
]


def test_the_real_cohorts_match_their_sources():
    X, y = load_channing_house()
    assert (len(X), y["event"].sum(), set(X["sex"])) == (445, 171, {"Female", "Male"})
    assert y[0].tolist() == pytest.approx((True, (909 - 780) / 12, (782 - 780) / 12))
    assert len(load_channing_house(origin=0)[1]) == 457
    X, y = load_leukemia()
    assert (len(y), (X["ag"] == 1).sum(), np.median(y["time"][X["ag"] == 1])) == (33, 17, 56)
    X, y = load_myeloma()
    assert (len(y), X["year"].min(), X["year"].max()) == (3882, 1947, 1996)
    with pytest.raises(ValueError, match="origin"):
        load_channing_house(origin=780)


def test_entries_at_channing_house_rise_with_age_as_length_biased_ones_cannot():
    counts = np.histogram(load_channing_house()[1]["entry"], [0, 3, 6, 9, 99])[0]
    assert counts[0] < counts[2] / 3


@pytest.mark.parametrize("census", ["1975-01-01", 1975, "1975", "1 Jan 1975", pd.Timestamp("1975")])
def test_the_senators_of_1975(census):
    X, y, truth = load_senators(census=census, return_truth=True)
    means = y["time"].mean(), LengthBiasedNPMLE().fit(X, y).mean_, truth["time"].mean()
    assert means == pytest.approx((21.5, 16.6, 15.7), abs=0.05)
    assert y["event"].all() and truth["event"].all()


@pytest.mark.parametrize("census", ["1900-01-01", "1960-01-01", "1970-01-01", "2005-06-30"])
def test_the_senators_match_their_source(census):
    source = load_canadian_senators()
    source = source[
        (source["start_date"].str[:10] <= census) & (source["end_date"].str[:10] > census)
    ]
    _, y = load_senators(census)
    assert_allclose(np.sort(y["time"]) * 365.25, np.sort(source["diff_days"]))
    assert y["event"].sum() == source["observed"].sum()


@pytest.mark.parametrize("census", [1860, "2013-10-01", "01/02/1975", None, [1975], 1975.5])
def test_a_census_is_one_day_within_the_records(census):
    with pytest.raises(ValueError, match="census must be"):
        load_senators(census)


@pytest.mark.parametrize("options", TRUTHS, ids=str)
def test_length_biased_rows_reweight_to_the_population(options):
    common = {"censoring": 0, "random_state": 0, "return_truth": True} | options
    X, y, truth = make_prevalent_cohort(40_000, **common)
    plain_X, plain, _ = make_prevalent_cohort(40_000, sampling="unbiased", **common)
    assert isinstance(truth, Population)
    assert_allclose(np.average(X, axis=0, weights=1 / truth.mean(X)), [0.5, 0], atol=0.012)
    expected = truth.survival(plain_X, [1.0]).mean()
    assert np.mean(plain["time"] > 1) == pytest.approx(expected, abs=0.008)
    assert np.average(y["time"] > 1, weights=1 / y["time"]) == pytest.approx(expected, abs=0.012)
    assert plain["time"].mean() == pytest.approx(truth.mean(plain_X).mean(), rel=0.012)
    assert stats.kstest(y["entry"] / y["time"], "uniform").pvalue > 0.001


@pytest.mark.parametrize("censoring", [0, 0.3, 0.95])
def test_the_censoring_is_as_asked_and_the_seed_fixes_the_cohort(censoring):
    first, second = (
        make_prevalent_cohort(10_000, censoring=censoring, random_state=3) for _ in "ab"
    )
    assert 1 - first[1]["event"].mean() == pytest.approx(censoring, abs=0.015)
    assert_array_equal(first[1], second[1])


@pytest.mark.parametrize(
    "option", [{"n_samples": 0}, {"censoring": 30}, {"model": "weibull"}, {"random_state": "a"}]
)
def test_bad_arguments_are_named(option):
    with pytest.raises(ValueError, match=next(iter(option))):
        make_prevalent_cohort(**option)


RATES = {
    "trend": {"sampling": "trend"},
    "falling": {"sampling": "trend", "onset_growth": -0.2, "model": "cox"},
    "hump": {"sampling": "prevalent", "model": "aft", "errors": "uniform"},
    "area": {"sampling": lambda a: 2 * a, "model": "aft"},
    "window": {"sampling": lambda a: (a > 0.3) & (a < 1.2), "model": "cox", "link": "log"},
}


@pytest.mark.parametrize("options", RATES.values(), ids=RATES)
def test_any_rate_of_onsets_gives_the_cohort_that_waiting_for_survivors_does(options):
    common = {"censoring": 0, "random_state": 0, "return_truth": True}
    X, y, truth = make_prevalent_cohort(5000, **common, **options)
    plain = options | {"sampling": "unbiased", "onset_growth": None}
    everyone, lives, _ = make_prevalent_cohort(200_000, **common | {"random_state": 1}, **plain)
    # Onsets spread evenly over a long past, each survivor weighted by the rate at its onset.
    past = lives["time"].max()
    since = np.random.default_rng(2).uniform(0, past, len(lives))
    weight = truth.onset_rate(since) * (since < lives["time"])
    ours = np.c_[X, np.log(y["time"]), y["entry"] / y["time"]]
    theirs = np.c_[everyone, np.log(lives["time"]), since / lives["time"]]
    assert_allclose(ours.mean(axis=0), np.average(theirs, axis=0, weights=weight), atol=0.03)
    assert truth.onset_rate(y["entry"]).min() > 0


def test_the_incident_rows_of_a_mixed_cohort_are_the_population():
    X, y, truth = make_prevalent_cohort(
        20_000, model="cox", incident=0.4, censoring=0, random_state=0, return_truth=True
    )
    new, old = y[y["incident"]], y[~y["incident"]]
    assert (len(new), new["entry"].max(), old["entry"].min() > 0) == (8000, 0, True)
    assert_allclose(X[y["incident"]].mean(axis=0), [0.5, 0], atol=0.02)
    assert new["time"].mean() == pytest.approx(truth.mean(X[y["incident"]]).mean(), rel=0.02)
    assert old["time"].mean() == pytest.approx(np.mean(new["time"] ** 2) / new["time"].mean(), 0.03)


def test_a_survey_ends_at_entry():
    _, y = make_prevalent_cohort(follow_up=False, random_state=0)
    assert_array_equal(y["time"], make_prevalent_cohort(random_state=0)[1]["entry"])
    assert (y["time"] == y["entry"]).all() and not y["event"].any()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"onset_growth": 0.1}, 'goes with sampling="trend"'),
        ({"sampling": "trend", "onset_growth": -1.5}, "no end"),
        ({"sampling": lambda a: 1 - a}, "at least 0"),
        ({"incident": 30}, "at most 1"),
        ({"incident": 0.5, "follow_up": False}, "nothing is seen"),
        ({"follow_up": 5}, "True or False"),
    ],
)
def test_impossible_cohorts(options, message):
    with pytest.raises(ValueError, match=message):
        make_prevalent_cohort(**options)
