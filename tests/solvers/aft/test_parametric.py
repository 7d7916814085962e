import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, optimize, stats

from sklbias import LBAcceleratedFailureTime, make_target
from sklbias.datasets import make_prevalent_cohort
from sklbias.inference import likelihood_ratio_test, summary, survival_prediction_interval
from tests.cohorts import SAMPLINGS, tied_cohort
from tests.solvers.differences import by_point

pytestmark = pytest.mark.filterwarnings("ignore:The times .*are coarsely rounded")

METHODS = ["lognormal", "weibull"]
WEIGHT = np.arange(40) % 3


def law(method, parameters, X):
    *coef, intercept, scale = parameters
    typical = np.exp(intercept + X @ coef)
    if method == "lognormal":
        return stats.lognorm(scale, scale=typical)
    return stats.weibull_min(1 / scale, scale=typical)


def slow_log_likelihood(parameters, method, sampling, X, y):
    time = law(method, parameters, X)
    terms = np.where(y["event"], time.logpdf(y["time"]), time.logsf(y["time"]))
    if sampling == "length-biased":
        terms -= np.log(time.mean())
    if sampling == "left-truncated":
        terms -= time.logsf(y["entry"])
    return WEIGHT @ terms


@pytest.mark.parametrize("sampling", SAMPLINGS)
@pytest.mark.parametrize("method", METHODS)
def test_estimate_and_standard_errors_follow_from_the_likelihood(method, sampling):
    X, y = tied_cohort()
    model = LBAcceleratedFailureTime(method, sampling).fit(X, y, WEIGHT)
    estimate = np.r_[model.coef_, model.intercept_, model.scale_]

    def slow(parameters):
        return slow_log_likelihood(parameters, method, sampling, X, y)

    assert_allclose(model.log_likelihood_, slow(estimate))
    assert_allclose(by_point(slow, estimate), 0, atol=1e-5)
    covariance = np.linalg.inv(-by_point(lambda at: by_point(slow, at, 1e-4), estimate, 1e-4))
    table = summary(model, X, y, sample_weight=WEIGHT)
    assert_allclose(table["std_error"], np.sqrt(np.diag(covariance))[:2], rtol=1e-4)

    slope = by_point(lambda at: law(method, at, X[:3]).sf(1.2), estimate)
    interval = survival_prediction_interval(model, X, y, X[:3], [1.2], sample_weight=WEIGHT)
    expected = np.sqrt(np.diag(slope.T @ covariance @ slope))
    assert_allclose(np.ravel(interval.std_error), expected, rtol=1e-4)


@pytest.mark.parametrize("sampling", SAMPLINGS)
def test_profile_holds_a_coefficient(sampling):
    X, y = tied_cohort()
    model = LBAcceleratedFailureTime("weibull", sampling).fit(X, y, WEIGHT)
    start = [model.coef_[1], model.intercept_, model.scale_]
    null = optimize.minimize(
        lambda rest: -slow_log_likelihood([0, *rest], "weibull", sampling, X, y),
        start,
        bounds=[(-5, 5), (-5, 5), (0.1, 5)],
    )
    test = likelihood_ratio_test(model, X, y, features=[0], sample_weight=WEIGHT)
    assert_allclose(test.statistic, 2 * (model.log_likelihood_ + null.fun), atol=1e-5)

    table = summary(model, X, y, sample_weight=WEIGHT, method="profile")
    held = optimize.minimize(
        lambda rest: (
            -slow_log_likelihood([table["ci_high"].iloc[0], *rest], "weibull", sampling, X, y)
        ),
        start,
        bounds=[(-5, 5), (-5, 5), (0.1, 5)],
    )
    assert_allclose(2 * (model.log_likelihood_ + held.fun), stats.chi2.ppf(0.95, 1), atol=5e-3)


@pytest.mark.parametrize("method", METHODS)
def test_equals_lifelines_under_left_truncation(method):
    lifelines = pytest.importorskip("lifelines")
    X, y = tied_cohort(200)
    frame = pd.DataFrame(y).assign(a=X[:, 0], b=X[:, 1])
    peer = lifelines.WeibullAFTFitter() if method == "weibull" else lifelines.LogNormalAFTFitter()
    peer.fit(frame, "time", "event", entry_col="entry")
    model = LBAcceleratedFailureTime(method, "left-truncated").fit(X, y)
    location = peer.summary.loc["lambda_" if method == "weibull" else "mu_"]
    assert_allclose([*model.coef_, model.intercept_], location["coef"], atol=2e-4)
    assert_allclose(summary(model, X, y)["std_error"], location["se(coef)"][:2], rtol=1e-3)
    assert_allclose(model.log_likelihood_, peer.log_likelihood_, atol=1e-5)
    curves = peer.predict_survival_function(frame[["a", "b"]][:5], times=[0.5, 1, 2]).T
    assert_allclose(model.predict_survival_function(X[:5], [0.5, 1, 2], True), curves, atol=2e-4)


