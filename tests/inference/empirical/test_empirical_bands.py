"""Simultaneous bands."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from benchmarks.validation.studies import bands as study
from benchmarks.validation.studies._populations import draw
from sklbias import make_target
from sklbias.inference import mean_residual_life_interval, survival_interval
from sklbias.inference._empirical._bands import Simultaneous
from sklbias.inference._empirical._evidence import ProfileCurve
from sklbias.inference._empirical._population import FittedPopulation, checked_cohort
from tests.cohorts import SAMPLINGS, tied_cohort

pytestmark = pytest.mark.filterwarnings("ignore::sklbias.StationarityWarning")

FUNCTIONS = {"Survival": survival_interval, "Mean residual life": mean_residual_life_interval}


def test_the_threshold_matches_the_multivariate_normal_law():
    covariance = np.array([[1, 0.8, 0.3, 0], [0.8, 1, 0.5, 0], [0.3, 0.5, 1, 0], [0, 0, 0, 0]])
    law = Simultaneous(covariance * 1e-18, np.random.default_rng(0))
    edge = np.full(3, np.sqrt(law.threshold(0.9)))
    inside = stats.multivariate_normal(cov=covariance[:3, :3]).cdf(edge, lower_limit=-edge)
    assert inside == pytest.approx(0.9, abs=3 * np.sqrt(0.09 / 20_000))
    assert law.pvalues(edge**2)[0] == pytest.approx(0.1, abs=1e-4)
    assert law.threshold(1 - 3e-6) == pytest.approx(stats.chi2.isf(1e-6, 1), rel=1e-5)
    assert law.pvalues(np.array([50.0]))[0] == pytest.approx(3 * stats.chi2.sf(50, 1))


@pytest.mark.parametrize("sampling", ["length-biased", "unbiased"])
@pytest.mark.parametrize("curve", FUNCTIONS)
def test_the_covariances_match_the_infinitesimal_jackknife(curve, sampling):
    # The two agree exactly for Greenwood's formula, and under length bias if nothing is censored.
    _, y = tied_cohort(censoring=0.3 * (sampling == "unbiased"))
    cohort, times = checked_cohort(y, sampling, None), np.array([0.8, 1.2, 1.8])
    quantity = study.CURVES[curve]
    base, *moved = (
        quantity.values(FittedPopulation(cohort.with_weight(weight)).distribution, times)[0]
        for weight in 1 + 1e-6 * np.eye(len(y) + 1, len(y), -1)
    )
    influence = (np.array(moved) - base) / 1e-6
    ours = ProfileCurve(FittedPopulation(cohort), quantity, times).covariance()
    assert_allclose(ours, influence.T @ influence, rtol=1e-3)


@pytest.mark.parametrize("sampling", SAMPLINGS)
@pytest.mark.parametrize("curve", FUNCTIONS)
def test_the_variances_match_the_curvature_of_the_likelihood(curve, sampling):
    _, y = tied_cohort()
    weight, times = np.full(len(y), 1e4), np.array([0.8, 1.2, 1.8])
    population = FittedPopulation(checked_cohort(y, sampling, weight))
    variance = np.diag(ProfileCurve(population, study.CURVES[curve], times).covariance())
    result = FUNCTIONS[curve](y, times, sampling=sampling, sample_weight=weight)
    assert_allclose(result.high - result.low, 2 * 1.959964 * np.sqrt(variance), rtol=1e-3)


@pytest.mark.parametrize("method", ["empirical-likelihood", "bootstrap"])
@pytest.mark.parametrize("function", FUNCTIONS.values())
def test_a_band_lies_between_the_pointwise_and_bonferroni_intervals(function, method):
    _, y = tied_cohort(100)
    times = [0.75, 1.0, 1.25, 1.5]
    options = {"method": method, "sampling": "unbiased", "n_resamples": 150, "random_state": 0}
    narrow = function(y, times, confidence_level=0.8, **options)
    band = function(y, times, confidence_level=0.8, simultaneous=True, **options)
    wide = function(y, times, confidence_level=0.95, **options)
    assert band.simultaneous
    assert np.all((wide.low <= band.low) & (band.low < narrow.low))
    assert np.all((narrow.high < band.high) & (band.high <= wide.high))


def test_a_band_at_one_time_is_the_pointwise_interval():
    _, y = tied_cohort()
    band = survival_interval(y, [0.0, 1.0], simultaneous=True)
    assert_allclose(band.low, survival_interval(y, [0.0, 1.0]).low)
    assert survival_interval(y, 0.0, simultaneous=True).low == 1


def test_the_edge_of_a_band_has_the_adjusted_p_value_of_its_level():
    _, y = tied_cohort()
    options = {"times": [0.75, 1.0, 1.5], "simultaneous": True, "random_state": 0}
    band = survival_interval(y, **options)
    assert_allclose(survival_interval(y, null_value=band.high, **options).pvalue, 0.05, atol=1e-4)


@pytest.mark.parametrize("sampling", SAMPLINGS)
def test_a_band_does_not_depend_on_the_unit_of_time(sampling):
    _, y = tied_cohort()
    days = make_target(time=y["time"] * 365.25, event=y["event"], entry=y["entry"] * 365.25)
    times, options = np.linspace(0, 1.5, 9), {"simultaneous": True, "random_state": 0}
    band = mean_residual_life_interval(y, times, sampling=sampling, **options)
    other = mean_residual_life_interval(days, times * 365.25, sampling=sampling, **options)
    assert_allclose(other.high / 365.25, band.high, rtol=1e-6)


@pytest.mark.parametrize("curve", FUNCTIONS)
def test_the_studys_short_cut_agrees_with_the_public_band(curve):
    y = draw(np.random.default_rng(0), study.NAME, study.N, 0.3)
    band = FUNCTIONS[curve](y, study.TIMES, simultaneous=True, random_state=0)
    for share, expected in [(0.999, True), (1.001, False)]:
        truth = band.estimate.copy()
        truth[10] += share * (band.high[10] - truth[10])
        assert study.is_covered(y, curve, "length-biased", truth, 0)[0] == expected
