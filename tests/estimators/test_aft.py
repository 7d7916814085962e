import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose

from benchmarks.validation.aft_design import COEF, draw
from sklbias import LBAcceleratedFailureTime, LengthBiasedNPMLE, make_target, predict_distribution
from sklbias.datasets import make_prevalent_cohort
from sklbias.inference import bootstrap, likelihood_ratio_test, summary
from tests.cohorts import SAMPLINGS, tied_cohort


@pytest.mark.filterwarnings("ignore:The risk set is empty")
@pytest.mark.parametrize("sampling", SAMPLINGS)
@pytest.mark.parametrize("method", ["rank", "buckley-james", "lognormal"])
def test_recovers_the_coefficients_the_curve_and_the_mean(method, sampling):
    X, y, truth = make_prevalent_cohort(
        20_000, model="aft", censoring=0.45, sampling=sampling, random_state=0, return_truth=True
    )
    model, times = LBAcceleratedFailureTime(method, sampling).fit(X, y), [0.5, 1, 2]
    assert_allclose([*model.coef_, model.intercept_], [*truth.coef, 0], atol=0.03)
    curves = model.predict_survival_function(X[:5], times, return_array=True)
    assert_allclose(curves, truth.survival(X[:5], times), atol=0.02)
    assert_allclose(model.predict(X[:5]), truth.mean(X[:5]), rtol=0.03)


@pytest.mark.parametrize("sampling", SAMPLINGS)
def test_with_constant_covariates_it_is_the_npmle(sampling):
    X, y = np.full((40, 1), 3.0), tied_cohort()[1]
    model, npmle = LBAcceleratedFailureTime(sampling=sampling), LengthBiasedNPMLE(sampling)
    found, expected = (
        each.fit(X, y).predict_survival_function(X, return_array=True) for each in (model, npmle)
    )
    assert_allclose(found, expected, atol=1e-9)
    assert_allclose(model.predict(X), npmle.mean_)
    assert model.coef_ == 0


@pytest.mark.parametrize(
    ("errors", "censoring", "expected"),
    [
        ("normal", 0.2, "buckley-james"),
        ("normal", 0.55, "least-squares"),
        ("uniform", 0.2, "rank"),
        ("uniform", 0.55, "weighted-rank"),
        ("extreme-value", 0.2, "rank"),
    ],
)
def test_auto_follows_the_guideline(errors, censoring, expected):
    rng = np.random.default_rng(0)
    cohorts = [draw(rng, 600, errors, censoring) for _ in range(8)]
    models = [LBAcceleratedFailureTime("auto").fit(X, y) for X, y in cohorts]
    assert [model.method_ for model in models].count(expected) >= 6
    chosen = LBAcceleratedFailureTime(models[0].method_).fit(*cohorts[0])
    assert_allclose(models[0].coef_, chosen.coef_)


def test_auto_chooses_among_the_methods_that_the_data_allow():
    X, y = draw(np.random.default_rng(0), 600, "uniform", 0.55)
    assert LBAcceleratedFailureTime("auto").fit(X, y[["event", "time"]]).method_ == "buckley-james"
    assert LBAcceleratedFailureTime("auto", "left-truncated").fit(X, y).method_ == "rank"


def test_the_bootstrap_repeats_the_choice():
    X, y = draw(np.random.default_rng(0), 100, "normal", 0.4)
    model = LBAcceleratedFailureTime("auto").fit(X, y)
    draws = bootstrap(
        model, X, y, lambda fit: fit.method_ == "buckley-james", n_resamples=12, random_state=0
    )
    assert len(np.unique(draws.distribution)) > 1


@pytest.mark.parametrize(
    ("method", "used"),
    [("rank", "wald"), ("weibull", "wald"), ("buckley-james", "bootstrap"), ("auto", "bootstrap")],
)
def test_summary_says_how_it_got_its_intervals(method, used):
    X, y = tied_cohort()
    model = LBAcceleratedFailureTime(method).fit(X, y)
    assert summary(model, X, y, n_resamples=3, random_state=0).attrs["method"] == used
    if method != "weibull":
        with pytest.raises(ValueError, match="wald_test"):
            likelihood_ratio_test(model, X, y)