def modelled_log_likelihood(parameters, method, rate, X, y):
    """With ``h(a) = rate(a, *rest)``, and each row's chance by Simpson's rule in log time."""
    time, rest = law(method, parameters[:4], X), parameters[4:]
    logs = np.linspace(-12, 5, 400)
    grid = np.exp(logs)[:, None]
    chance = integrate.simpson(time.sf(grid) * rate(grid, *rest) * grid, x=logs, axis=0) + grid[0]
    terms = np.where(y["event"], time.logpdf(y["time"]), time.logsf(y["time"]))
    prevalent = ~y["incident"] if "incident" in y.dtype.names else 1
    return WEIGHT @ (terms + prevalent * np.log(rate(y["entry"], *rest) / chance))


def rising(a):
    return 1 + a


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("sampling", "rate", "options"),
    [
        ("trend", lambda a, growth: np.exp(-growth * a), {}),
        ("trend", lambda a, growth: np.exp(-growth * a), {"incident": 0.3}),
        ("length-biased", np.ones_like, {"incident": 0.3}),
        ("length-biased", np.ones_like, {"follow_up": False}),
        (rising, rising, {"follow_up": False}),
    ],
)
def test_a_modelled_entry_follows_from_the_likelihood(method, sampling, rate, options):
    X, y = make_prevalent_cohort(40, model="aft", sampling=sampling, random_state=1, **options)
    model = LBAcceleratedFailureTime(method, sampling).fit(X, y, WEIGHT)
    growth = [model.onset_growth_] if sampling == "trend" else []
    estimate = np.r_[model.coef_, model.intercept_, model.scale_, growth]

    def slow(parameters):
        return modelled_log_likelihood(parameters, method, rate, X, y)

    assert_allclose(model.log_likelihood_, slow(estimate), atol=1e-3)
    assert_allclose(by_point(slow, estimate), 0, atol=1e-2)
    covariance = np.linalg.inv(-by_point(lambda at: by_point(slow, at, 1e-4), estimate, 1e-4))
    table = summary(model, X, y, sample_weight=WEIGHT)
    assert_allclose(table["std_error"], np.sqrt(np.diag(covariance))[:2], rtol=1e-3)
    slope = by_point(lambda at: law(method, at[:4], X[:3]).sf(1.2), estimate)
    interval = survival_prediction_interval(model, X, y, X[:3], [1.2], sample_weight=WEIGHT)
    expected = np.sqrt(np.diag(slope.T @ covariance @ slope))
    assert_allclose(np.ravel(interval.std_error), expected, rtol=1e-3)


def test_a_late_entrant_of_very_high_risk_is_not_lost_to_rounding():
    rng = np.random.default_rng(13)
    x, age = rng.lognormal(0, 1.5, 500), rng.uniform(40, 70, 500)
    left = rng.exponential(20 * np.exp(-0.3 * x)) + 1e-3
    y = make_target(entry=age, follow_up=np.minimum(left, 10), event=left <= 10)
    model = LBAcceleratedFailureTime("weibull", "left-truncated").fit(x[:, None], y)

    def slow(parameters):
        coef, intercept, scale = parameters
        z = (np.log(y["time"]) - intercept - coef * x) / scale
        met = -np.exp(z) * np.expm1(np.log(age / y["time"]) / scale)
        return np.sum(y["event"] * (z - np.log(scale * y["time"])) - met)

    estimate = np.r_[model.coef_, model.intercept_, model.scale_]
    assert model.log_likelihood_ == pytest.approx(slow(estimate), abs=1e-6)
    assert_allclose(by_point(slow, estimate, 1e-7), 0, atol=1e-3)


def test_a_weibull_fit_and_a_spline_of_one_degree_are_one_model():
    X, y = make_prevalent_cohort(400, model="cox", sampling="trend", random_state=0)
    weibull = LBAcceleratedFailureTime("weibull", "trend").fit(X, y)
    spline = LBAcceleratedFailureTime("spline", "trend", df=1).fit(X, y)
    tables = [summary(each, X, y, clusters=np.arange(400) // 20) for each in (weibull, spline)]
    assert_allclose(*(table["std_error"] for table in tables), rtol=1e-5)
    assert weibull.onset_growth_std_error_ == pytest.approx(spline.onset_growth_std_error_, 1e-5)
