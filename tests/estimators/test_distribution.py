"""predict_distribution, and curves as functions."""

import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.frozen import FrozenEstimator
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from sklbias import (
    DensityRatioRegressor,
    LBAcceleratedFailureTime,
    LBGradientBoosting,
    LBProportionalHazards,
    LengthBiasedNPMLE,
    LengthBiasedSpline,
    PredictedDistribution,
    make_target,
    predict_distribution,
)
from sklbias.datasets import make_prevalent_cohort

X, Y = make_prevalent_cohort(150, model="cox", random_state=0)
TIMES = np.array([0.2, 0.6, 1.1])
MODELS = [
    LengthBiasedNPMLE(),
    LengthBiasedSpline("trend", df=2),
    DensityRatioRegressor(),
    DensityRatioRegressor(method="spline", df=2),
    LBAcceleratedFailureTime("rank"),
    LBAcceleratedFailureTime("lognormal"),
    LBProportionalHazards("left-truncated"),
    LBProportionalHazards(strata=0),
    LBProportionalHazards("prevalent", df=2),
    LBGradientBoosting(max_iter=5, random_state=0),
]


@pytest.mark.parametrize("model", MODELS, ids=repr)
def test_conditional_answers_follow_from_the_plain_curve(model):
    model, rows, given = clone(model).fit(X, Y), X[:4], np.array([0, 0.3, 0.5, 0.8])

    def curve(times):
        return model.predict_survival_function(rows, times, return_array=True)

    reached = np.diag(curve(given))[:, None]
    predicted = predict_distribution(model, rows, given=given)
    expected = np.minimum(curve(TIMES) / reached, 1)
    assert_allclose(predicted.survival(TIMES), expected)
    assert_allclose(
        predicted.cumulative_hazard(np.tile(TIMES, (4, 1))), -np.log(expected), atol=1e-9
    )
    assert_array_equal(predicted.survival(given[:, None]), 1)
    grid = np.linspace(0, 1.2, 3001)
    area = np.trapezoid(np.minimum(curve(grid) / reached, 1), grid)
    assert_allclose(predicted.mean(1.2), area, atol=3e-4)
    lives = np.diag(model.predict_mean_residual_life(rows, given))
    assert_allclose(predicted.mean(), given + lives, rtol=1e-5)
    around = predicted.survival(predicted.quantile([0.4]) + np.array([-1e-6, 1e-6]))
    assert (around[:, 0] > 0.6).all()
    assert (around[:, 1] <= 0.6).all()
    if "smooth" in repr(predicted):
        slope = (predicted.survival(TIMES - 1e-5) - predicted.survival(TIMES + 1e-5)) / 2e-5
        assert_allclose(predicted.density(TIMES), slope, rtol=1e-3, atol=1e-9)
    else:
        with pytest.raises(ValueError, match='method="spline"'):
            predicted.hazard(TIMES)


def test_through_every_wrapper():
    pipeline = make_pipeline(StandardScaler(), LBProportionalHazards()).fit(X, Y)
    expected = pipeline.predict_survival_function(X, times=TIMES, return_array=True)
    search = GridSearchCV(pipeline, {}, cv=2)
    with pytest.raises(NotFittedError, match="refit=True"):
        predict_distribution(search, X)
    search.fit(X, Y)
    inner = make_pipeline(pipeline[0], FrozenEstimator(pipeline[1]))
    for model in pipeline, search, FrozenEstimator(search), FrozenEstimator(pipeline), inner:
        assert_allclose(predict_distribution(model, X).survival(TIMES), expected)


def test_where_survival_underflows():
    model = LBAcceleratedFailureTime("weibull").fit(X, Y)
    size, shape = np.exp(model.intercept_ + X[0] @ model.coef_), 1 / model.scale_
    assert model.predict_survival_function(X[:1], [100], True) == 0
    predicted = predict_distribution(model, X[:1], given=100)
    median = size * ((100 / size) ** shape + np.log(2)) ** (1 / shape)
    assert_allclose(predicted.quantile(0.5) - 100, median - 100, rtol=1e-6)
    assert_allclose(predicted.survival(median), 0.5, rtol=1e-6)
    assert_allclose(predicted.mean() - 100, 1 / predicted.hazard(100)[0], rtol=1e-3)


