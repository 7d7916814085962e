import numpy as np
import pytest
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder

from sklbias import DensityRatioRegressor, LBAcceleratedFailureTime, LBProportionalHazards
from sklbias.datasets import load_channing_house, load_leukemia
from sklbias.inference import likelihood_ratio_test, summary, wald_test
from tests.cohorts import tied_cohort

TESTS = [wald_test, likelihood_ratio_test]


@pytest.mark.parametrize(("link", "statistic"), [("identity", 0.487247), ("log", 0.508034)])
def test_channing_house_likelihood_ratios(link, statistic):
    """Independent values. A full one-hot coding of two arms has one degree of freedom."""
    X, y = load_channing_house()
    model = make_pipeline(OneHotEncoder(), DensityRatioRegressor(link)).fit(X, y)
    result = likelihood_ratio_test(model, X, y)
    assert result.statistic == pytest.approx(statistic, abs=1e-6)
    assert result.df == wald_test(model, X, y).df == 1
    with pytest.raises(ValueError, match="nothing to test"):
        likelihood_ratio_test(model, X, y, features="sex_Male")


@pytest.mark.parametrize(("test", "pvalue"), [(wald_test, 0.4049), (likelihood_ratio_test, 0.3986)])
@pytest.mark.parametrize("features", ["both", ["both"], 2, [-1]])
def test_leukemia_interaction(test, pvalue, features):
    """Independent values; Diao, Ning and Qin give 0.405."""
    X, y = load_leukemia()
    X["both"] = X["log10_wbc"] * X["ag"]
    model = DensityRatioRegressor(sampling="unbiased").fit(X, y)
    assert test(model, X, y, features=features).pvalue == pytest.approx(pvalue, abs=5e-5)


@pytest.mark.parametrize("test", TESTS)
def test_k_arms_have_k_less_one_degrees_of_freedom_however_coded(test):
    X, y = tied_cohort(90)
    arms = np.eye(3)[np.arange(90) % 3]
    model = DensityRatioRegressor(("identity", "log"))
    full, reduced = np.c_[arms * [1, 10, 100], X], np.c_[arms[:, 1:], X]
    first = test(model.fit(full, y), full, y, features=[0, 1, 2])
    second = test(model.fit(reduced, y), reduced, y, features=[0, 1])
    assert first.df == second.df == 4
    assert first.statistic == pytest.approx(second.statistic, rel=1e-4)


@pytest.mark.parametrize(
    "model",
    [
        DensityRatioRegressor(("identity", "log"), sampling="left-truncated"),
        LBAcceleratedFailureTime(method="weibull"),
    ],
)
def test_the_ratio_compares_two_fits(model):
    X, y = tied_cohort(80)
    smaller = model.fit(X[:, 1:], y).log_likelihood_
    expected = 2 * (model.fit(X, y).log_likelihood_ - smaller)
    assert likelihood_ratio_test(model, X, y, features=0).statistic == pytest.approx(expected)


def test_the_conditional_ratio_is_calibrated_by_the_bootstrap_when_censored():
    X, y = load_channing_house()
    male, model = X == "Male", DensityRatioRegressor(method="conditional")
    result = likelihood_ratio_test(model.fit(male, y), male, y, n_resamples=99, random_state=0)
    assert result.method == "bootstrap"
    assert result.pvalue == (np.sum(result.null_distribution >= result.statistic) + 1) / 100
    assert result.pvalue == pytest.approx(wald_test(model, male, y).pvalue, abs=0.15)
    uncensored = likelihood_ratio_test(model.fit(male, y["time"]), male, y["time"])
    assert uncensored.method == "analytic"


@pytest.mark.parametrize(
    "model",
    [
        DensityRatioRegressor(method="pairwise"),
        LBAcceleratedFailureTime(),
        LBAcceleratedFailureTime(method="buckley-james"),
        LBProportionalHazards(),
    ],
)
def test_without_a_likelihood_the_wald_test_is_named_and_works(model):
    X, y = tied_cohort(60, censoring=0)
    model.fit(X, y)
    with pytest.raises(ValueError, match="Use wald_test"):
        likelihood_ratio_test(model, X, y)
    options = {"n_resamples": 12, "random_state": 0}
    row = summary(model, X, y, **options).iloc[1]
    result = wald_test(model, X, y, features=1, **options)
    assert result.statistic == pytest.approx((row["coef"] / row["std_error"]) ** 2)


@pytest.mark.parametrize("test", TESTS)
def test_refusals(test):
    X, y = tied_cohort()
    with pytest.raises(ValueError, match="penalised"):
        test(DensityRatioRegressor(alpha=1).fit(X, y), X, y)
    with pytest.raises(ValueError, match=r"'age'.*'x0', 'x1'"):
        test(DensityRatioRegressor().fit(X, y), X, y, features=["age"])
