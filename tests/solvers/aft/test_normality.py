import numpy as np
import pytest
from scipy import stats

from benchmarks.validation.aft_design import draw, normality_pvalue_of
from sklbias import make_target


@pytest.mark.parametrize("sampling", ["length-biased", "unbiased"])
def test_without_censoring_it_is_jarque_and_bera_s(sampling):
    X, y = draw(np.random.default_rng(0), 1000, "normal", 0.3)
    design, logs = np.c_[X, np.ones(1000)], np.log(y["time"])
    expected = stats.jarque_bera(logs - design @ np.linalg.lstsq(design, logs)[0]).pvalue
    assert normality_pvalue_of(X, y["time"], sampling) == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("sampling", ["length-biased", "unbiased"])
def test_one_censored_row_hardly_changes_a_large_test(sampling):
    X = np.random.default_rng(0).random((20_000, 1))
    time = np.exp(X[:, 0] + np.random.default_rng(1).normal(size=20_000))
    entry = time * np.random.default_rng(2).random(20_000)
    event = np.arange(20_000) != np.argsort(time)[10_000]
    found = normality_pvalue_of(X, make_target(time=time, event=event, entry=entry), sampling)
    assert found == pytest.approx(normality_pvalue_of(X, time, sampling), abs=0.05)


def test_the_statistic_has_the_mean_of_chi_squared_under_heavy_censoring():
    rng = np.random.default_rng(0)
    pvalues = [normality_pvalue_of(*draw(rng, 300, "normal", 0.7)) for _ in range(150)]
    assert np.mean(stats.chi2.isf(pvalues, 2)) == pytest.approx(2, abs=3 * 2 / 150**0.5)
