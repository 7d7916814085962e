"""What the samplings answer, against closed forms and direct integrals."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

from sklbias import make_target
from sklbias.cohort._validate import as_cohort
from sklbias.datasets import make_prevalent_cohort
from sklbias.distributions._error_laws import ExtremeValue
from sklbias.distributions._parametric import ParametricDistributions
from sklbias.sampling._choice import as_sampling

Y = make_prevalent_cohort(300, model="cox", random_state=0)[1]
TIMES = np.array([0.01, 0.3, 1.0, 2.0])


def registry(a):
    return np.array([3.0, 1.0, 2.0, 0.5])[np.searchsorted([0.37, 0.8, 1.5], a)]


def area(a):
    return 2 * a


def prepared(argument):
    sampling = as_cohort(Y, argument).sampling
    return sampling.at(np.linspace(-0.4, 0.2, len(sampling.parameters)))


def direct(function, low, high, sampling):
    cuts = [cut for cut in sampling.cuts if low < cut < high]
    rate = lambda a: sampling.rate(np.array([a]))[0]  # noqa: E731
    return integrate.quad(lambda a: function(a) * rate(a), low, high, points=cuts or None)[0]


def weibull(n=1):
    return ParametricDistributions(ExtremeValue(), np.zeros(n), 0.5)


every = pytest.mark.parametrize("argument", ["length-biased", "trend", "prevalent", registry, area])


@every
def test_length_is_the_integral_of_the_rate(argument):
    sampling = prepared(argument)
    expected = [direct(lambda a: 1, 0, time, sampling) for time in TIMES]
    assert_allclose(sampling.length(TIMES), expected, rtol=1e-6)


def test_the_jumps_of_a_known_rate_are_found():
    assert_allclose(prepared(registry).cuts, [0.37, 0.8, 1.5], rtol=1e-12)
    assert len(prepared(area).cuts) == 0


@pytest.mark.parametrize("argument", ["trend", "prevalent"])
def test_derivatives_of_the_length(argument):
    sampling = prepared(argument)
    for k, step in enumerate(1e-5 * np.eye(len(sampling.parameters))):
        up, down = sampling.at(sampling.parameters + step), sampling.at(sampling.parameters - step)
        slope = (up.length(TIMES) - down.length(TIMES)) / 2e-5
        assert_allclose(sampling.length_gradient(TIMES)[:, k], slope, atol=1e-8)
        bend = (up.length_gradient(TIMES) - down.length_gradient(TIMES)) / 2e-5
        assert_allclose(sampling.length_hessian(TIMES)[:, k], bend, atol=1e-7)


@every
def test_chance_and_sampled_curve(argument):
    sampling, cohort = prepared(argument), as_cohort(Y[:1], "unbiased")
    chance = direct(lambda a: np.exp(-(a**2)), 0, 8, sampling)
    assert_allclose(sampling.chance(weibull(), cohort), chance, rtol=1e-3)
    expected = [direct(lambda a, t=t: np.exp(-(max(a, t) ** 2)), 0, 8, sampling) for t in TIMES]
    assert_allclose(
        sampling.sampled_survival(weibull(), TIMES)[0], np.divide(expected, chance), 2e-3
    )


@every
def test_draws_follow_the_sampled_law(argument):
    sampling, rows = prepared(argument), as_cohort(np.ones(3000), "unbiased")
    drawn = sampling.draw(weibull(3000), rows, np.random.default_rng(0))
    sampled = lambda times: 1 - sampling.sampled_survival(weibull(), times)[0]  # noqa: E731
    assert stats.kstest(drawn.time, sampled).pvalue > 0.01
    uniform = sampling.length(drawn.entry) / sampling.length(drawn.time)
    assert stats.kstest(uniform, "uniform").pvalue > 0.01


@every
def test_state_restores_it_whole(argument):
    sampling = prepared(argument)
    for copy in (
        as_sampling(argument).restore(sampling.state()),
        pickle.loads(pickle.dumps(sampling)),
    ):
        assert_allclose(copy.length(TIMES), sampling.length(TIMES), rtol=1e-14)


def test_weights_of_a_mixed_cohort_recover_the_share_of_a_group():
    # Half of the population has three times the mean, and so is 3/4 of the prevalent rows.
    long = np.r_[np.tile([0, 1], 20), np.tile([0, 1, 1, 1], 15)]
    incident = np.arange(100) < 40
    y = make_target(time=np.full(100, 2.0), entry=1.0 * ~incident, incident=incident)
    cohort = as_cohort(y, "length-biased")
    predicted = ParametricDistributions(ExtremeValue(), np.log(3) * long, 1.0)
    assert cohort.sampling.population_weights(predicted, cohort) @ long == pytest.approx(0.5)


@pytest.mark.parametrize(
    ("argument", "message"),
    [
        ("lengthbiased", "sampling must be one of"),
        (lambda a: 1 - a, "at least 0"),
        (lambda a: np.full(len(a), np.nan), "finite"),
        (lambda a: a[:2], "shape"),
        (lambda a: a < 0.5, "no chance of recruiting"),
    ],
)
def test_bad_samplings_are_refused(argument, message):
    with pytest.raises(ValueError, match=message):
        as_cohort(Y, argument)


@pytest.mark.parametrize("argument", [lambda a: 7, lambda a: 7.0 if a < 1e9 else 0.0])
def test_a_callable_may_return_one_number_or_take_one(argument):
    assert_allclose(as_cohort(Y, argument).sampling.length(TIMES), 7 * TIMES)


@pytest.mark.parametrize("argument", ["trend", "prevalent"])
def test_a_rate_cannot_be_fitted_without_varied_entries_and_follow_up(argument):
    for columns, message in [
        ({"time": Y["time"]}, "needs entry times"),
        ({"time": Y["time"], "entry": Y["time"]}, "needs follow-up"),
        ({"time": Y["time"] + 1, "entry": np.ones(300)}, "every one is 1"),
    ]:
        with pytest.raises(ValueError, match=message):
            as_cohort(make_target(**columns), argument)
