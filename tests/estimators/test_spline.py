import pickle
import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats
from sklearn.exceptions import ConvergenceWarning

from sklbias import LBAcceleratedFailureTime, LengthBiasedSpline, make_target, predict_distribution
from tests.solvers.spline.cohorts import MODELS, REGRESSORS, SAMPLINGS, cohort, columns, training

pytestmark = pytest.mark.filterwarnings("ignore:(The risk set|This cohort|y has no):UserWarning")
TIMES = np.array([0.3, 1.0, 3.0])


def curves(model, X, times=TIMES):
    return model.predict_survival_function(X[:4], times=times, return_array=True)


@pytest.mark.parametrize("sampling", SAMPLINGS)
def test_one_degree_of_freedom_is_the_weibull_fit(sampling):
    X, y = cohort(incident=0.2)
    weibull = LBAcceleratedFailureTime("weibull", sampling).fit(X, y)
    aft, cox = (MODELS[name](sampling, df=1).fit(X, y) for name in ("aft", "cox"))
    assert_allclose(aft.coef_, weibull.coef_, atol=1e-5)
    assert_allclose(cox.coef_, -weibull.coef_ / weibull.scale_, atol=1e-5)
    assert aft.intercept_ == pytest.approx(
        weibull.intercept_ - np.euler_gamma * weibull.scale_, abs=1e-5
    )
    for model in (aft, cox):
        assert model.log_likelihood_ == pytest.approx(weibull.log_likelihood_, abs=1e-4)
        assert_allclose(curves(model, X), curves(weibull, X), atol=1e-5)


def test_one_curve_with_no_follow_up_is_the_direct_maximum():
    _, y = cohort(follow_up=0)

    def loss(logs):
        law = stats.weibull_min(np.exp(logs[0]), scale=np.exp(logs[1]))
        return -np.sum(law.logsf(y["time"]) - np.log(law.mean()))

    direct, model = optimize.minimize(loss, [0, 0]), LengthBiasedSpline(df=1).fit(None, y)
    law = stats.weibull_min(np.exp(direct.x[0]), scale=np.exp(direct.x[1]))
    assert model.log_likelihood_ == pytest.approx(-direct.fun, abs=1e-6)
    assert model.mean_ == pytest.approx(law.mean(), rel=1e-4)


@pytest.mark.parametrize("name", MODELS)
def test_equivalent_cohorts_give_the_same_fit(name):
    X, target = columns()
    y, make = make_target(**target), MODELS[name]

    def same(first, second, rows=X, unit=1):
        assert_allclose(curves(second, rows, TIMES * unit), curves(first, X), atol=1e-6)

    same(make("length-biased").fit(X, y), make(lambda a: 3 + 0 * a).fit(X, y))
    incident = make_target(time=y["time"], event=y["event"], incident=np.ones(len(y), bool))
    same(make("unbiased").fit(X, y), make("length-biased").fit(X, incident))

    model = make("prevalent").fit(X, y)
    same(model, pickle.loads(pickle.dumps(model)))
    wide = np.c_[X, 1 - X[:, 0], np.ones(len(X))] + 20_000
    scaled = make_target(time=y["time"] * 1e9, event=y["event"], entry=y["entry"] * 1e9)
    same(model, make("prevalent").fit(wide[::-1], scaled[::-1]), wide, 1e9)

    weight = np.arange(len(y)) % 3
    repeated = make("prevalent").fit(np.repeat(X, weight, axis=0), np.repeat(y, weight))
    same(repeated, make("prevalent").fit(X, y, sample_weight=weight))


@pytest.mark.filterwarnings("ignore:Weights count as repeated rows")
@pytest.mark.parametrize("name", MODELS)
def test_the_scale_of_survey_weights_does_not_matter(name):
    X, y = cohort()
    weight = np.random.default_rng(0).uniform(1, 4, len(y))
    plain = MODELS[name]("prevalent").fit(X, y, weight / weight.mean())
    for scaled in (3000 * weight, weight / weight.sum()):
        assert_allclose(
            curves(MODELS[name]("prevalent").fit(X, y, scaled), X), curves(plain, X), atol=1e-6
        )


