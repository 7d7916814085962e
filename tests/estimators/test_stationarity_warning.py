import warnings

import numpy as np
import pytest

from sklbias import LBProportionalHazards, LengthBiasedNPMLE, StationarityWarning, make_target
from sklbias.cohort._validate import as_cohort
from sklbias.datasets import load_channing_house, load_myeloma, make_prevalent_cohort
from sklbias.diagnostics._stationarity import trend_score
from sklbias.inference import bootstrap, stationarity_test


def messages(y, sample_weight=None, sampling="length-biased"):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        LengthBiasedNPMLE(sampling).fit(None, y, sample_weight)
    return [str(warning.message) for warning in caught if warning.category is StationarityWarning]


def test_real_cohorts():
    assert not messages(load_channing_house()[1])
    (from_birth,) = messages(load_channing_house(origin=0)[1])
    assert "too few" in from_birth
    assert 'sampling="left-truncated"' in from_birth
    assert "too many" in messages(load_myeloma()[1])[0]
    assert not messages(load_myeloma()[1], sampling="left-truncated")


@pytest.mark.parametrize("entry", [0, 0.5, 1])
@pytest.mark.parametrize("n", [10, 1000])
def test_one_entry_time_for_all(entry, n):
    y = make_target(time=1 + np.arange(n) % 6, entry=np.full(n, entry))
    assert "every subject enters" in messages(y)[0]


def test_bunched_entries_that_the_rank_test_passes():
    rng = np.random.default_rng(0)
    y = make_target(entry=rng.normal(30, 6, 600), follow_up=rng.uniform(0, 60, 600))
    assert stationarity_test(y).pvalue > 0.05
    assert messages(y)


@pytest.mark.parametrize("per_year", [12, 365.25])
def test_silent_on_a_large_rounded_cohort(per_year):
    _, y = make_prevalent_cohort(100_000, model="aft", random_state=0)
    time, entry = y["time"] * per_year, y["entry"] * per_year
    for round_entry, round_time in [(np.round, np.round), (np.floor, np.ceil), (np.ceil, np.ceil)]:
        columns = {"time": np.maximum(round_time(time), 1), "entry": round_entry(entry)}
        assert not messages(make_target(event=y["event"], **columns))
    assert not messages(make_target(time=time, entry=np.floor(entry), event=y["event"]))
    assert messages(make_target(time=np.ceil(time), entry=np.round(entry / 2), event=y["event"]))


def test_silent_when_censoring_differs_between_arms():
    _, long = make_prevalent_cohort(10_000, coef=[0], censoring=0.8, random_state=0)
    _, short = make_prevalent_cohort(10_000, model="cox", censoring=0, random_state=1)
    y = np.r_[long, short]
    assert stationarity_test(y).pvalue < 1e-6
    assert stationarity_test(y, censoring_groups=np.arange(20_000) < 10_000).pvalue > 0.01
    assert not messages(y)


def test_weights_count_as_rows():
    _, y = make_prevalent_cohort(1000, random_state=0)
    assert not messages(y)
    assert messages(y, y["entry"] < y["time"] / 3)
    few = load_myeloma()[1][::20]
    assert not messages(few, np.full(len(few), 0.03))
    assert messages(few, np.full(len(few), 3))


def test_large_survey_weights_are_not_taken_for_evidence():
    for seed in range(3):
        _, y = make_prevalent_cohort(300, random_state=seed)
        assert not messages(y, np.random.default_rng(seed).uniform(500, 3000, 300))
    y = load_myeloma()[1][::4]
    assert messages(y, np.random.default_rng(0).uniform(500, 3000, len(y)))


def test_does_not_repeat_in_resamples():
    X, y = (part[::10] for part in load_myeloma())
    with pytest.warns(StationarityWarning):
        model = LBProportionalHazards().fit(X, y)
    with warnings.catch_warnings():
        warnings.simplefilter("error", StationarityWarning)
        assert bootstrap(model, X, y, n_resamples=3, random_state=0).n_failed == 0


def growing(seed, growth, n=400):
    """Weibull times, 60% censored, whose onsets grew by a share each year."""
    rng = np.random.default_rng(seed)
    time = 5 * rng.gamma(1 + 1 / 1.5, size=5 * n) ** (1 / 1.5)
    entry = time * rng.uniform(size=5 * n)
    kept = np.flatnonzero(rng.uniform(size=5 * n) < (1 + growth) ** -entry)[:n]
    time, end = time[kept], entry[kept] + rng.exponential(2.7, n)
    return make_target(time=np.minimum(time, end), event=time <= end, entry=entry[kept])


def test_fires_on_most_growing_cohorts_and_on_no_steady_one():
    found = [messages(growing(seed, 0.15)) for seed in range(40)]
    assert sum(map(bool, found)) >= 28
    assert all("too many" in m and '"left-truncated"' in m for each in found for m in each)
    assert not any(messages(growing(seed, 0)) for seed in range(40))


def test_the_trend_score_squares_to_the_profile_likelihood_ratio():
    # On Channing House the ratio is 0.1455, at a growth of 0.003 a year.
    cohort = as_cohort(load_channing_house()[1], "length-biased")
    assert trend_score(cohort, cohort.entry) == pytest.approx(0.1455**0.5, abs=0.005)


def test_incident_rows_are_left_out_and_unmarked_ones_are_noticed():
    y, fresh = growing(0, 0), 5 * np.random.default_rng(1).weibull(1.5, 200)
    columns = {
        "time": np.r_[y["time"], fresh],
        "entry": np.r_[y["entry"], 0 * fresh],
        "event": np.r_[y["event"], fresh > 0],
    }
    marked = make_target(**columns, incident=columns["entry"] == 0)
    assert not messages(marked)
    assert not messages(marked, sampling="prevalent")
    assert stationarity_test(marked) == stationarity_test(y)
    assert messages(make_target(**columns))
    assert "incident=" in messages(make_target(**columns), sampling="prevalent")[0]


@pytest.mark.parametrize("method", ["rank", "uniformity"])
def test_nothing_is_tested_without_follow_up(method):
    entry = growing(0, 0.15)["entry"]
    y = make_target(time=entry, entry=entry, event=np.zeros(len(entry)))
    assert not messages(y)
    with pytest.raises(ValueError, match="needs follow-up"):
        stationarity_test(y, method=method)
