import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

from sklbias.distributions._error_laws import ERROR_LAWS
from sklbias.distributions._parametric import ParametricDistributions

LAWS = {
    "lognormal": stats.lognorm(0.7, scale=np.e),
    "weibull": stats.weibull_min(1 / 0.7, scale=np.e),
}
each_law = pytest.mark.parametrize(("name", "law"), LAWS.items())


def make(name):
    return ParametricDistributions(ERROR_LAWS[name], np.array([0.0, 1.0]), 0.7).take(np.array([1]))


@each_law
def test_agrees_with_scipy(name, law):
    predicted, times = make(name), np.array([-1, 0, 0.5, 3, 30])
    assert_allclose(predicted.survival(times)[0], law.sf(times))
    assert_allclose(predicted.survival_at(times[3:4]), law.sf(3))
    assert_allclose(predicted.mean(), law.mean())
    levels = np.array([0, 0.1, 0.9, 1])
    assert_allclose(predicted.quantile(levels)[0], law.ppf(levels))
    lives = [integrate.quad(lambda u, t=t: law.sf(u) / law.sf(t), t, np.inf)[0] for t in times]
    assert_allclose(predicted.mean_residual_life(times)[0], lives, rtol=1e-6)


@each_law
def test_length_biased_quantile(name, law):
    time = make(name).quantile_at(np.array([0.3]), length_biased=True)[0]
    assert_allclose(law.expect(ub=time) / law.mean(), 0.3)


@each_law
def test_steps_are_within_a_thousandth_of_the_curve(name, law):
    (knots,), (values,) = make(name).steps()
    assert_allclose(values, law.sf(knots), rtol=1e-5)
    assert np.max(-np.diff(values, prepend=1, append=0)) < 0.00101


@pytest.mark.parametrize("name", LAWS)
def test_nothing_overflows_far_out(name):
    assert np.isfinite(make(name).mean_residual_life(np.array([1e-300, 1e300]))).all()
