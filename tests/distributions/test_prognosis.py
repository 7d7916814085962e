"""Conditional answers of every family, against dense sums and scipy."""

from dataclasses import dataclass

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, special, stats

from sklbias.distributions._error_laws import ERROR_LAWS
from sklbias.distributions._parametric import ParametricDistributions
from sklbias.distributions._proportional import ProportionalDistributions
from sklbias.distributions._scaled import ScaledDistributions
from sklbias.distributions._smooth import SmoothDistributions
from sklbias.distributions._steps import search
from sklbias.distributions._stratified import by_stratum
from sklbias.distributions._tilted import TiltedDistributions

N, M = 120, 150
RNG = np.random.default_rng(0)
TIMES = np.cumsum(RNG.uniform(0.01, 0.1, M))
MASSES = RNG.dirichlet(np.ones(M + 1))


def proportional(spread):
    """Each family comes with its times and log masses by row; the last mass lies beyond."""
    risk, jumps = np.linspace(-2, spread, N), MASSES[:-1] * 3
    hazards = np.exp(risk)[:, None] * np.r_[0, np.cumsum(jumps)]
    ending = np.log(-np.expm1(-np.exp(risk)[:, None] * np.r_[jumps, np.inf]))
    return ProportionalDistributions(TIMES, np.cumsum(jumps), risk), 1, ending - hazards


def tilted(spread):
    times, effects = np.r_[TIMES, TIMES[-1]], np.linspace(-spread, 1, N)[:, None]
    predicted = TiltedDistributions(times, times[:, None], np.log(MASSES), True, effects)
    return predicted, 1, np.log(MASSES) + effects * times


def scaled():
    scale = np.linspace(0.9, 2, N)
    return ScaledDistributions(TIMES, MASSES[:-1], MASSES[-1], scale), scale, np.log(MASSES)


def stratified():
    (first, _, one), (second, _, other), odd = proportional(1), tilted(1), np.arange(N) % 2
    joined = by_stratum(7 * odd, lambda code, rows: (second if code else first).take(rows))
    order = np.random.default_rng(1).permutation(N)
    return joined.take(order), 1, np.where(odd[:, None], other, one)[order]


@pytest.mark.parametrize(
    "family", [proportional(1), proportional(9), tilted(1), tilted(400), scaled(), stratified()]
)
@pytest.mark.parametrize("conditional", [False, True])
def test_step_curves_equal_dense_sums(family, conditional):
    predicted, scale, logs = family
    rng = np.random.default_rng(2)
    start = rng.uniform(0, 6, N) if conditional else np.zeros(N)
    given = predicted.given(start if conditional else None)
    placed = np.outer(scale * np.ones(N), np.r_[TIMES, TIMES[-1]])
    at = np.c_[placed[:, :-1], np.full(N, np.inf)]

    def log_tail(t):
        return special.logsumexp(np.where(at > t[:, None], logs, -np.inf), axis=1)

    def masses(t):
        return np.exp(np.where(at > t[:, None], logs, -np.inf) - log_tail(t)[:, None])

    for times in np.array([7.0, 0.0, 3.0]), rng.uniform(0, 7, (N, 2)):
        columns = np.broadcast_to(times, (N, times.shape[-1])).T
        hazard = np.column_stack(
            [log_tail(start) - log_tail(np.maximum(t, start)) for t in columns]
        )
        assert_allclose(given.cumulative_hazard(times), hazard, rtol=1e-7, atol=1e-8)
        assert_allclose(given.survival(times), np.exp(-hazard), atol=1e-8)
        lives = [(masses(np.maximum(t, start)) * placed).sum(axis=1) - t for t in columns]
        assert_allclose(given.mean_residual_life(times), np.transpose(lives), atol=1e-7)
    assert_allclose(given.mean(), (masses(start) * placed).sum(axis=1), rtol=1e-8)
    restricted = (masses(start) * np.minimum(placed, 4)).sum(axis=1)
    assert_allclose(given.mean(np.full(N, 4.0)), restricted, rtol=1e-8)
    for level in 0.3, 0.99:
        step = (np.cumsum(masses(start), axis=1) < level).sum(axis=1)
        assert_array_equal(given.quantile(np.array([level]))[:, 0], at[np.arange(N), step])


