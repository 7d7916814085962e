"""Treatment effects against the paper's definitions, worked out slowly."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from benchmarks.validation.studies._populations import draw
from benchmarks.validation.studies.treatment_effects import AT, CONTROL, TREATED, TRUTH
from sklbias import LengthBiasedNPMLE, make_target
from sklbias.datasets import make_prevalent_cohort
from sklbias.inference import mean_interval, treatment_effect
from tests.cohorts import SAMPLINGS
from tests.inference.empirical.empirical_twins import (
    FAMILIES,
    log_likelihood,
    owen_deviance,
    simplex_minimum,
)

pytestmark = pytest.mark.filterwarnings(
    "ignore::sklbias.StationarityWarning", "ignore:The risk set is empty"
)

METHODS = ("empirical-likelihood", "normal")
SCORES = {
    "mean": lambda time, law: time - law.mean(),
    "probability": lambda time, law: (time <= AT["probability"]) - law.cdf(AT["probability"]),
    "superiority": lambda time, law: law.cdf(time),
    "roc": lambda time, law: time > law.isf(AT["roc"]),
}
each_effect = pytest.mark.parametrize("effect", AT)


def arms(n=60, censoring=0.3, sampling="length-biased", seed=0):
    rng = np.random.default_rng(seed)
    treated = draw(rng, TREATED, n, censoring, sampling, "exponential")
    return treated, draw(rng, CONTROL, n, 0.3, "unbiased", "exponential")


def numbers(result):
    return np.array([result.estimate, result.low, result.high])


def satterthwaite(time, scores, std_error=None):
    """The F law of the deviance, for an uncensored length-biased arm."""
    terms = (scores - np.average(scores, weights=1 / time)) / time / np.sum(1 / time)
    variance = np.sum(terms**2) if std_error is None else std_error**2
    return stats.f(1, 2 * variance**2 / np.sum(terms**4))


def first_step(time, scores):
    """How far one more of the shortest time would move an uncensored length-biased mean."""
    first = np.argmin(time)
    return (scores[first] - np.average(scores, weights=1 / time)) / time[first] / np.sum(1 / time)


def inverse_weights(y):
    """Each row's ``event / W(time)``, with W the area under the censoring curve."""
    follow_up = stats.CensoredData.right_censored(y["time"] - y["entry"], y["event"])
    curve = stats.ecdf(follow_up).sf
    starts, ends = np.r_[0, curve.quantiles], np.r_[curve.quantiles, np.inf]
    widths = np.clip(y["time"][:, None], starts, ends) - starts
    return y["event"] / (widths @ np.r_[1, curve.probabilities])


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("sampling", ["unbiased", "left-truncated"])
def test_the_control_fit_maximises_scipys_likelihood(family, sampling):
    control = draw(np.random.default_rng(0), "Gamma(4, 1/2)", 80, 0.3, sampling)
    fitted = treatment_effect(arms()[0], control, family=family).control_params
    start = np.log(list(fitted.values())) + 0.1
    twin = simplex_minimum(lambda x: -log_likelihood(FAMILIES[family](*np.exp(x)), control), start)
    assert_allclose(list(fitted.values()), np.exp(twin.x), rtol=1e-4)


@each_effect
@pytest.mark.parametrize("family", FAMILIES)
def test_the_estimate_solves_the_papers_estimating_equation(effect, family):
    treated, control = arms()
    result = treatment_effect(treated, control, effect=effect, at=AT[effect], family=family)
    scores = SCORES[effect](treated["time"], FAMILIES[family](**result.control_params))
    assert result.estimate == pytest.approx(np.average(scores, weights=inverse_weights(treated)))


@pytest.mark.parametrize(
    ("effect", "family"),
    [("mean", "gamma"), ("probability", "lognormal"), ("superiority", "weibull")],
)
def test_uncensored_limits_solve_the_papers_profile_likelihood(effect, family):
    # With nothing censored the weights are known, so no entry times are needed and rho is 1.
    treated, control = arms(censoring=0)
    time = treated["time"]
    result = treatment_effect(time, control, effect=effect, at=AT[effect], family=family)
    start = np.log(list(result.control_params.values()))
    best = log_likelihood(FAMILIES[family](*np.exp(start)), control)

    def profile(value):
        def deviance(x):
            law = FAMILIES[family](*np.exp(x))
            z = (SCORES[effect](time, law) - value) / time
            return owen_deviance(z) + 2 * (best - log_likelihood(law, control))

        return simplex_minimum(deviance, start).fun

    normal = treatment_effect(
        time, control, effect=effect, at=AT[effect], family=family, method="normal"
    )
    scores = SCORES[effect](time, FAMILIES[family](**result.control_params))
    step, reaches = first_step(time, scores), np.abs(numbers(normal)[1:] - normal.estimate)
    assert reaches[1] - reaches[0] == pytest.approx(step)
    reference = satterthwaite(time, scores, reaches.min() / stats.norm.isf(0.025))
    limits = result.low - min(step, 0) / 2, result.high - max(step, 0) / 2
    assert_allclose([profile(limit) for limit in limits], reference.ppf(0.95), atol=1e-4)
    # The treated live longer, so the null value lies on the side of short times.
    null = (0.5 if effect == "superiority" else 0) - step / 2
    assert reference.isf(result.pvalue) == pytest.approx(profile(null), abs=1e-4)


