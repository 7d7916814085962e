"""``link="auto"``: the estimate, the findings, and the inference that allows for it."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special, stats
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import GridSearchCV

from benchmarks.validation.studies._power_cohorts import power_cohort
from sklbias import DensityRatioRegressor, MisfitWarning, SklbiasWarning, make_target
from sklbias.datasets import load_mgus, make_prevalent_cohort
from sklbias.inference import (
    bootstrap,
    likelihood_ratio_test,
    link_profile,
    standardized_survival,
    summary,
    survival_prediction_interval,
    wald_test,
)
from sklbias.solvers._link.calibration import davies_pvalue
from sklbias.solvers._link.discrete import TiltedPower
from sklbias.solvers._link.profile import maximise_power

METHODS = ["full", "spline"]
pytestmark = pytest.mark.filterwarnings("ignore::sklbias.SklbiasWarning")


def strong_cohort(size=300, **options):
    options = {"coef": (3, -3), "link": "log", "random_state": 0} | options
    return make_prevalent_cohort(size, **options)


def in_other_units(y, factor):
    return make_target(time=y["time"] * factor, event=y["event"], entry=y["entry"] * factor)


@pytest.mark.parametrize("power", [0, 0.5, 1, 2])
def test_the_power_is_recovered(power):
    X, y = power_cohort(np.random.default_rng(0), 20_000, power, "length-biased")
    assert abs(DensityRatioRegressor("auto").fit(X, y).link_power_ - power) < 0.15


def test_a_smooth_baseline_that_misfits_does_not_choose_the_link():
    """Here separate spline fits are best at a power near 2, as that mends their baseline."""
    X, y = power_cohort(np.random.default_rng(0), 1000, 1, "length-biased")
    smooth, free = (DensityRatioRegressor("auto", each).fit(X, y) for each in ("spline", "full"))
    assert abs(smooth.link_power_ - free.link_power_) < 0.1
    assert abs(smooth.link_power_ - 1) < 0.5


@pytest.mark.parametrize("method", METHODS)
def test_nothing_depends_on_the_unit_of_time(method):
    X, y = strong_cohort()
    found = []
    for factor in (1, 1e4):
        target = in_other_units(y, factor)
        model = DensityRatioRegressor("auto", method).fit(X, target)
        table = summary(model, X, target)
        found.append([model.link_power_, *(table["coef"] / table["std_error"])])
    assert_allclose(*found, atol=1e-4)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    "sampling", ["trend", "prevalent", "left-truncated", "unbiased", lambda a: 1 / (1 + a)]
)
def test_the_fit_is_that_of_its_power(method, sampling):
    X, y = strong_cohort(200, sampling=sampling)
    model = DensityRatioRegressor("auto", method, sampling).fit(X, y)
    given = DensityRatioRegressor(model.link_power_, method, sampling).fit(X, y)
    assert abs(model.link_power_) < 0.8
    assert model.method_ == method
    assert_allclose(model.coef_, given.coef_, rtol=1e-6)
    assert_allclose(model.log_likelihood_, given.log_likelihood_, atol=1e-6)


def test_the_power_maximises_the_likelihood_of_separate_fits():
    X, y = strong_cohort(incident=0.3)
    best = optimize.minimize_scalar(
        lambda power: -DensityRatioRegressor(float(power)).fit(X, y).log_likelihood_, bounds=(-1, 3)
    )
    assert abs(DensityRatioRegressor("auto").fit(X, y).link_power_ - best.x) < 1e-3


@pytest.mark.parametrize("method", METHODS)
def test_weights_count_rows_within_strata(method):
    X, y = strong_cohort(200)
    X, counts = np.c_[X, np.arange(200) % 2], 1 + np.arange(200) % 3
    repeated = np.repeat(X, counts, axis=0), np.repeat(y, counts)
    models = [DensityRatioRegressor("auto", method, strata=2) for _ in range(2)]
    tables = (
        summary(models[0].fit(X, y, counts), X, y, sample_weight=counts),
        summary(models[1].fit(*repeated), *repeated),
    )
    assert_allclose(models[0].link_power_, models[1].link_power_, atol=1e-4)
    assert_allclose(*(table[["coef", "std_error"]] for table in tables), rtol=1e-3)


def test_the_search_finds_the_higher_of_two_peaks_and_keeps_out_of_failures():
    grid = np.linspace(-1, 3, 5)
    assert abs(maximise_power(lambda x: np.cos(2.2 * x) + x / 10, grid) - 2.8767) < 2e-3
    assert 1.8 < maximise_power(lambda x: x if x < 1.95 else -np.inf, grid) < 1.95
    assert maximise_power(lambda x: -x, grid) == -1
    assert maximise_power(lambda x: 0.0, grid) == 1
    assert abs(maximise_power(lambda x: -np.cosh(x - 1.7), grid, near=0.2) - 1.7) < 1e-3


@pytest.mark.parametrize("method", METHODS)
def test_with_no_effect_the_link_is_not_identified(method):
    X, y = make_prevalent_cohort(400, coef=(0, 0), censoring=0.5, random_state=0)
    with pytest.warns(SklbiasWarning, match="link is not identified") as caught:
        model = DensityRatioRegressor("auto", method).fit(X, y)
    assert len(caught) == len(model.findings_) == 1
    assert np.isfinite(np.r_[model.coef_, model.link_power_, model.predict(X)]).all()
    table = summary(model, X, y)
    assert "not identified" in repr(table)
    assert np.all(table["p_value"] > 2 * stats.norm.sf(np.abs(table["coef"] / table["std_error"])))
    ratio = likelihood_ratio_test(model, X, y)
    assert ratio.pvalue > stats.chi2.sf(ratio.statistic, 2)
    assert_allclose(wald_test(model, X, y).pvalue, ratio.pvalue, rtol=1e-3)


def test_two_distinct_times_cannot_tell_links_apart():
    X, time = np.repeat([[0], [1], [0], [1]], [40, 10, 10, 40], 0), np.repeat([1.0, 2.0], 50)
    with pytest.warns(SklbiasWarning, match="every power from -1 to 3 fits about as well"):
        model = DensityRatioRegressor("auto", sampling="unbiased").fit(X, time)
    assert model.link_power_ == 1
    assert_allclose(model.coef_, np.log(16))


def test_a_maximum_at_the_edge_is_a_finding():
    """The scale of Weibull times of shape 6 acts through the power 6."""
    rng = np.random.default_rng(0)
    X = rng.integers(2, size=(1500, 1))
    with pytest.warns(MisfitWarning, match="edge of the powers.*longest"):
        model = DensityRatioRegressor("auto", sampling="unbiased")
        model.fit(X, rng.weibull(6, 1500) * (1 + X[:, 0] / 4))
    assert model.link_power_ == 3


def test_on_the_scale_of_age_both_baselines_give_one_interval():
    X, y = load_mgus()
    X = X.assign(sex=X["sex"] == "Male")
    free, smooth = (
        link_profile(
            DensityRatioRegressor("auto", each, "left-truncated").fit(X, y), X, y, powers=[1]
        )
        for each in METHODS
    )
    assert free.high - free.low > 2
    assert_allclose([smooth.low, smooth.high], [free.low, free.high], atol=0.4)


def test_a_power_that_fails_is_a_finding_and_no_evidence(monkeypatch):
    solve = TiltedPower.solve_near

    def overflowing(X, cohort, settings, start):
        if settings.link > 0.1:
            raise ValueError("The likelihood overflowed.")
        return solve(X, cohort, settings, start)

    monkeypatch.setattr(TiltedPower, "solve_near", staticmethod(overflowing))
    X, y = strong_cohort(100)
    with pytest.warns(ConvergenceWarning, match="no estimate at the power"):
        model = DensityRatioRegressor("auto").fit(X, y)
    profile = link_profile(model, X, y, powers=[0, 1])
    assert profile.high == 3
    assert np.isnan([profile.log_likelihood[1], profile.pvalues["identity"]]).all()


def test_a_clear_link_has_no_finding():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert DensityRatioRegressor("auto").fit(*strong_cohort()).findings_ == ()


def test_curve_errors_are_those_of_the_whole_information():
    """With three distinct times the model has five parameters, which can be written out."""
    rng, times = np.random.default_rng(0), np.array([1.0, 2.0, 4.0])
    X = rng.normal(size=(2000, 2))

    def chances(theta, rows):
        tilt = np.outer(rows @ theta[2:4], special.boxcox(times, theta[4]))
        return special.softmax(np.r_[0, theta[:2]] + tilt, axis=1)

    cumulative = chances(np.array([0.2, -0.2, 0.8, -0.5, 0.5]), X).cumsum(axis=1)
    which = (rng.random((2000, 1)) > cumulative).sum(axis=1)

    def loss(theta):
        return -np.log(chances(theta, X)[np.arange(2000), which]).sum()

    theta = optimize.minimize(loss, [0, 0, 1, -1, 0.5]).x
    hessian = optimize.approx_fprime(theta, lambda at: optimize.approx_fprime(at, loss, 1e-4), 1e-4)
    new = np.array([[1.0, -1.0]])
    gradient = optimize.approx_fprime(theta, lambda at: chances(at, new)[0, 2])
    model = DensityRatioRegressor("auto", sampling="unbiased").fit(X, times[which])
    found = survival_prediction_interval(model, X, times[which], new, [3.0])
    assert abs(model.link_power_ - theta[4]) < 1e-3
    assert_allclose(found.std_error**2, gradient @ np.linalg.solve(hessian, gradient), rtol=0.01)


@pytest.mark.parametrize("method", METHODS)
def test_rows_as_clusters_give_about_the_errors_of_the_model(method):
    X, y = strong_cohort(800, sampling="trend")
    X, rows = pd.DataFrame(X, columns=["arm", "dose"]), np.arange(800)
    model = DensityRatioRegressor("auto", method, "trend").fit(X, y)
    given = DensityRatioRegressor(model.link_power_, method, "trend").fit(X, y)
    new = pd.DataFrame({"arm": [0.0], "dose": [0.8]})

    def errors(fitted, **options):
        return survival_prediction_interval(fitted, X, y, new, [2.5, 4], **options).std_error

    assert np.all(errors(model) > errors(given))
    # A penalised baseline's sandwich is below its model's error, whether or not the power is given.
    ratios = [errors(each, clusters=rows) / errors(each) for each in (model, given)]
    assert_allclose(*ratios, atol=0.1)
    tables = summary(model, X, y), summary(model, X, y, clusters=rows)
    assert_allclose(*(table["std_error"] for table in tables), rtol=0.15)
    curves = [
        standardized_survival(each, X, y, "arm", [0, 1], times=[4]) for each in (model, given)
    ]
    assert_allclose(*(each.std_error for each in curves), rtol=0.3)


def test_the_bootstrap_estimates_the_power_again_and_keeps_the_units():
    X, y = strong_cohort(150, censoring=0)
    y = in_other_units(y, 1000)
    model, options = DensityRatioRegressor("auto").fit(X, y), {"n_resamples": 10, "random_state": 0}
    powers = bootstrap(model, X, y, lambda fit: fit.link_power_, **options)
    assert powers.standard_error > 0.1
    ratio = bootstrap(model, X, y, **options).standard_error / summary(model, X, y)["std_error"]
    assert np.all((ratio > 0.5) & (ratio < 2))


@pytest.mark.parametrize("df", [1, 3])
def test_davies_bound_is_the_tail_of_the_greatest_chi_squared_on_an_arc(df):
    angles, normal = (
        np.linspace(0, 1.5, 30),
        np.random.default_rng(0).normal(size=(2, 40_000, df, 1)),
    )
    greatest = ((normal[0] * np.cos(angles) + normal[1] * np.sin(angles)) ** 2).sum(1).max(1)
    assert_allclose(davies_pvalue(np.quantile(greatest, 0.95), df, 1.5), 0.05, rtol=0.1)


def test_it_is_one_more_candidate_and_survives_pickling():
    X, y = strong_cohort(200)
    search = GridSearchCV(DensityRatioRegressor(), {"link": ["identity", "auto"]}, cv=2).fit(X, y)
    model = pickle.loads(pickle.dumps(search.best_estimator_))
    assert model.link_power_ == search.best_estimator_.link_power_
    assert_allclose(summary(model, X, y), summary(search, X, y))
    assert not hasattr(model.set_params(link="log").fit(X, y), "link_power_")


def test_zeros_keep_the_power_positive_and_other_input_is_refused():
    X, y = strong_cohort(sampling="unbiased", censoring=0)
    model = DensityRatioRegressor("auto", sampling="unbiased")
    assert model.fit(X, np.where(y["time"] < 1.5, 0, y["time"])).link_power_ >= 0.2
    with pytest.raises(ValueError, match='link="identity"'):
        model.fit(X, y["time"] - 1)
    with pytest.raises(ValueError, match="tuple of fixed links"):
        DensityRatioRegressor(("auto", "log"), sampling="unbiased").fit(X, y)
    for options in ({"alpha": 1.0}, {"method": "pairwise"}):
        with pytest.raises(ValueError, match=r'needs method="full".*GridSearchCV'):
            DensityRatioRegressor("auto", sampling="unbiased", **options).fit(X, y)
