import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.integrate import simpson

from sklbias.distributions._spline import SplineDistributions
from sklbias.distributions._spline_basis import RisingBasis, RisingSpline
from sklbias.distributions._spline_tilted import TiltedSplineDistributions

BASIS = RisingBasis(np.array([-2.0, -0.5, 0.5, 2.0]))
SCORE = np.array([-0.5, 0.0, 0.4])
STRAIGHT = RisingSpline(BASIS, 0.0, np.full(3, 1.5))
EDGES = np.r_[-30, -20, -12, -8, np.linspace(-6, 1, 15), np.log(np.linspace(4, 90, 60))]


def gamma_exponents(points):
    return np.array([2 * points - np.exp(points), np.exp(points)])


CASES = {
    "hazards": (
        SplineDistributions(STRAIGHT, SCORE, False),
        stats.weibull_min,
        1.5,
        np.exp(-SCORE / 1.5),
    ),
    "times": (SplineDistributions(STRAIGHT, SCORE, True), stats.weibull_min, 1.5, np.exp(SCORE)),
    "tilted": (
        TiltedSplineDistributions(gamma_exponents, EDGES, SCORE[None]),
        stats.gamma,
        2,
        1 / (1 - SCORE),
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_the_closed_forms_are_reproduced(name):
    predicted, family, shape, scale = CASES[name]
    law, times = family(shape, scale=scale[:, None]), np.array([0.01, 0.5, 2, 12])
    assert_allclose(predicted.cumulative_hazard(times), -law.logsf(times), rtol=1e-5)
    assert_allclose(predicted.hazard(times), law.pdf(times) / law.sf(times), rtol=1e-5)
    levels = np.array([0, 1e-4, 0.5, 0.999, 1])
    assert_allclose(predicted.quantile(levels), law.ppf(levels), rtol=1e-5)
    assert_allclose(predicted.mean(), law.mean()[:, 0], rtol=1e-5)
    grid = np.linspace(2, 50, 20_001)
    life = simpson(law.sf(grid), x=grid) / law.sf(2.0)[:, 0]
    assert_allclose(predicted.mean_residual_life(np.array([2.0]))[:, 0], life, rtol=1e-5)
    assert_allclose(predicted.survival(np.array([-1, 0, np.inf])), [[1, 1, 0]] * 3)


@pytest.mark.parametrize("accelerates", [False, True])
def test_tabled_residual_lives_equal_the_integrals(accelerates):
    rng, spline = np.random.default_rng(0), RisingSpline(BASIS, -0.3, np.array([2.5, 0.8, 1.6]))
    predicted = SplineDistributions(spline, 0.7 * rng.normal(size=2500), accelerates)
    times = np.r_[0, -1, rng.exponential(size=2498)][:, None]
    few = predicted.take(np.arange(300))
    assert_allclose(predicted.life_after(times)[:300], few.life_after(times[:300]), rtol=5e-5)
    assert_allclose(
        few.mean_residual_life(times[5]), few.life_after(np.tile(times[5], (300, 1))), rtol=1e-5
    )


def test_a_tilt_too_steep_for_the_cells_still_gives_falling_curves():
    predicted = TiltedSplineDistributions(gamma_exponents, EDGES[::6], np.array([[-40, 1.5, 30]]))
    survival = predicted.survival(np.geomspace(1e-6, 100, 3000))
    assert np.all(np.diff(survival) <= 1e-12)