@pytest.mark.parametrize("sampling", ["length-biased", "unbiased"])
def test_the_normal_variance_is_the_infinitesimal_jackknifes(sampling):
    treated, control = arms(30, sampling=sampling)
    options = {"family": "exponential", "method": "normal", "sampling": sampling}
    result = treatment_effect(treated, control, **options)
    moved = [
        treatment_effect(treated, control, sample_weight=(weight, None), **options).estimate
        for weight in 1 + 1e-6 * np.eye(30)
    ]
    of_treated = np.sum(((np.array(moved) - result.estimate) / 1e-6) ** 2)
    of_control = result.control_params["scale"] ** 2 / control["event"].sum()
    variance = ((result.high - result.estimate) / stats.norm.isf(0.025)) ** 2
    assert variance == pytest.approx(of_treated + of_control, rel=1e-4)


def test_the_left_truncated_variance_is_greenwoods():
    # Risk sets of 2, 3, 2 and 1 give survival 1/2, 1/3, 1/6 and 0, and areas 1, 1/2 and 1/6 to go.
    treated = make_target(time=[1.0, 2, 3, 4], entry=[0, 0, 1.5, 1.5])
    options = {"family": "exponential", "method": "normal", "sampling": "left-truncated"}
    result = treatment_effect(treated, [1.0, 1.0], **options)
    variance = 1 / 2 + (1 / 2) ** 2 / 6 + (1 / 6) ** 2 / 2 + 1 / 2
    assert result.estimate == pytest.approx(2 - 1)
    assert result.high - 1 == pytest.approx(stats.norm.isf(0.025) * np.sqrt(variance))


@each_effect
@pytest.mark.parametrize("sampling", SAMPLINGS)
def test_the_two_methods_agree_in_a_cohort_repeated_many_times(effect, sampling):
    options = {"effect": effect, "at": AT[effect], "sampling": sampling}
    options["sample_weight"] = (np.full(60, 100_000), np.full(60, 100_000))
    data = arms(sampling=sampling)
    likelihood, normal = (treatment_effect(*data, method=m, **options) for m in METHODS)
    assert likelihood.high - likelihood.low == pytest.approx(normal.high - normal.low, rel=1e-3)


@each_effect
@pytest.mark.parametrize("sampling", SAMPLINGS)
def test_large_arms_recover_the_truth(effect, sampling):
    treated, control = arms(3000, sampling=sampling)
    options = {"effect": effect, "at": AT[effect], "sampling": sampling, "confidence_level": 0.999}
    result = treatment_effect(treated, control, **options)
    assert result.low < TRUTH[effect] < result.high
    assert result.pvalue < 1e-6


RECRUITMENTS = [("trend", 0), ("prevalent", 0), (lambda a: 1 / (1 + a), 0), ("length-biased", 0.3)]


@pytest.mark.parametrize(("sampling", "incident"), RECRUITMENTS)
def test_a_modelled_entry_recovers_the_truth_with_the_npmle_s_variance(sampling, incident):
    options = {"coef": [0.0], "sampling": sampling, "incident": incident, "random_state": 0}
    X, treated, truth = make_prevalent_cohort(3000, return_truth=True, **options)
    known = {"family": "exponential", "sample_weight": (None, [1e12]), "sampling": sampling}
    result = treatment_effect(treated, [1.0], confidence_level=0.99, **known)
    assert result.low < truth.mean(X[:1])[0] - 1 < result.high
    npmle = LengthBiasedNPMLE(sampling).fit(None, treated)
    assert result.estimate + 1 == pytest.approx(npmle.mean_)
    # In a cohort repeated many times, both intervals rest on the variance alone.
    known["sample_weight"] = (many := np.full(3000, 1e4)), [1e14]
    result = treatment_effect(treated, [1.0], **known)
    one_arm = mean_interval(treated, sampling=sampling, sample_weight=many)
    assert result.high - result.low == pytest.approx(one_arm.high - one_arm.low, rel=0.01)


def test_incident_rows_alone_are_unbiased_and_a_survey_is_refused():
    treated, control = arms(sampling="unbiased")
    incident = make_target(time=treated["time"], event=treated["event"], entry=0, incident=True)
    expected = numbers(treatment_effect(treated, control, sampling="unbiased"))
    assert_allclose(numbers(treatment_effect(incident, control, sampling="prevalent")), expected)
    survey = make_prevalent_cohort(50, follow_up=False, random_state=0)[1]
    with pytest.raises(ValueError, match=r"y_treated: .* needs follow-up"):
        treatment_effect(survey, control)


