"""The displays of what a model fitted: coefficients, hazards and the rate of onsets."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.compose import make_column_transformer
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder

from sklbias import (
    DensityRatioRegressor,
    LBAcceleratedFailureTime,
    LBGradientBoosting,
    LBProportionalHazards,
    LengthBiasedNPMLE,
    make_target,
    predict_distribution,
)
from sklbias.datasets import make_prevalent_cohort
from sklbias.inference import bootstrap, summary
from sklbias.plotting import CoefficientDisplay, HazardDisplay, OnsetRateDisplay
from tests.plotting.drawn import legend, limits

X, y = make_prevalent_cohort(300, model="cox", sampling="trend", random_state=0)
Z = 1.959964


def texts(artists):
    return [text.get_text() for text in artists]


@pytest.mark.parametrize(
    ("model", "label"),
    [
        (LBProportionalHazards("trend"), "Hazard ratio"),
        (LBAcceleratedFailureTime("weibull", sampling="trend"), "Time ratio"),
        (DensityRatioRegressor(sampling="trend"), "Coefficient"),
    ],
)
def test_a_forest_plot_draws_the_summary(model, label):
    table = summary(model.fit(X, y), X, y, confidence_level=0.9)
    display = CoefficientDisplay.from_estimator(model, X, y, confidence_level=0.9)
    scale, name = (np.asarray, "linear") if label == "Coefficient" else (np.exp, "log")
    assert_allclose(display.points_.get_xdata(), scale(table["coef"]))
    bars = np.array(display.bars_.get_segments())[:, :, 0]
    assert_allclose(bars, scale(table[["ci_low", "ci_high"]]))
    assert (display.ax_.get_xlabel(), display.ax_.get_xscale()) == (f"{label} (90% interval)", name)
    assert display.ax_.yaxis_inverted()


def test_a_forest_plot_by_hand():
    display = CoefficientDisplay(
        list("abc"), [2, 0.5, 1], low=[1.5, 0, np.nan], high=[3, 1e9, np.nan], ratios=True
    ).plot()
    assert texts(display.texts_) == [
        "2.00 (1.50 to 3.00)",
        "0.50 (0.00 to 1e+09)",
        "not identified",
    ]
    assert_allclose(display.points_.get_xdata(), [2, 0.5, np.nan])
    left, right = display.ax_.get_xlim()
    assert 0.3 < left < 0.5 < 3 < right < 5
    arrows = {line.get_marker(): line.get_xydata().tolist() for line in display.ax_.lines[-2:]}
    assert arrows == {"<": [[left, 1]], ">": [[right, 1]]}


def test_features_behind_a_transformer_are_chosen_and_named():
    frame = pd.DataFrame({"arm": np.where(X[:, 0], "new", "old"), "dose": X[:, 1]})
    coding = make_column_transformer(
        (OneHotEncoder(drop="first"), ["arm"]), remainder="passthrough"
    )
    model = make_pipeline(coding, LBProportionalHazards("trend")).fit(frame, y)
    table = summary(model, frame, y)
    display = CoefficientDisplay.from_summary(table, features=["remainder__dose", "arm_old"])
    assert texts(display.ax_.get_yticklabels()) == ["dose", "arm_old"]
    assert_allclose(display.points_.get_xdata(), model[-1].coef_[::-1])
    with pytest.raises(ValueError, match=r"'arm_old', 'dose'\]; got \['age'\]"):
        CoefficientDisplay.from_summary(table, features="age")


def test_a_penalised_fit_claims_no_interval():
    model = LBProportionalHazards("left-truncated", alpha=0.05).fit(X, y)
    bare = CoefficientDisplay.from_estimator(model, X, y, confidence_level=None)
    assert_allclose(bare.points_.get_xdata(), np.exp(model.coef_))
    assert bare.bars_ is None
    with pytest.warns(UserWarning, match="penalised"):
        display = CoefficientDisplay.from_estimator(model, X, y, n_resamples=5, random_state=0)
    assert "bootstrap spread" in display.ax_.get_xlabel()


def test_a_weibull_hazard_and_its_limits_are_those_of_lifelines():
    lifelines = pytest.importorskip("lifelines")
    times = np.array([0.3, 1, 2])
    peer = lifelines.WeibullFitter().fit(y["time"], y["event"], entry=y["entry"], timeline=times)
    expected = peer.hazard_.to_numpy()[:, 0]
    reach = peer.confidence_interval_hazard_.to_numpy()[:, 1] / expected - 1
    model = LBAcceleratedFailureTime("weibull", sampling="left-truncated").fit(None, y)
    display = HazardDisplay.from_estimator(model, None, y, times=times)
    assert_allclose(display.lines_[0].get_ydata(), expected, rtol=1e-3)
    drawn = [limits(display.bands_[0], time) for time in times]
    assert_allclose(drawn, expected[:, None] * np.exp(np.outer(reach, [-1, 1])), rtol=2e-3)


def test_hazards_of_groups_are_those_of_the_population():
    X, y = make_prevalent_cohort(8000, model="cox", coef=[0.7], random_state=0)
    display = HazardDisplay.from_target(y, groups=X[:, 0], times=[0.1, 0.6, 1], given=0.5)
    truth = np.outer([1, np.exp(0.7)], [np.nan, 1.2, 2])
    assert_allclose([line.get_ydata() for line in display.lines_], truth, rtol=0.08)
    assert legend(display.ax_) == ["0.0", "1.0", "95% pointwise interval"]


def test_a_boosted_hazard_is_bootstrapped():
    pytest.importorskip("lightgbm")
    model, options = LBGradientBoosting("trend", max_iter=3, random_state=0), {"random_state": 0}
    display = HazardDisplay.from_estimator(model.fit(X, y), X, y, X[:2], n_resamples=3, **options)
    assert_allclose(display.estimate, predict_distribution(model, X[:2]).hazard(display.times))
    assert display.method == "bootstrap"
    assert (display.low < display.high).all()


def test_a_step_curve_has_no_hazard():
    with pytest.raises(ValueError, match='method="spline"'):
        HazardDisplay.from_estimator(LBProportionalHazards("left-truncated").fit(X, y), X, y)


@pytest.mark.parametrize("model", [LengthBiasedNPMLE("trend"), LBProportionalHazards("trend")])
def test_a_trend_has_the_interval_of_its_growth(model):
    display = OnsetRateDisplay.from_estimator(model.fit(X, y), X, y)
    times, rate = display.lines_[0].get_xydata().T
    assert_allclose(rate, np.exp(-model.onset_growth_ * times))
    centre = y["entry"].mean()
    assert_allclose(display.steady, np.exp(-model.onset_growth_ * centre))
    growth = bootstrap(model, X, y, lambda fit: fit.onset_growth_, n_resamples=60, random_state=0)
    reach = np.log(display.high[0] / rate)
    assert_allclose(reach, Z * growth.standard_error * np.abs(times - centre), rtol=0.25)


@pytest.mark.parametrize("rounded", [False, True])
def test_the_entries_follow_the_true_rate(rounded):
    def rate(a):
        return 2 + np.sin(3 * a)

    _, y = make_prevalent_cohort(20_000, model="cox", sampling=rate, incident=0.2, random_state=0)
    if rounded:
        entry = np.minimum(y["entry"].round(1), y["time"])
        y = make_target(time=y["time"], event=y["event"], entry=entry, incident=y["incident"])
    display = OnsetRateDisplay.from_target(y, sampling=rate)
    times, heights = display.points_.get_xydata().T
    assert_allclose(heights, rate(times), rtol=0.1)
    assert_allclose(display.entries["count"].sum(), 0.99 * np.sum(~y["incident"]), rtol=0.01)
    assert legend(display.ax_) == ["Assumed rate", "Entries, allowing for survival"]


def test_a_fitted_rate_is_on_the_scale_of_its_entries():
    y = make_prevalent_cohort(5000, model="cox", sampling="trend", random_state=0)[1]
    display = OnsetRateDisplay.from_target(y)
    times, heights = display.points_.get_xydata().T
    assert_allclose(heights, np.interp(times, *display.lines_[0].get_xydata().T), rtol=0.15)


def test_a_penalised_rate_is_bootstrapped():
    model = LBProportionalHazards("trend", alpha=0.01).fit(X, y)
    options = {"n_resamples": 9, "random_state": 0}
    display = OnsetRateDisplay.from_estimator(model, X, y, times=[2], **options)
    growth = bootstrap(model, X, y, lambda fit: fit.onset_growth_, **options)
    expected = display.steady * np.exp((y["entry"].mean() - 2) * np.r_[growth.high, growth.low])
    assert_allclose(limits(display.bands_[0], 2), expected)


def test_truncation_has_no_rate_of_onsets():
    with pytest.raises(ValueError, match="has no rate of onsets"):
        OnsetRateDisplay.from_target(y, sampling="left-truncated")


def test_a_full_coding_is_not_taken_for_a_penalty():
    coded = np.c_[X[:, 0], 1 - X[:, 0]]
    model = LBProportionalHazards("left-truncated").fit(coded, y)
    with pytest.warns(UserWarning, match="not identified"):
        display = CoefficientDisplay.from_estimator(model, coded, y)
    assert texts(display.texts_) == ["not identified"] * 2
    assert display.ax_.get_xlabel() == "Hazard ratio (95% interval)"


def test_a_forest_plot_takes_a_factors_own_name_and_positions():
    frame = pd.DataFrame({"dose": X[:, 1], "g": np.tile(list("pqr"), 100)})
    columns = make_column_transformer((OneHotEncoder(drop="first"), ["g"]), remainder="passthrough")
    model = make_pipeline(columns, LBProportionalHazards("left-truncated")).fit(frame, y)
    for features, names in [("g", ["g_q", "g_r"]), ([-1, "g", "g_r"], ["dose", "g_q", "g_r"])]:
        assert CoefficientDisplay.from_estimator(model, frame, y, features=features).names == names
