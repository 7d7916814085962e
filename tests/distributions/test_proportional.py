import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sklbias.distributions._proportional import ProportionalDistributions


def make(spread=1.0, tail=1.0, n=300):
    rng = np.random.default_rng(0)
    times = np.sort(np.exp(tail * rng.normal(size=80)))
    hazard = np.cumsum(np.exp(spread * np.linspace(-1, 1, 80)) * rng.uniform(size=80)) / 20
    return ProportionalDistributions(times, hazard, spread * rng.uniform(-1, 1, n))


def dense_masses(predicted):
    before = np.exp(-np.outer(np.exp(predicted.log_risk), np.r_[0, predicted.cumulative[:-1]]))
    return -np.diff(before, append=0)


@pytest.mark.parametrize(
    "predicted", [make(), make(n=5), make(spread=50, n=4000), make(spread=5, tail=8, n=2000)]
)
def test_interpolated_sums_have_a_small_relative_error(predicted):
    times, risk = predicted.times, np.exp(predicted.log_risk)
    starts = np.array([times[40], 0, times[70] * 1.001, -1, 2 * times[-1], times[40]])
    expected = np.empty((len(risk), len(starts)))
    for k, start in enumerate(starts):
        knots = np.r_[start, times[times > start]]
        hazard = np.r_[0, predicted.cumulative][np.searchsorted(times, knots[:-1], "right")]
        expected[:, k] = np.exp(-np.outer(risk, hazard - hazard[:1])) @ np.diff(knots)
    assert_allclose(predicted.mean_residual_life(starts), expected, rtol=1e-8)
    assert_allclose(predicted.mean(), expected[:, 1], rtol=1e-8)


def test_means_and_areas_place_what_is_left_on_the_last_time():
    predicted, starts = make(), np.array([0.3, 2.0])
    masses = dense_masses(predicted)
    assert_allclose(predicted.mean(), masses @ predicted.times)
    areas = masses @ np.maximum(predicted.times[:, None] - starts, 0)
    assert_allclose(predicted.tail_area(starts), areas)


@pytest.mark.parametrize("length_biased", [False, True])
def test_quantiles(length_biased):
    predicted = make()
    levels = np.r_[0, 1, np.random.default_rng(1).uniform(size=298)]
    cdf = np.cumsum(dense_masses(predicted) * predicted.times**length_biased, axis=1)
    expected = predicted.times[np.argmax(cdf >= levels[:, None] * cdf[:, -1:], axis=1)]
    assert_array_equal(predicted.quantile_at(levels, length_biased=length_biased), expected)


def test_curves_step_at_their_times():
    predicted = make(n=80).take(np.arange(80)[::-1])
    curves = predicted.survival(predicted.times)
    assert_array_equal(predicted.steps()[1], curves)
    assert_allclose(predicted.survival_at(predicted.times), np.diag(curves))
    before = predicted.survival_at(predicted.times, inclusive=True)
    assert_allclose(before, np.r_[1, np.diag(curves, -1)])
