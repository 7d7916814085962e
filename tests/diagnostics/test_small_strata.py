import numpy as np
import pytest

from benchmarks.validation.studies._awkward_cohorts import stratified
from sklbias import DensityRatioRegressor, LBProportionalHazards, MisfitWarning
from sklbias.inference import logrank_test

NAMED = r'too few events each.*LBProportionalHazards\("left-truncated", method="partial"\)'


def is_warned(model):
    return any("too few events each" in each.message for each in model.findings_)


def test_matched_pairs_are_warned_of_and_the_named_fit_is_right():
    X, y = stratified(np.random.default_rng(0), 20_000, 2, 0.5)
    with pytest.warns(MisfitWarning, match=NAMED):
        LBProportionalHazards(strata=1).fit(X, y)
    named = LBProportionalHazards("left-truncated", method="partial", strata=1).fit(X, y)
    assert not is_warned(named)
    assert named.coef_[0] == pytest.approx(0.5, abs=0.05)


@pytest.mark.parametrize(
    "model",
    [
        LBProportionalHazards("prevalent", strata=1),
        LBProportionalHazards("left-truncated", method="spline", strata=1),
        LBProportionalHazards(strata=1, alpha=0.01),
        DensityRatioRegressor(strata=1),
        DensityRatioRegressor(method="spline", strata=1),
    ],
    ids=repr,
)
def test_strata_of_ten_are_warned_of_and_large_ones_are_not(model):
    rng = np.random.default_rng(0)
    with pytest.warns(MisfitWarning, match=NAMED):
        model.fit(*stratified(rng, 8, 10, 0.5))
    assert not is_warned(model.fit(*stratified(rng, 5, 100, 0.5)))


def test_a_slight_bias_counts_if_the_cohort_is_large_enough_to_show_it():
    rng, model = np.random.default_rng(0), LBProportionalHazards(strata=1)
    assert not is_warned(model.fit(*stratified(rng, 10, 30, 1.0)))
    assert is_warned(model.fit(*stratified(rng, 1000, 30, 1.0)))


@pytest.mark.parametrize("sampling", ["length-biased", "prevalent"])
def test_the_log_rank_test_of_pairs_is_the_sign_test_of_those_at_risk_together(sampling):
    X, y = stratified(np.random.default_rng(0), 200, 2, 0.5)
    pairs = y.reshape(-1, 2)
    first = pairs["time"].argmin(axis=1)
    counts = pairs["event"][np.arange(200), first] & (
        pairs["entry"].max(axis=1) < pairs["time"].min(axis=1)
    )
    expected = np.sum(2 * first[counts] - 1) ** 2 / counts.sum()
    found = logrank_test(y, X[:, 0], strata=X[:, 1], sampling=sampling)
    assert found.statistic == pytest.approx(expected)


def test_whole_times_with_no_entries_are_compared_as_they_are():
    time = np.random.default_rng(0).gamma(2, size=(100, 2))
    found = logrank_test(time.ravel(), np.arange(200) % 2, strata=np.arange(200) // 2)
    assert found.statistic == pytest.approx(np.sign(np.diff(time)).sum() ** 2 / 100)
