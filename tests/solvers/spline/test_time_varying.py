"""The likelihood with effects that change, against plain integrals of its hazard."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import cumulative_simpson, simpson
from scipy.interpolate import CubicSpline

from benchmarks.validation.studies.time_varying import draw
from sklbias import LBProportionalHazards, predict_distribution
from sklbias.cohort._validate import as_cohort
from tests.solvers.differences import by_point

SAMPLINGS = ["unbiased", "left-truncated", "length-biased", "trend", "prevalent"]
GRID = np.linspace(-16, 5, 4201)


def fitted(sampling, columns=(0, 1), n=80):
    X, y = draw(np.random.default_rng(0), n, "falling", sampling)
    model = LBProportionalHazards(sampling, time_varying=list(columns)).fit(X, y)
    return X, y, model, model.__sklbias_fit__().fit


def log_hazards(model, X, log_times):
    """From the hazard of the average row and the reported coefficients alone."""
    fit, times = model.__sklbias_fit__().fit, np.exp(log_times)
    features, values = fit.time_terms()
    coef = model.coef_ + (fit.time_basis(times) * values) @ np.eye(X.shape[1])[features]
    average = predict_distribution(model, fit.center[None]).hazard(times)
    return np.log(average) + (X - fit.center) @ coef.T


def cumulative_hazards(model, X):
    return cumulative_simpson(np.exp(log_hazards(model, X, GRID) + GRID), x=GRID, initial=0)


def each_at(curves, times):
    return np.diag(CubicSpline(GRID, curves, axis=1)(np.log(times)))


@pytest.mark.parametrize("sampling", SAMPLINGS[:4])
def test_the_likelihood_is_that_of_the_reported_hazard(sampling):
    X, y, model, _ = fitted(sampling)
    met = cumulative_hazards(model, X)
    terms = y["event"] * np.diag(log_hazards(model, X, np.log(y["time"]))) - each_at(met, y["time"])
    if sampling == "left-truncated":
        terms += each_at(met, y["entry"])
    elif sampling != "unbiased":
        growth = getattr(model, "onset_growth_", 0.0)
        chances = simpson(np.exp(GRID - met - growth * np.exp(GRID)), x=GRID)
        terms -= growth * y["entry"] + np.log(chances)
    assert model.log_likelihood_ == pytest.approx(terms.sum(), abs=2e-3)


@pytest.mark.parametrize("sampling", SAMPLINGS)
def test_the_gradient_and_hessian_are_derivatives(sampling):
    X, y, _, fit = fitted(sampling, n=60)
    likelihood, point = fit.likelihood(X, as_cohort(y, fit.sampling))
    point = point + 0.05 * np.random.default_rng(0).normal(size=len(point))
    _, gradient, hessian = likelihood.sums(point)
    both = by_point(lambda at: np.hstack(likelihood.sums(at)[:2]), point, 1e-5)
    assert_allclose(both[:, 0], gradient, atol=2e-3)
    assert_allclose(both[:, 1:], hessian, atol=2e-3, rtol=1e-4)


def test_curves_follow_the_hazard():
    X, _, model, _ = fitted("left-truncated")
    X, times = X[:6], np.array([0.01, 0.3, 1, 2.5, 7])
    met, predicted = cumulative_hazards(model, X), predict_distribution(model, X)
    expected = np.array([each_at(met, np.full(len(X), time)) for time in times]).T
    assert_allclose(predicted.survival(times), np.exp(-expected), atol=1e-6)
    assert_allclose(predicted.survival(np.tile(times, (6, 1))), np.exp(-expected), atol=1e-6)
    assert_allclose(predicted.hazard(times), np.exp(log_hazards(model, X, np.log(times))))
    assert_allclose(model.predict(X), simpson(np.exp(GRID - met), x=GRID), rtol=1e-6)
    later = cumulative_simpson(np.exp(GRID - met)[:, ::-1], dx=GRID[1] - GRID[0], initial=0)
    areas = model.__sklbias_fit__().distributions(X).tail_area(np.exp(GRID[2000::500]))
    assert_allclose(areas, later[:, ::-1][:, 2000::500], atol=1e-6)
    assert_allclose(each_at(met, np.ravel(predicted.quantile(0.5))), np.log(2), atol=1e-6)
    assert_allclose(predicted.survival([0, 1e9]), np.tile([1, 0], (6, 1)))