@pytest.mark.parametrize("method", ["rank", "weighted-rank", "least-squares"])
def test_standard_errors_match_the_spread_of_the_estimates(method):
    rng, estimates, std_errors = np.random.default_rng(0), [], []
    for number in range(80):
        X, y = draw(rng, 200, "normal", 0.5)
        model = LBAcceleratedFailureTime(method).fit(X, y)
        estimates.append(model.coef_ - COEF)
        if number < 10:
            std_errors.append(summary(model, X, y)["std_error"])
    # Three Monte Carlo errors of a standard deviation from 80 cohorts.
    assert_allclose(np.mean(std_errors, axis=0), np.std(estimates, axis=0), rtol=0.24)


@pytest.mark.parametrize(
    ("method", "sampling"),
    [
        ("weighted-rank", "unbiased"),
        ("weighted-rank", "left-truncated"),
        ("least-squares", "left-truncated"),
    ],
)
def test_a_pair_with_no_theory_names_the_methods_that_have_one(method, sampling):
    with pytest.raises(ValueError, match=r"not valid with sampling.*'rank'"):
        LBAcceleratedFailureTime(method, sampling).fit(*tied_cohort())


def test_an_unknown_method_and_a_time_of_zero_are_refused():
    with pytest.raises(ValueError, match="method must be one of"):
        LBAcceleratedFailureTime("gehan").fit(*tied_cohort())
    with pytest.raises(ValueError, match="needs positive times"):
        LBAcceleratedFailureTime(sampling="unbiased").fit([[0], [1], [2]], [0, 1, 3])


@pytest.mark.filterwarnings("ignore:The risk set is empty")
def test_warns_when_a_lone_early_event_ends_the_curve():
    X, y = draw(np.random.default_rng(0), 50, "normal", 0.3)
    y = make_target(time=y["time"], event=y["event"], entry=np.maximum(y["entry"], y["time"] / 2))
    y[0] = True, 0.1, 0.05
    with pytest.warns(UserWarning, match="risk set is empty.*given=.*average covariates"):
        LBAcceleratedFailureTime(sampling="left-truncated").fit(X, y)


def test_least_squares_from_onset_warns_when_follow_up_ends_too_soon():
    X, y = make_prevalent_cohort(300, model="aft", censoring=0, sampling="unbiased", random_state=0)
    y = make_target(time=np.minimum(y["time"], 1.5), event=y["time"] < 1.5)
    with pytest.warns(UserWarning, match="outlive the last event"):
        LBAcceleratedFailureTime("least-squares", "unbiased").fit(X, y)


FREE = ["rank", "weighted-rank", "least-squares", "buckley-james"]
MODELLED = pytest.mark.parametrize(
    "options",
    [
        {"sampling": "trend"},
        {"sampling": "prevalent"},
        {"sampling": lambda a: 1 / (1 + a)},
        {"sampling": "length-biased", "incident": 0.3},
        {"sampling": "length-biased", "follow_up": False},
    ],
)


@MODELLED
@pytest.mark.parametrize(
    ("method", "errors"),
    [("lognormal", "normal"), ("weibull", "extreme-value"), ("auto", "normal")],
)
def test_the_likelihoods_recover_the_truth_under_a_modelled_entry(method, errors, options):
    X, y, truth = make_prevalent_cohort(
        6000, model="aft", errors=errors, random_state=0, return_truth=True, **options
    )
    model = LBAcceleratedFailureTime(method, options["sampling"]).fit(X, y)
    assert np.all(np.abs(model.coef_ - truth.coef) < 3 * summary(model, X, y)["std_error"])
    curves = model.predict_survival_function(X[:5], [0.5, 1, 2], return_array=True)
    assert_allclose(curves, truth.survival(X[:5], [0.5, 1, 2]), atol=0.05)