@pytest.mark.parametrize("name", ["cox", "ratio"])
def test_strata_have_their_own_baselines(name):
    X, y = cohort(200)
    for level in (0, 1):
        rows = X[:, 0] == level
        options = {"link": "identity"} if name == "ratio" else {}
        model = MODELS[name]("length-biased", strata=0, **options).fit(X[:, :1], y)
        alone = MODELS[name]("length-biased", **options).fit(X[rows, :1], y[rows])
        assert_allclose(curves(model, X[rows, :1]), curves(alone, X[rows, :1]), atol=1e-5)


def test_the_truth_is_recovered_under_growing_onsets():
    X, target = columns(60_000)
    keep = np.random.default_rng(1).random(len(X)) < np.exp(-0.25 * target["entry"])
    model = MODELS["aft"]("trend").fit(X[keep], make_target(**target)[keep])
    assert_allclose(model.coef_, [0.4, -0.3], atol=0.02)
    assert model.onset_growth_ == pytest.approx(0.25, abs=0.015)
    assert_allclose(curves(model, np.zeros((1, 2)))[0], stats.gamma.sf(TIMES, 2), atol=0.015)


def test_the_error_of_the_growth_is_the_curvature_of_its_profile():
    X, y = cohort(300)
    model = MODELS["cox"]("trend", df=1).fit(X, y)
    drops = [
        model.log_likelihood_
        - MODELS["cox"](lambda a, r=rate: np.exp(-r * a), df=1).fit(X, y).log_likelihood_
        for rate in model.onset_growth_ + model.onset_growth_std_error_ * np.array([-0.3, 0.3])
    ]
    assert sum(drops) == pytest.approx(0.09, rel=0.02)
    assert not hasattr(model.set_params(sampling="prevalent").fit(X, y), "onset_growth_std_error_")


@pytest.mark.parametrize("sampling", ["unbiased", "left-truncated"])
def test_the_density_ratio_is_consistent_when_many_outlive_the_study(sampling):
    rng = np.random.default_rng(0)
    x = rng.integers(0, 2, 10_000)
    time, entry = rng.gamma(2, 1 / (1 - 0.5 * x)), rng.uniform(0, 1, len(x))
    end, keep = np.quantile(time, 0.7), (time > entry) | (sampling == "unbiased")
    y = make_target(time=np.minimum(time, end), event=time <= end, entry=np.minimum(entry, time))
    model = MODELS["ratio"](sampling, link="identity").fit(x[keep, None], y[keep])
    assert model.coef_[0] == pytest.approx(0.5, abs=0.04)


def test_the_tilt_intercept_completes_the_ratio_of_densities():
    X, y = cohort()
    model = MODELS["ratio"]("length-biased", link=(0.5, "log")).fit(X, y)
    densities = predict_distribution(model, np.r_[np.zeros((1, 2)), X[:3]]).density(TIMES)
    tilt = X[:3] @ model.coef_.T @ [2 * (np.sqrt(TIMES) - 1), np.log(TIMES)]
    expected = model.tilt_intercept(X[:3])[:, None] + tilt
    assert_allclose(np.log(densities[1:] / densities[0]), expected, atol=1e-8)


def test_a_link_need_only_be_defined_over_the_observed_times():
    X, y = cohort()

    def table(times):
        if times.max() > y["time"].max() or times.min() < y["time"].min():
            raise ValueError("out of range")
        return np.sqrt(times)

    def held(times):
        return np.sqrt(np.clip(times, y["time"].min(), y["time"].max()))

    fits = [MODELS["ratio"]("length-biased", link=link).fit(X, y) for link in (table, held)]
    assert_allclose(fits[0].coef_, fits[1].coef_, atol=1e-5)


@pytest.mark.parametrize("name", REGRESSORS)
def test_the_hooks_for_inference_agree_with_one_another(name):
    X, y = cohort(300)
    model = MODELS[name]("prevalent").fit(X, y)
    method, rows, used = training(model, X, y)
    error = np.sqrt(method.covariance(rows, used)[1, 1])
    profile = method.profile(rows, used)
    drops = [
        model.log_likelihood_ - profile(np.array([1]), model.coef_[1:] + step)
        for step in (-error / 10, error / 10)
    ]
    assert sum(drops) == pytest.approx(0.01, rel=0.01)

    linear, given = method.linearise(rows, used, TIMES), np.array([0.0, 0.5])

    def survival(step):
        return linear.distributions(step, rows[:2]).given(given).survival(TIMES)

    slopes = (
        np.array(
            [survival(step) - survival(-step) for step in 1e-5 * np.eye(len(linear.covariance))]
        )
        / 2e-5
    )
    expected = np.sqrt(np.einsum("pik,pq,qik->ik", slopes, linear.covariance, slopes))
    assert_allclose(
        method.survival_std_error(rows, used, rows[:2], TIMES, given), expected, atol=1e-5
    )


