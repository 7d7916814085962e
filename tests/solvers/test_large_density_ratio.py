"""What only large cohorts reach: work in blocks, and starts that follow the profile."""

import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose

from sklbias import DensityRatioRegressor
from sklbias.datasets import make_prevalent_cohort
from sklbias.inference import summary
from sklbias.solvers._density_ratio import terms
from sklbias.solvers._link.spline import _WideFit

pytestmark = pytest.mark.filterwarnings("ignore::sklbias.SklbiasWarning")


def cohort(size, **options):
    return make_prevalent_cohort(size, model="density-ratio", random_state=0, **options)


def test_a_fit_takes_under_450_bytes_a_row():
    X, y = cohort(100_000, coef=(0.5, -0.4, 0.3, -0.2, 0.1), censoring=0.5)
    tracemalloc.start()
    try:
        DensityRatioRegressor().fit(X, y)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 450 * len(y)


def test_blocks_of_rows_change_nothing(monkeypatch):
    X, y = cohort(300)
    model = DensityRatioRegressor(("identity", "log"))
    whole = summary(model.fit(X, y), X, y)[["coef", "std_error"]]
    monkeypatch.setattr(terms, "_BLOCK", 70)
    assert_allclose(summary(model.fit(X, y), X, y)[["coef", "std_error"]], whole, rtol=1e-6)


def test_starting_along_the_profile_finds_the_same_power(monkeypatch):
    X, y = cohort(16_000, sampling="trend")
    X = np.c_[X, np.arange(len(y)) % 2]
    model = DensityRatioRegressor("auto", "spline", sampling="trend", strata=X.shape[1] - 1)
    power, asked = model.fit(X, y).link_power_, []
    monkeypatch.setattr(_WideFit, "moved_to", lambda self, *args: asked.append(args) or self)
    assert model.fit(X, y).link_power_ == pytest.approx(power, abs=1e-5)
    assert asked