def test_an_early_death_in_a_risk_set_of_one_is_forgotten():
    y = make_target(entry=[0, 5, 5, 5, 5, 5], time=[1, 12, 14, 16, 18, 20])
    with pytest.warns(UserWarning, match="risk"):
        model = LengthBiasedNPMLE("left-truncated").fit(None, y)
    assert_allclose(model.predict_mean_residual_life(None, [10]), 6)
    predicted = predict_distribution(model, None, given=[10, 15])
    assert_allclose(predicted.survival(17), [[2 / 5], [2 / 3]])
    assert_array_equal(predicted.quantile(0.5), [16, 18])


def test_it_says_what_it_cannot_answer():
    y = make_target(time=[1, 2, 3, 4], event=[1, 0, 0, 0])
    model = LengthBiasedNPMLE("unbiased").fit(None, y)
    quantiles = model.predict_quantile(None, [0.25, 0.5])
    assert_array_equal(quantiles, [[1, np.inf]])
    assert_allclose(predict_distribution(model, None).survival(quantiles), 0.75)
    with pytest.warns(UserWarning, match=r"cannot answer for 1 of the 2 rows.*ends at 4"):
        predicted = predict_distribution(model, None, given=[2, 4])
    assert_array_equal(predicted.survival(3), [[1], [np.nan]])
    assert_array_equal(predicted.quantile(0.5), [np.inf, np.nan])
    with pytest.warns(UserWarning, match="lower bounds"):
        assert_array_equal(predicted.mean(9), [4, np.nan])


def test_a_smooth_model_says_where_its_curve_ends():
    model = DensityRatioRegressor(method="spline", df=2).fit(X, Y)
    with pytest.warns(UserWarning, match=r"cannot answer for 1 of the 2 rows.*unit of the times"):
        predicted = predict_distribution(model, X[:2], given=[1, 365])
    assert isinstance(predicted, PredictedDistribution)
    for ask in (predicted.survival, predicted.hazard, predicted.density, predicted.mean):
        assert_array_equal(np.isnan(ask(366)).ravel(), [False, True])
    assert_allclose(predicted.mean(366), predicted.mean())


def test_refusals():
    frame = pd.DataFrame(X, columns=["a", "b"])
    model = LBProportionalHazards().fit(frame, Y)
    for given, message in [
        ([1, 2], "one for each of 150 rows"),
        (-1, "cannot be negative"),
        (np.nan, "given"),
        (pd.Series(Y["entry"])[::-1], "index"),
    ]:
        with pytest.raises(ValueError, match=message):
            predict_distribution(model, frame, given=given)
    with pytest.raises(ValueError, match=r"\(150, k\)"):
        predict_distribution(model, frame).survival(np.ones((3, 2)))


@pytest.mark.parametrize("model", [MODELS[k] for k in (0, 2, 4, 5, 7, 8)], ids=repr)
def test_functions_answer_at_their_own_knots(model):
    model = clone(model).fit(X, Y)
    for predict in model.predict_survival_function, model.predict_cumulative_hazard_function:
        functions = pickle.loads(pickle.dumps(predict(X[:6])))
        assert_allclose([each(TIMES) for each in functions], predict(X[:6], TIMES, True))
        for each in functions:
            assert (np.diff(each.x) > 0).all()
            assert_allclose(each(each.x), each.y, rtol=1e-6)


def test_a_smooth_function_is_exact_far_out():
    model, times = LBAcceleratedFailureTime("lognormal").fit(X, Y), np.array([0.01, 3, 1e4])
    z = (np.log(times) - model.intercept_ - X[0] @ model.coef_) / model.scale_
    assert_allclose(model.predict_cumulative_hazard_function(X)[0](times), -stats.norm.logsf(z))


def test_one_curve_is_not_copied_for_each_row():
    model = LengthBiasedNPMLE("unbiased").fit(None, np.arange(1.0, 3001))
    tracemalloc.start()
    held = [each.y for each in model.predict_survival_function(np.zeros((3000, 1)))]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < len(held) * held[0].nbytes / 20