@pytest.mark.parametrize("method", METHODS)
def test_the_p_value_agrees_with_the_widened_limit(method):
    treated, control = arms(seed=1)[0], [0.5, 1, 1.5, 2, 3, 4, 5]
    pvalue = treatment_effect(treated, control, method=method).pvalue
    result = treatment_effect(treated, control, method=method, confidence_level=1 - pvalue)
    assert result.low == pytest.approx(0, abs=1e-3)


def test_a_far_larger_control_arm_leaves_the_one_sample_interval():
    time, control = arms(censoring=0)[0]["time"], arms()[1]
    result = treatment_effect(
        time, control, family="exponential", sample_weight=(None, np.full(60, 1e7))
    )
    level = stats.chi2.cdf(satterthwaite(time, time).ppf(0.95), 1)
    expected = numbers(mean_interval(time, confidence_level=level)) - result.control_params["scale"]
    expected[1] += first_step(time, time) / 2
    assert_allclose(numbers(result), expected, atol=1e-5)


def test_a_far_larger_treated_arm_leaves_the_controls_likelihood_ratio():
    time, control = arms(censoring=0)[0]["time"], arms()[1]
    result = treatment_effect(time, control, sample_weight=(np.full(60, 1e6), None))
    best = log_likelihood(FAMILIES["weibull"](**result.control_params), control)
    for limit in (result.low, result.high):

        def deviance(x, limit=limit):
            scale = (stats.hmean(time) - limit) / stats.weibull_min(x[0]).mean()
            return 2 * (best - log_likelihood(FAMILIES["weibull"](x[0], scale), control))

        assert simplex_minimum(deviance, [1.0]).fun == pytest.approx(3.841459, abs=1e-4)


@each_effect
@pytest.mark.parametrize("sampling", SAMPLINGS)
def test_weights_are_repeated_rows(effect, sampling):
    treated, control = arms(sampling=sampling)
    weights = tuple(np.random.default_rng(0).integers(0, 4, (2, 60)))
    options = {"effect": effect, "at": AT[effect], "sampling": sampling}
    weighted = treatment_effect(treated, control, sample_weight=weights, **options)
    repeated = np.repeat(treated, weights[0])[::-1], np.repeat(control, weights[1])
    assert_allclose(numbers(weighted), numbers(treatment_effect(*repeated, **options)), atol=1e-6)


@each_effect
@pytest.mark.parametrize("unit", [1e-6, 1e9])
def test_the_unit_of_time_changes_nothing(effect, unit):
    treated, control = arms()
    before = treatment_effect(treated, control, effect=effect, at=AT[effect], family="gamma")
    for column in (treated["time"], treated["entry"], control["time"]):
        column *= unit
    at = AT[effect] * unit if effect == "probability" else AT[effect]
    after = treatment_effect(treated, control, effect=effect, at=at, family="gamma")
    assert_allclose(numbers(after) / (unit if effect == "mean" else 1), numbers(before), atol=1e-6)
    assert after.pvalue == pytest.approx(before.pvalue, rel=1e-5)


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("method", METHODS)
def test_three_rows_an_arm_give_limits_inside_the_range(family, method):
    options = {"effect": "superiority", "family": family, "method": method}
    result = treatment_effect([2.0, 5.0, 9.0], [1.0, 2.0, 4.0], **options)
    assert 0 <= result.low < result.estimate < result.high <= 1
    assert 0.05 < result.pvalue < 1


GOOD = [1.0, 2.0, 4.0]
CENSORED = make_target(time=GOOD, event=[0, 0, 0])


@pytest.mark.parametrize(
    ("treated", "control", "options", "message"),
    [
        (GOOD, GOOD, {"effect": "hazard"}, "effect must be one of"),
        (GOOD, GOOD, {"family": "normal"}, "family must be one of"),
        (GOOD, GOOD, {"effect": "roc"}, "needs at=, a false-positive rate"),
        (GOOD, GOOD, {"effect": "roc", "at": 1.5}, "at must be a number strictly between"),
        (GOOD, GOOD, {"at": 1.0}, "at is only for"),
        (GOOD, GOOD, {"effect": "probability", "at": 4}, "all lie on one side"),
        (GOOD, GOOD, {"effect": "probability", "at": 0.5}, "all lie on one side"),
        (GOOD, GOOD, {"sample_weight": [1, 1, 1]}, "must be a pair"),
        (GOOD, [0.0, 1.0, 2.0], {}, "y_control: .* positive times"),
        (GOOD, CENSORED, {}, "y_control has no events"),
        (GOOD, [2.0, 2.0], {}, "needs events at two different times"),
        (CENSORED, GOOD, {}, "y_treated: Events at two different times"),
        (make_target(time=GOOD, event=[1, 0, 1]), GOOD, {}, "y_treated: .* needs entry times"),
        ([1e6, 2e6], GOOD, {"effect": "superiority"}, "the arms do not overlap"),
    ],
)
def test_what_cannot_be_answered_is_named(treated, control, options, message):
    with pytest.raises(ValueError, match=message):
        treatment_effect(treated, control, **options)
