import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.exceptions import ConvergenceWarning
from sksurv.linear_model import CoxPHSurvivalAnalysis

from sklbias import LBProportionalHazards, make_target
from sklbias.datasets import load_channing_house, make_prevalent_cohort
from sklbias.inference import likelihood_ratio_test, summary
from tests.cohorts import SAMPLINGS, tied_cohort


def channing(sampling):
    X, y = load_channing_house()
    model = LBProportionalHazards(sampling, ties="breslow").fit(X == "Male", y)
    return summary(model, X == "Male", y).iloc[0]


def test_channing_under_length_bias():
    row = channing("length-biased")
    assert_allclose(row["coef"], 0.122515, atol=1e-6)  # a direct calculation, with Breslow's ties
    assert_allclose(row["std_error"], 0.170, atol=0.005)  # R's CoxPhLb 1.2.0


def test_channing_under_left_truncation():
    row = channing("left-truncated")
    assert_allclose(row[["coef", "std_error"]], [0.27264, 0.17630], atol=1e-5)  # R's survival


@pytest.mark.parametrize("ties", ["breslow", "efron"])
def test_equals_scikit_survival_when_unbiased(ties):
    X, y = tied_cohort(100, model="cox")
    y = make_target(time=y["time"], event=y["event"])
    model = LBProportionalHazards("unbiased", ties=ties).fit(X, y)
    peer = CoxPHSurvivalAnalysis(ties=ties).fit(X, y)
    assert_allclose(model.coef_, peer.coef_, atol=1e-7)
    if ties == "efron":  # the peer's curves are Breslow's under either rule
        return
    for name in ("predict_survival_function", "predict_cumulative_hazard_function"):
        found, expected = (getattr(each, name)(X, return_array=True) for each in (model, peer))
        assert_allclose(found, expected, atol=1e-7)


def test_likelihood_ratio_by_hand():
    # With r = exp(coef) the likelihood is r / (2r + 1) / (r + 1), greatest at r = 1 / sqrt(2).
    X, y, r = [[1], [0], [1]], [1, 2, 3], 0.5**0.5
    model = LBProportionalHazards("unbiased").fit(X, y)
    assert_allclose(model.coef_, np.log(r))
    expected = 2 * np.log(6 * r / (2 * r + 1) / (r + 1))
    assert_allclose(likelihood_ratio_test(model, X, y).statistic, expected)
    with pytest.raises(ValueError, match="wald_test"):
        likelihood_ratio_test(LBProportionalHazards().fit(X, y), X, y)


@pytest.mark.filterwarnings("ignore:The risk set is empty")
@pytest.mark.parametrize("sampling", SAMPLINGS)
def test_recovers_the_population(sampling):
    X, y, truth = make_prevalent_cohort(
        50_000, model="cox", censoring=0.45, sampling=sampling, random_state=0, return_truth=True
    )
    model, times = LBProportionalHazards(sampling).fit(X, y), [0.3, 0.8, 1.5]
    assert_allclose(model.coef_, truth.coef, atol=0.04)
    curves = model.predict_survival_function(X[:5], times, return_array=True)
    assert_allclose(curves, truth.survival(X[:5], times), atol=0.015)
    assert_allclose(model.predict(X[:5]), truth.mean(X[:5]), rtol=0.02)


@pytest.mark.filterwarnings("ignore:The risk set is empty")
@pytest.mark.parametrize("sampling", SAMPLINGS)
def test_log_risks_from_minus_fifty_to_fifty(sampling):
    rng = np.random.default_rng(0)
    X = rng.uniform(-1, 1, (5000, 1))
    shape = 1.2 if sampling != "unbiased" else 1  # length bias, of a Weibull of shape 5
    time = (rng.gamma(shape, size=5000) * np.exp(-50 * X[:, 0])) ** 0.2
    y = make_target(time=time, entry=time * rng.uniform(size=5000))
    model, X_new = LBProportionalHazards(sampling).fit(X, y), np.array([[-0.9], [0], [0.9]])
    assert_allclose(model.coef_, 50, rtol=0.05)
    assert_allclose(model.predict(X_new), 0.918 * np.exp(-10 * X_new[:, 0]), rtol=0.1)


@pytest.mark.parametrize("sampling", SAMPLINGS)
@pytest.mark.filterwarnings("ignore::sklbias.StationarityWarning")
def test_separation_is_named(sampling):
    X, y = np.arange(10)[:, None] // 5, make_target(time=np.arange(1, 11), entry=np.full(10, 0.5))
    with pytest.warns(ConvergenceWarning, match="separate"):
        model = LBProportionalHazards(sampling).fit(X, y)
    assert model.predict([[0]]) < 5 < model.predict([[1]])


def test_a_time_may_be_zero_but_not_negative():
    model = LBProportionalHazards("unbiased")
    assert np.isfinite(model.fit([[1], [0], [1]], [0, 1, 2]).predict([[0]]))
    with pytest.raises(ValueError, match="negative"):
        model.fit([[1], [0], [1]], [-1, 1, 2])
