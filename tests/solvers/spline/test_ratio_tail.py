"""The density ratio's baseline gains a square where the tail is lighter than a gamma's."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

from sklbias import DensityRatioRegressor, predict_distribution
from sklbias.inference import survival_prediction_interval
from sklbias.inference._training import training_data

TIMES = np.array([0.5, 0.9, 1.3])


def weibull_cohort(seed, n=400):
    """Shape 3 and scale 1, so that S(t) = exp(-t**3); the covariate has no effect."""
    rng = np.random.default_rng(seed)
    return rng.normal(size=(n, 1)), rng.gamma(4 / 3, size=n) ** (1 / 3)


def test_intervals_for_weibull_times_cover():
    hits, truth = [], np.exp(-(TIMES**3))
    for seed in range(30):
        X, y = weibull_cohort(seed)
        model = DensityRatioRegressor("log", "spline").fit(X, y)
        found = survival_prediction_interval(model, X, y, [[0.0]], TIMES)
        hits.append((found.low <= truth) & (truth <= found.high))
    assert np.mean(hits) >= 0.9


@pytest.mark.parametrize("strata", [None, 1])
def test_the_fit_is_saved_whole_and_free_of_the_unit_of_time(strata):
    X, y = weibull_cohort(0, 1200)
    X = np.c_[X, np.arange(len(y)) % 2]
    model = DensityRatioRegressor("log", "spline", strata=strata).fit(X, y)
    assert model._fit.squared
    curves = predict_distribution(model, X[:2]).survival(TIMES)
    assert_allclose(curves, np.tile(np.exp(-(TIMES**3)), (2, 1)), atol=0.05)
    loaded = pickle.loads(pickle.dumps(model))
    assert_allclose(predict_distribution(loaded, X[:2]).survival(TIMES), curves)
    in_days = predict_distribution(model.fit(X, 365 * y), X[:2]).survival(365 * TIMES)
    assert_allclose(in_days, curves, atol=1e-6)


def test_gamma_times_and_a_given_df_keep_the_usual_baseline():
    X, y = weibull_cohort(0, 1200)
    assert not DensityRatioRegressor("log", "spline", df=4).fit(X, y)._fit.squared
    assert not DensityRatioRegressor("log", "spline").fit(X, y**3)._fit.squared


def test_an_estimated_link_takes_its_derivative_from_fits_of_its_own_kind():
    rng = np.random.default_rng(0)
    X = rng.uniform(size=(1500, 1))
    y = rng.gamma(4 / 3 + X[:, 0]) ** (1 / 3)
    model = DensityRatioRegressor("auto", "spline").fit(X, y)
    training = training_data(model, X, y, None)
    near = model._fit.neighbours(training.X, training.cohort)
    assert (model._fit.squared, near.below.squared, near.above.squared) == (True, True, True)
