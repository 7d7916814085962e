import numpy as np
import pytest
from scipy import stats

from sklbias import make_target
from sklbias.datasets import load_channing_house, make_prevalent_cohort
from sklbias.inference import stationarity_test
from tests.cohorts import tied_cohort


def comparisons(entry, follow_up, event):
    return 1.0 * ((entry[:, None] > follow_up) & event) - (entry[:, None] < follow_up)


def variance_of_every_pair(pairs):
    return np.sum((pairs.mean(axis=0) + pairs.mean(axis=1)) ** 2)


def test_rank_equals_a_count_of_every_pair_in_any_unit():
    _, y = tied_cohort(80)
    counts = np.arange(80) % 3
    rows = y.repeat(counts)
    pairs = comparisons(rows["entry"], rows["time"] - rows["entry"], rows["event"])
    expected = pairs.mean(axis=0).sum() / np.sqrt(variance_of_every_pair(pairs))
    scaled = make_target(time=y["time"] / 0.7, entry=y["entry"] / 0.7, event=y["event"])
    result = stationarity_test(scaled, sample_weight=counts)
    assert result.statistic == pytest.approx(expected)
    assert result.pvalue == pytest.approx(2 * stats.norm.sf(abs(expected)))


@pytest.mark.parametrize(("origin", "published"), [(65, 0.168), (0, 10)])
def test_channing_house_agrees_with_coxphlb_but_for_its_variance(origin, published):
    """R's CoxPhLb 1.2.0 has the same numerator, and another estimate of its variance."""
    _, y = load_channing_house(origin)
    entry, event = np.round(12 * y["entry"]), y["event"]
    follow_up = np.round(12 * y["time"]) - entry
    pairs = comparisons(entry, follow_up, event)
    numerator = stationarity_test(y).statistic * np.sqrt(variance_of_every_pair(pairs))

    longer = (follow_up > entry[:, None]).mean(axis=1)
    ended = ((follow_up <= entry[:, None]) & event).mean(axis=1)
    earlier = (entry <= follow_up[:, None]).mean(axis=1)
    later = event * (1 - earlier)
    theirs = (longer - later) ** 2 + 2 * (ended * later + earlier * (longer + ended))
    assert numerator / np.sqrt(theirs.sum()) == pytest.approx(published, rel=0.005)


def test_rank_score_is_standard_normal():
    rng = np.random.default_rng(0)
    scores = []
    for _ in range(400):
        entry, rest = rng.gamma(3, size=200) * rng.dirichlet([1, 1], 200).T
        limit = rng.exponential(3.5, 200)
        y = make_target(entry=entry, follow_up=np.minimum(rest, limit), event=rest <= limit)
        scores.append(stationarity_test(y).statistic)
    assert np.mean(scores) == pytest.approx(0, abs=0.15)
    assert np.std(scores) == pytest.approx(1, abs=0.1)


def test_uniformity_is_cramer_von_mises_without_censoring():
    _, y = make_prevalent_cohort(500, sampling="left-truncated", censoring=0, random_state=0)
    expected = stats.cramervonmises(y["entry"] / y["time"], "uniform").statistic
    found = stationarity_test(y, method="uniformity", n_resamples=2).statistic
    assert found == pytest.approx(expected, rel=0.01)


@pytest.mark.parametrize("method", ["rank", "uniformity"])
def test_tells_rising_from_steady_incidence(method):
    options = {"method": method, "n_resamples": 199, "random_state": 0}
    _, rising = make_prevalent_cohort(300, sampling="left-truncated", random_state=0)
    assert stationarity_test(rising, **options).pvalue <= 0.005
    _, y = make_prevalent_cohort(3000, random_state=0)
    time = np.maximum(np.round(12 * y["time"]), 1)
    steady = make_target(time=time, entry=np.round(12 * y["entry"]), event=y["event"])
    assert stationarity_test(steady, **options).pvalue > 0.01


def test_uniformity_counts_weights_as_rows():
    _, y = tied_cohort(80)
    counts, arms = np.arange(80) % 3, np.arange(80) % 2
    options = {"method": "uniformity", "n_resamples": 2}
    weighted = stationarity_test(y, sample_weight=counts, censoring_groups=arms, **options)
    repeated = stationarity_test(y.repeat(counts), censoring_groups=arms.repeat(counts), **options)
    assert weighted.statistic == pytest.approx(repeated.statistic)


def test_degenerate_cohorts():
    assert stationarity_test(make_target(time=[2], entry=[1])).pvalue == 1
    with pytest.raises(ValueError, match="needs follow-up"):
        stationarity_test(make_target(time=[1, 2], entry=[1, 2], event=[0, 0]))
    assert stationarity_test(make_target(time=np.arange(1, 99), entry=np.zeros(98))).pvalue < 1e-6
    with pytest.raises(ValueError, match="at least 10 events"):
        stationarity_test(make_target(time=[2], entry=[1]), method="uniformity")
    with pytest.raises(ValueError, match="needs entry times"):
        stationarity_test([1, 2, 3])
    with pytest.raises(ValueError, match="method must be"):
        stationarity_test([1, 2, 3], method="ks")


@pytest.mark.parametrize("method", ["rank", "uniformity"])
def test_copies_within_a_cluster_and_the_scale_of_weights_add_no_evidence(method):
    _, y = make_prevalent_cohort(120, random_state=0)
    rows, weight = np.arange(120), np.tile([1.0, 3, 10], 40)
    options = {"method": method, "n_resamples": 39, "random_state": 0}
    once = stationarity_test(y, clusters=rows, sample_weight=weight / 1e3, **options)
    copies = rows.repeat(weight.astype(int))
    copied = stationarity_test(y[copies], clusters=copies, **options)
    assert copied.pvalue == pytest.approx(once.pvalue)


def test_clusters_span_censoring_groups_and_skip_rows_that_take_no_part():
    _, y = make_prevalent_cohort(100, random_state=0)
    rows = np.tile(np.arange(100), 2)
    twice = stationarity_test(y[rows], clusters=rows, censoring_groups=np.arange(200) // 100)
    assert twice.statistic == pytest.approx(stationarity_test(y).statistic)
    incident, weight = np.arange(100) < 10, np.arange(100) < 90
    entry = y["entry"] * ~incident
    mixed = make_target(time=y["time"], event=y["event"], entry=entry, incident=incident)
    result = stationarity_test(mixed, clusters=rows[:100], sample_weight=1.0 * weight)
    assert result.statistic == pytest.approx(stationarity_test(y[10:90]).statistic)


def test_uneven_survey_weights_of_mean_one_ask_for_clusters():
    _, y = make_prevalent_cohort(120, random_state=0)
    weight = np.tile([1.0, 3, 10], 40)
    with pytest.warns(UserWarning, match="worth about 71.*clusters="):
        stationarity_test(y, sample_weight=weight / weight.mean())