@MODELLED
def test_the_equations_refuse_a_modelled_entry_and_name_the_likelihoods(options):
    X, y = make_prevalent_cohort(60, model="aft", random_state=0, **options)
    for method in FREE:
        with pytest.raises(ValueError, match="Use one of 'spline', 'lognormal', 'weibull'"):
            LBAcceleratedFailureTime(method, options["sampling"]).fit(X, y)


@pytest.mark.parametrize("method", [*FREE, "auto", "lognormal"])
def test_no_covariates_are_a_constant_one(method):
    y, constant = tied_cohort()[1], np.ones((40, 1))
    expected = LBAcceleratedFailureTime(method).fit(constant, y).predict(constant[:1])
    assert_allclose(LBAcceleratedFailureTime(method).fit(None, y).predict(None), expected)


@pytest.mark.filterwarnings("ignore:The risk set is empty")
@pytest.mark.parametrize("method", ["rank", "buckley-james"])
def test_a_lone_early_event_leaves_conditional_predictions_alone(method):
    X, y = make_prevalent_cohort(300, model="aft", sampling="left-truncated", random_state=0)
    X, y = X[y["entry"] > 0.1], y[y["entry"] > 0.1]
    early = np.r_[y, make_target(time=[0.002], entry=[0.001])]
    answers = []
    for rows, target in [(X, y), (np.r_[X, X[:1]], early)]:
        model = LBAcceleratedFailureTime(method, "left-truncated").fit(rows, target)
        later = predict_distribution(model, X[:5], given=0.5)
        answers.append(np.c_[later.mean(), later.survival([1.0]), later.quantile([0.5])])
    assert np.all(predict_distribution(model, X[:5]).survival([0.5]) == 0)
    assert_allclose(*answers, atol=0.03, rtol=0.03)


def test_a_quantile_that_the_curve_never_reaches_is_infinite():
    X, y = make_prevalent_cohort(200, model="aft", coef=[0.01], sampling="unbiased", random_state=0)
    y = make_target(time=np.minimum(y["time"], 0.8), event=y["event"] & (y["time"] < 0.8))
    model = LBAcceleratedFailureTime(sampling="unbiased").fit(X, y)
    quantiles = predict_distribution(model, X[:3]).quantile([0.1, 0.9])
    assert np.isfinite(quantiles[:, 0]).all()
    assert np.isposinf(quantiles[:, 1]).all()


def rounded(y, least=1.0):
    step = np.median(y["time"]) / 10
    entry = np.round(y["entry"] / step) if "entry" in y.dtype.names else None
    time = np.maximum(np.round(y["time"] / step), least)
    return make_target(time=time, event=y["event"], entry=entry)


@pytest.mark.filterwarnings("ignore:.*risk set", "ignore:.*equals time")
@pytest.mark.parametrize("least", [1.0, 0.3])
def test_rounded_entries_are_allowed_for_or_warned_of(least):
    options = {"model": "aft", "coef": (1, -0.5), "sampling": "left-truncated", "random_state": 0}
    X, y = make_prevalent_cohort(4000, errors="extreme-value", **options)
    for method in ("rank", "buckley-james"):
        model = LBAcceleratedFailureTime(method, "left-truncated")
        # Taking the entries as exact would move the first coefficient by 0.03.
        assert_allclose(model.fit(X, y).coef_, model.fit(X, rounded(y, least)).coef_, atol=0.012)
    with pytest.warns(UserWarning, match='takes them as exact.*"rank"'):
        model.set_params(method="weibull").fit(X, rounded(y, least))


@pytest.mark.parametrize("method", ["least-squares", "buckley-james", "weibull"])
def test_many_times_in_the_first_step_are_warned_of(method):
    rng, model = np.random.default_rng(0), LBAcceleratedFailureTime(method, "unbiased")
    X = rng.normal(size=(2000, 1))
    with pytest.warns(UserWarning, match='end in the first.*"rank"'):
        model.fit(X, rounded(make_target(time=np.exp(X[:, 0]) * rng.exponential(size=2000))))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        model.fit(X, rounded(make_target(time=np.exp(X[:, 0] / 2) * rng.weibull(3, 2000))))
