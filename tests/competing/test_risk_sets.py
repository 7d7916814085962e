"""Competing causes with nothing assumed of entry, against R's survival 3.5.3 and direct sums."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from sklbias import (
    LBCompetingRisks,
    LBProportionalHazards,
    inference,
    make_target,
    predict_distribution,
)
from sklbias.datasets import load_mgus, make_competing_cohort
from sklbias.distributions import _competing
from tests.competing.twins import aalen_johansen

pytestmark = pytest.mark.filterwarnings("ignore::sklbias.SklbiasWarning")

FRAME, Y = load_mgus()
X = FRAME.assign(sex=FRAME["sex"] == "Male")
AGES, FROM_60 = [70, 80, 90], {"sampling": "left-truncated", "given": 59.99}
R_CURVES = {
    "progression": ([0.0836274, 0.1402089, 0.1588967], [0.0163571, 0.0176199, 0.0177205]),
    "death": ([0.3186167, 0.5763191, 0.7794475], [0.0286860, 0.0237138, 0.0183187]),
}


@pytest.mark.parametrize("cause", R_CURVES)
def test_aalen_johansen_equals_r(cause):
    estimate, error = R_CURVES[cause]
    result = inference.cumulative_incidence_interval(Y, AGES, cause, **FROM_60)
    assert_allclose([result.estimate, result.std_error], [estimate, error], atol=1e-7)
    model = LBCompetingRisks("left-truncated").fit(None, Y)
    band = inference.survival_prediction_interval(
        model, None, Y, None, AGES, given=59.99, cause=cause
    )
    assert_allclose(band.estimate[0], estimate, atol=1e-7)
    assert_allclose(band.std_error[0], error, rtol=0.01)


def test_cause_specific_cox_equals_r():
    model = LBCompetingRisks("left-truncated").fit(X, Y)
    assert model.causes_.tolist() == ["death", "progression"]
    assert_allclose(model.coef_, [[0.5490027, -0.1501240], [0.0477750, -0.1212491]], atol=1e-6)
    errors = inference.summary(model, X, Y)["std_error"]
    assert_allclose(errors, [0.0715410, 0.0181036, 0.1950404, 0.0512946], rtol=1e-5)


def test_strata_weights_clusters_and_tests_are_those_of_one_cox_fit_a_cause():
    weight, clusters = np.arange(len(Y)) % 3, np.arange(len(Y)) // 4
    options = {"sampling": "left-truncated", "strata": "sex"}
    model = LBCompetingRisks(**options).fit(FRAME, Y, weight)
    table = inference.summary(model, FRAME, Y, sample_weight=weight, clusters=clusters)
    for k, cause in enumerate(model.causes_):
        y = make_target(time=Y["time"], entry=Y["entry"], event=Y["cause"] == cause)
        cox = LBProportionalHazards(**options).fit(FRAME, y, weight)
        own = inference.summary(cox, FRAME, y, sample_weight=weight, clusters=clusters)
        assert_allclose(table.iloc[k][["coef", "std_error"]], own.iloc[0][["coef", "std_error"]])
        ours = inference.likelihood_ratio_test(model, FRAME, Y, sample_weight=weight, cause=cause)
        theirs = inference.likelihood_ratio_test(cox, FRAME, y, sample_weight=weight)
        assert ours.statistic == pytest.approx(theirs.statistic)


def test_the_jackknife_is_the_derivative_in_the_weights():
    _, y = make_competing_cohort(40, sampling="left-truncated", random_state=1)
    time, entry = np.ceil(y["time"] * 8), np.floor(y["entry"] * 8)
    y, weight = make_target(time=time, entry=entry, cause=y["cause"]), 1.0 + np.arange(40) % 3
    times, clusters = [0.5, 2, 5.5, 9, 99], np.arange(40) // 2
    centre = aalen_johansen(y, weight, times, 2)
    moved = [aalen_johansen(y, weight + 1e-7 * row, times, 2) for row in np.eye(40)]
    influence = (np.array(moved) - centre) / 1e-7
    options = {"sampling": "left-truncated", "sample_weight": weight}
    result = inference.cumulative_incidence_interval(y, times, 2, **options)
    assert_allclose(result.estimate, centre, atol=1e-12)
    assert_allclose(result.std_error, np.sqrt(weight @ influence**2), atol=1e-6)
    result = inference.cumulative_incidence_interval(y, times, 2, clusters=clusters, **options)
    totals = (weight[:, None] * influence).reshape(20, 2, -1).sum(axis=1)
    assert_allclose(result.std_error, np.linalg.norm(totals, axis=0), atol=1e-6)


def test_limits_before_the_first_event_and_the_first_entry():
    y = make_target(time=np.arange(11, 31), entry=2, cause=[1] * 19 + [2])
    result = inference.cumulative_incidence_interval(y, [1, 11], 2, sampling="left-truncated")
    assert_allclose([result.estimate, result.low], 0)
    assert_allclose(result.high, [1, 1 - 0.025 ** (1 / 20)])
    with pytest.raises(ValueError, match="Nobody was seen to outlive"):
        inference.cumulative_incidence_interval(y, 40, 2, sampling="unbiased", given=30)


def test_cox_incidence_is_the_sum_over_the_steps():
    model, times = LBCompetingRisks("left-truncated").fit(X, Y), np.unique(Y["time"])
    given = np.array([50, 71.5, 84])
    predicted = predict_distribution(model, X[:3], given=given)
    jumps = [np.diff(predicted.cumulative_hazard(times, k), prepend=0) for k in model.causes_]
    falls = -np.diff(predicted.survival(times), prepend=1)
    expected = np.cumsum(falls * jumps[1] / np.maximum(sum(jumps), 1e-300), axis=1)
    assert_allclose(predicted.cumulative_incidence(times, "Progression"), expected, atol=1e-12)
    own = np.array([[900, 300], [20, 500], [700, 701]]) % len(times)
    found = predicted.cumulative_incidence(times[own], "progression")
    assert_allclose(found, np.take_along_axis(expected, own, axis=1), atol=1e-12)
    mean = (falls @ times) + predicted.survival(times[-1])[:, 0] * times[-1]
    assert_allclose(predicted.mean(), mean)
    assert_allclose(predicted.quantile(0.5), times[(falls.cumsum(axis=1) >= 0.5).argmax(axis=1)])


def test_merging_the_steps_of_a_large_cohort_changes_little(monkeypatch):
    X, y = make_competing_cohort(8000, sampling="left-truncated", random_state=0)
    predicted = predict_distribution(
        LBCompetingRisks("left-truncated").fit(X, y), X[:30], given=y["entry"][:30]
    )

    def answers():
        own = y["entry"][:30, None] + [0.01, 0.5]
        incidences = [predicted.cumulative_incidence(times, 1) for times in ([0.5, 1, 9], own)]
        return np.c_[*incidences, predicted.mean()]

    exact = answers()
    monkeypatch.setattr(_competing, "_MOST_STEPS", 0)
    assert 0 < np.abs(answers() - exact).max() < 1e-4
