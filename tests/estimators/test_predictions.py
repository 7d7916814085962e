"""Every predict method of every estimator, against the curve that it draws."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.exceptions import NotFittedError
from sksurv.functions import StepFunction

from sklbias import DensityRatioRegressor
from sklbias.datasets import make_prevalent_cohort
from tests.cohorts import SAMPLINGS, tied_cohort
from tests.estimators.models import CLASSES

X, Y = tied_cohort(60, seed=4)
Y["event"][Y["time"].argmax()] = False  # so that mass is left beyond the last time


@pytest.fixture(scope="module", params=[(c, s) for c in CLASSES for s in SAMPLINGS], ids=str)
def model(request):
    estimator, sampling = request.param
    return estimator(sampling=sampling).fit(X, Y)


def test_functions_and_arrays_agree_at_every_time(model):
    times = np.array([3.0, 0, 0.01, 1, 1, 1e12])
    values = model.predict_survival_function(X[:4], times=times, return_array=True)
    assert_array_equal(values[:, 1:3], 1)
    for given in (None, times):
        curves = model.predict_survival_function(X[:4], times=given)
        assert isinstance(curves[0], StepFunction)
        assert_allclose([curve(times) for curve in curves], values, atol=1e-12)
        hazards = model.predict_cumulative_hazard_function(X[:4], times=given)
        assert_allclose([np.exp(-hazard(times)) for hazard in hazards], values, atol=1e-12)
    default = model.predict_survival_function(X[:4], return_array=True)
    assert_allclose(default, model.predict_survival_function(X[:4], model.unique_times_, True))


def test_means_and_quantiles_follow_from_the_curve(model):
    curve = model.predict_survival_function(X[:1])[0]
    knots, survival = curve.x[:-1], curve.y[:-1]
    area = np.diff(knots) @ survival[:-1]
    assert model.predict(X[:1])[0] == pytest.approx(area)
    later = np.diff(np.maximum(knots, 1.1)) @ survival[:-1]
    assert_allclose(
        model.predict_mean_residual_life(X[:1], [0, 1.1, 1e9]), [[area, later / curve(1.1), 0]]
    )
    expected = [knots[np.argmax(survival <= 1 - q)] for q in (0.21, 0.53)]
    assert_allclose(model.predict_quantile(X[:1], [0.21, 0.53]), [expected])
    assert model.predict_quantile(X).shape == (60,)
    assert model.predict_quantile(X, [0.5]).shape == (60, 1)


def test_the_score_is_finite_far_from_the_training_data(model):
    extreme = Y[:4].copy()
    extreme["time"], extreme["entry"] = [1e-9, 1e-9, 1e9, 1e9], [0, 0, 5e8, 0]
    extreme["event"] = [True, False, True, False]
    assert np.isfinite(model.score(1e3 * X[:4], extreme))
    weight = np.arange(60) % 3
    repeated = model.score(np.repeat(X, weight, axis=0), np.repeat(Y, weight))
    assert model.score(X, Y, weight) == pytest.approx(repeated)


@pytest.mark.parametrize("link", ["log", ("identity", "log")])
def test_interpolated_predictions_equal_those_made_a_row_at_a_time(link):
    X, y = make_prevalent_cohort(1500, coef=(2, -2), random_state=0)
    model, times = DensityRatioRegressor(link).fit(X, y), [0.1, 1, 5]
    X[0] = 40

    def predict(rows):
        own = model._predict_distributions(rows)
        at_one = own.survival_at(np.ones(len(rows)))
        return np.c_[own.mean(), own.quantile([0.1, 0.9]), own.survival(np.array(times)), at_one]

    assert_allclose(predict(X)[:20], predict(X[:20]), rtol=1e-8, atol=1e-300)


@pytest.mark.parametrize("estimator", CLASSES)
def test_refusals(estimator):
    with pytest.raises(NotFittedError):
        estimator().predict(X)
    model = estimator().fit(X, Y)
    with pytest.raises(ValueError, match="q must lie between 0 and 1"):
        model.predict_quantile(X, 50)
    with pytest.raises(ValueError, match="times"):
        model.predict_survival_function(X, times=[1, np.nan])
    with pytest.raises(ValueError, match=r"100,000 by 100,000.*limit of 4 GiB.*fewer rows"):
        model.predict_survival_function(np.zeros((100_000, 2)), np.arange(100_000), True)