def test_a_row_moves_the_coefficients_by_its_influence():
    X, y = cohort()
    model, weight = MODELS["cox"]("length-biased", df=1).fit(X, y), np.ones(len(y))
    method, rows, used = training(model, X, y)
    influence = method.influence(rows, used)[7]
    weight[7] += 1e-4
    moved = MODELS["cox"]("length-biased", df=1).fit(X, y, sample_weight=weight)
    assert_allclose((moved.coef_ - model.coef_) / 1e-4, influence, rtol=2e-3)


def test_holding_a_coefficient_that_is_not_identified_costs_nothing():
    X, y = cohort()
    wide = np.c_[X, 1 - X[:, 0]]
    full, reduced = (MODELS["cox"]("length-biased").fit(each, y) for each in (wide, X[:, 1:]))
    method, rows, used = training(full, wide, y)
    profile = method.profile(rows, used)
    assert profile(np.array([0]), np.zeros(1)) == full.log_likelihood_
    assert profile(np.array([0, 2]), np.zeros(2)) == pytest.approx(reduced.log_likelihood_, abs=0.1)


def test_coarse_rounding_does_not_thin_the_hazard_under_left_truncation():
    rng = np.random.default_rng(0)
    entry = rng.uniform(1, 3, 15_000)
    time = np.round((entry + rng.exponential(size=len(entry))) / 0.3)
    entry = np.round(entry / 0.3)
    y = make_target(time=0.3 * time, event=np.ones(len(time), bool), entry=0.3 * entry)
    model = LengthBiasedSpline("left-truncated", df=1).fit(None, y[time > entry])
    assert predict_distribution(model, None).hazard([3.0])[0, 0] == pytest.approx(1, abs=0.03)


def test_a_time_of_zero_counts_as_half_of_the_least():
    times = np.array([0, 1, 1, 2, 3, 5, 8.0])
    zero, half = (
        LengthBiasedSpline("unbiased").fit(None, each) for each in (times, np.maximum(times, 0.5))
    )
    assert zero.mean_ == half.mean_
    with pytest.raises(ValueError, match="negative"):
        MODELS["ratio"]("unbiased", link="identity").fit(times[:, None] % 2, times - 1)


def test_a_fit_that_does_not_exist_says_why():
    X, y = cohort(40)
    with pytest.warns(ConvergenceWarning, match="separate"):
        MODELS["cox"]("left-truncated").fit(y["event"][:, None], y)
    with pytest.warns(ConvergenceWarning, match="tied"):
        model = LengthBiasedSpline().fit(None, np.full(10, 3.0))
    assert model.mean_ == pytest.approx(3, rel=1e-3)
    with pytest.raises(ValueError, match="at least one event"):
        LengthBiasedSpline("unbiased").fit(None, make_target(time=[1, 2], event=[0, 0]))
    with pytest.raises(ValueError, match="df must"):
        LengthBiasedSpline(df=0).fit(X, y)


@pytest.mark.parametrize(
    ("name", "sampling", "says"),
    [("cox", "prevalent", "add -0.5 to each time and 0.5"), ("aft", "unbiased", "take 0.5 from")],
)
def test_times_that_were_rounded_up_are_warned_of_and_the_advice_mends_them(name, sampling, says):
    X, target = columns(2500, incident=float(sampling == "unbiased"))
    event, time, entry = target["event"], 4 * target["time"], 4 * target["entry"]

    def coef(time, entry):
        y = make_target(time=time, event=event, entry=entry)
        return MODELS[name](sampling).fit(X, y).coef_

    with pytest.warns(UserWarning, match=says):
        biased = coef(np.ceil(time), np.floor(entry))
    with warnings.catch_warnings():
        warnings.filterwarnings("error", "Times are recorded")
        exact, mended = coef(time, entry), coef(np.ceil(time) - 0.5, np.floor(entry) + 0.5)
    assert np.abs(mended - exact).max() < np.abs(biased - exact).max() / 2
