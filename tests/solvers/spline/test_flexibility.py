"""Hazards that the usual knots cannot follow."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import trapezoid

from benchmarks.validation import learning_design
from benchmarks.validation.studies._shapes import COEF, SHAPES, cohort, truth
from sklbias import (
    DensityRatioRegressor,
    LBAcceleratedFailureTime,
    LBProportionalHazards,
    LengthBiasedSpline,
    MisfitWarning,
    make_target,
    predict_distribution,
)
from sklbias.inference import summary, survival_prediction_interval
from sklbias.solvers._elastic_net.fit import Net


@pytest.mark.parametrize("shape", ["Two peaks", "Bathtub"])
def test_the_default_curve_is_within_two_points_of_the_truth(shape):
    _, y = cohort(np.random.default_rng(0), shape, 20_000, 0 * COEF)
    model, times = LengthBiasedSpline("prevalent").fit(None, y), SHAPES[shape][2]
    assert model.findings_ == ()
    curve = predict_distribution(model, None, given=0.5).survival(times)[0]
    assert_allclose(curve, truth(shape, times, 0.5), atol=0.02)


@pytest.mark.parametrize("df", ["auto", 20])
def test_a_cured_third_gives_its_coefficients_and_its_plateau(df):
    X, y = cohort(np.random.default_rng(0), "A cured third", 20_000)
    model = LBProportionalHazards("prevalent", df=df).fit(X, y)
    assert_allclose(model.coef_, COEF, atol=0.05)
    curve = predict_distribution(model, [[0, 0]], given=0.5).survival([5, 12])[0]
    assert_allclose(curve, truth("A cured third", [5, 12], 0.5), atol=0.02)


def test_a_large_lasso_gains_knots_if_they_mend_its_baseline():
    X, y = cohort(np.random.default_rng(0), "Two peaks", 25_000)
    model, times = (
        LBProportionalHazards("prevalent", alpha=1e-4, l1_ratio=1),
        SHAPES["Two peaks"][2],
    )
    curve = predict_distribution(model.fit(X, y), [[0, 0]], given=0.5).survival(times)[0]
    assert_allclose(curve, truth("Two peaks", times, 0.5), atol=0.02)


def test_a_large_lasso_is_not_refitted_for_a_misfit_that_knots_cannot_mend(monkeypatch):
    """Nobody enters after time 30, so length bias is wrong for those who live longest."""
    X, y = learning_design.cohort(np.random.default_rng(0), 40_000, 5, learning_design.linear)
    fits, fit = [], Net.fit
    monkeypatch.setattr(Net, "fit", lambda *arguments: fits.append(1) or fit(*arguments))
    with pytest.warns(MisfitWarning, match="A wrong sampling does this too"):
        LBProportionalHazards(method="spline", alpha=1e-4, l1_ratio=1).fit(X, y)
    assert len(fits) == 1


def long_survivors():
    time = np.r_[7 * np.random.default_rng(0).weibull(3, 200), np.full(12, 80.0)]
    return time, make_target(time=time, event=time < 80)


@pytest.mark.parametrize(
    "model",
    [
        LengthBiasedSpline("unbiased"),
        LBProportionalHazards("unbiased", method="spline"),
        LBProportionalHazards("unbiased", method="spline", alpha=0.01),
        LBAcceleratedFailureTime("spline", "unbiased"),
        DensityRatioRegressor("log", "spline", "unbiased"),
    ],
    ids=["curve", "cox", "penalised", "aft", "ratio"],
)
def test_a_few_long_survivors_keep_their_share(model):
    time, y = long_survivors()
    model.fit(np.arange(212)[:, None] % 2, y)
    predicted = predict_distribution(pickle.loads(pickle.dumps(model)), [[0.5]])
    assert_allclose(predicted.survival([9, 15, 60])[0], [45 / 212, 12 / 212, 12 / 212], atol=0.02)
    assert predicted.mean(80) == pytest.approx(time.mean(), rel=0.03)


def test_means_and_quantiles_follow_a_curve_that_goes_flat():
    model = LengthBiasedSpline("unbiased").fit(None, long_survivors()[1])
    predicted, grid = predict_distribution(model, None), np.linspace(0, 80, 8001)
    assert predicted.mean(80) == pytest.approx(trapezoid(predicted.survival(grid), grid), rel=1e-4)
    times = np.array([5, 11, 15, 40, 79, 200])
    assert_allclose(predicted.quantile(1 - predicted.survival(times)[0])[0], times, rtol=1e-6)


def test_inference_sees_the_flexible_baseline_that_was_fitted():
    X, y = cohort(np.random.default_rng(1), "Two peaks", 1500)
    model = LBProportionalHazards("left-truncated", method="spline").fit(X, y)
    assert model.df_ > 10
    partial = summary(LBProportionalHazards("left-truncated").fit(X, y), X, y)
    for table in (summary(model, X, y), summary(model, X, y, method="profile")):
        assert_allclose(table["ci_high"], partial["ci_high"], atol=0.015)
    interval = survival_prediction_interval(model, X, y, [[0, 0]], [6], given=0.5)
    assert interval.low < truth("Two peaks", 6, 0.5) < interval.high


def test_a_sound_cohort_keeps_its_few_knots_and_a_number_is_obeyed():
    X, y = cohort(np.random.default_rng(0), "Gamma (sound)", 1000)
    assert LBProportionalHazards("prevalent").fit(X, y).df_ == 4
    X, y = cohort(np.random.default_rng(0), "Two peaks", 1000)
    with pytest.warns(MisfitWarning, match="shape of the data"):
        assert LBProportionalHazards("prevalent", df=4).fit(X, y).df_ == 4


def test_knots_do_not_chase_the_steps_of_a_clock():
    _, y = cohort(np.random.default_rng(0), "Two peaks", 5000, 0 * COEF, entered=False)
    rounded = make_target(time=np.floor(y["time"] * 4) / 4 + 1 / 8, event=y["event"])
    model, times = LengthBiasedSpline("unbiased").fit(None, rounded), [1.5, 2, 2.1, 2.5, 6]
    curve = predict_distribution(model, None).survival(times)[0]
    assert_allclose(curve, truth("Two peaks", times, 0), atol=0.02)