def test_hazards_carry_a_curve_past_a_fall_to_zero():
    times, hazards = np.array([1.0, 12, 14, 16]), np.array([1, 1 / 3, 1 / 2, 1])
    predicted = ScaledDistributions(times, np.array([1.0, 0, 0, 0]), 0.0, np.ones(3), hazards)
    given = predicted.given(np.array([0.5, 10, 13]))
    expected = [[0, 0, 0], [1, 2 / 3, 0], [1, 1, 0]]
    assert_allclose(given.survival(np.array([5.0, 13, 16])), expected)
    assert_allclose(given.mean(), [1, 14, 15])
    assert_array_equal(given.quantile(np.array([0.5, 1])), [[1, 1], [14, 16], [14, 16]])
    assert_allclose(predicted.mean_residual_life(np.array([0.0, 10, 16]))[0], [1, 4, 0])


@dataclass
class Weibull(SmoothDistributions):
    """Gives only what a smooth family must."""

    size: np.ndarray
    shape: float

    def __len__(self):
        return len(self.size)

    def take(self, rows):
        return Weibull(self.size[rows], self.shape)

    def cumulative_hazard(self, times):
        return (np.maximum(times, 0) / self.size[:, None]) ** self.shape

    def hazard(self, times):
        return self.shape * self.cumulative_hazard(times) / times


@pytest.mark.parametrize("scale", [0.2, 1.0, 2.5])
@pytest.mark.parametrize("name", ["weibull", "lognormal", "least"])
def test_smooth_curves_equal_scipy(name, scale):
    law = (
        stats.lognorm(scale, scale=3) if name == "lognormal" else stats.weibull_min(1 / scale, 0, 3)
    )
    predicted = Weibull(np.full(3, 3.0), 1 / scale)
    if name in ERROR_LAWS:
        predicted = ParametricDistributions(ERROR_LAWS[name], np.full(3, np.log(3)), scale)
    start, times = np.array([0, 1, law.isf(1e-60)]), np.array([0.5, 2, 4])
    given, reached = predicted.given(start), law.sf(start)[:, None]
    assert_allclose(given.survival(times), np.minimum(law.sf(times) / reached, 1))
    assert_allclose(given.density(times), law.pdf(times) / reached * (times > start[:, None]))
    assert_allclose(given.quantile(np.array([0.25])), law.isf(0.75 * reached))
    mean = [
        integrate.quad(lambda u, s=s: law.isf(s * np.exp(-u)) / np.exp(u), 0, 90)[0]
        for s in reached[:, 0]
    ]
    assert_allclose(given.mean(), mean, rtol=2e-6)
    area = integrate.quad(law.sf, 1, 4)[0] / law.sf(1)
    assert_allclose(given.mean(np.full(3, 4.0))[1:], [1 + area, 4], rtol=1e-6)
    time = predicted.quantile_at(np.full(3, 0.3), length_biased=True)[0]
    assert_allclose(law.expect(lambda t: t, ub=time) / law.mean(), 0.3, rtol=1e-4)


def test_an_exponential_time_forgets_a_start_that_nobody_reaches():
    predicted = ParametricDistributions(ERROR_LAWS["weibull"], np.zeros(2), 1.0)
    start = np.array([2000.0, 1e8])
    given = predicted.given(start)
    assert_allclose(given.survival(start[:, None] + 1), np.exp(-1), rtol=1e-5)
    assert_allclose(given.mean() - start, 1, rtol=1e-5)


def test_huge_early_jumps_leave_later_answers_alone():
    jumps, risk, start = MASSES[:-1] * 3, np.linspace(-1, 1, N), np.linspace(TIMES[9], 6, N)
    cliffs = np.r_[1e40, jumps[1:5], 1e20, jumps[6:]]
    plain, steep = (
        ProportionalDistributions.from_jumps(TIMES, each, risk).given(start)
        for each in (jumps, cliffs)
    )
    assert_allclose(steep.survival(TIMES), plain.survival(TIMES))
    assert_allclose(steep.mean(), plain.mean())
    assert_array_equal(steep.quantile(np.array([0.4])), plain.quantile(np.array([0.4])))


def test_a_stratum_without_events_stays_alive():
    given = ProportionalDistributions.from_jumps(np.array([3.0]), np.zeros(1), np.zeros(2)).given(
        np.ones(2)
    )
    assert_array_equal(given.survival(np.array([2.0, 5])), 1)
    assert_array_equal(given.mean(), 3)
    assert_array_equal(given.quantile(np.array([0.5])), np.inf)


@pytest.mark.parametrize("side", ["left", "right"])
def test_the_table_search_equals_numpy(side):
    rng = np.random.default_rng(0)
    grid = np.sort(np.r_[0, rng.lognormal(0, 2, 500).round(1)])
    values = np.r_[grid, -1, np.inf, rng.lognormal(0, 2, 5000)].reshape(-1, 1)
    assert_array_equal(search(grid, values, side), np.searchsorted(grid, values, side))
