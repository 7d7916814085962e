import subprocess
import sys

import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose

from sklbias import (
    DensityRatioRegressor,
    LBAcceleratedFailureTime,
    LBProportionalHazards,
    LengthBiasedNPMLE,
    StationarityWarning,
    make_target,
)
from sklbias.datasets import load_channing_house, load_myeloma, make_prevalent_cohort
from sklbias.inference import mean_residual_life_interval, survival_prediction_interval
from sklbias.model_selection import CrossValCheckResult, cross_val_check
from sklbias.plotting import (
    MeanResidualLifeDisplay,
    ModelCheckDisplay,
    StationarityDisplay,
    SurvivalCurveDisplay,
)
from tests.plotting.drawn import legend, limits

X, y = make_prevalent_cohort(150, model="cox", random_state=0)
CHANNING = load_channing_house()[1]


def test_survival_of_channing_house():
    """The curves are those of R's lbiassurv and survival; the interval is from the definition."""
    ax = plt.subplots()[1]
    display = SurvivalCurveDisplay.from_target(CHANNING, times=[25, 20], ax=ax)
    assert (display.ax_, display.figure_) == (ax, ax.figure)
    assert_allclose(display.lines_[0].get_xydata(), [[20, 0.466117], [25, 0.196639]], atol=1e-6)
    assert_allclose(display.uncorrected_lines_[0].get_ydata(), [0.658954, 0.397555], atol=1e-6)
    assert_allclose(limits(display.bands_[0], 20), (0.404144, 0.529683), atol=1e-5)
    assert legend(ax) == ["Corrected", "95% pointwise interval", "Uncorrected"]


def test_curves_on_shared_axes_differ_without_colour():
    options = {"confidence_level": None, "uncorrected": False}
    first = SurvivalCurveDisplay.from_target(CHANNING, name="A", **options)
    second = SurvivalCurveDisplay.from_target(y, name="B", ax=first.ax_, **options)
    assert legend(first.ax_) == ["A", "B"]
    assert first.lines_[0].get_linestyle() != second.lines_[0].get_linestyle()
    assert (second.times[0], second.times[-1]) == (0, y["time"].max())


def test_survival_from_an_estimator():
    model, times = DensityRatioRegressor().fit(X, y), [0.5, 1]
    display = SurvivalCurveDisplay.from_estimator(model, X, y, X[:2], times=times, uncorrected=True)
    expected = survival_prediction_interval(model, X, y, X[:2], times)
    assert_allclose([line.get_ydata() for line in display.lines_], expected.estimate)
    assert_allclose(limits(display.bands_[1], 0.5), (expected.low[1, 0], expected.high[1, 0]))
    naive = DensityRatioRegressor(sampling="unbiased").fit(X, y)
    drawn = [line.get_ydata() for line in display.uncorrected_lines_]
    assert_allclose(drawn, naive.predict_survival_function(X[:2], times, True))
    with pytest.raises(ValueError, match="one name for each of 2"):
        SurvivalCurveDisplay.from_estimator(model, X, y, X[:2], names=["Only one"])


def test_one_curve_of_a_model_without_covariates():
    model = LengthBiasedNPMLE().fit(None, CHANNING)
    display = SurvivalCurveDisplay.from_estimator(model, None, CHANNING, times=[20], n_resamples=5)
    assert_allclose(display.estimate, [[0.466117]], atol=1e-6)


def test_mean_residual_life_with_its_band():
    times = [0, 15]
    display = MeanResidualLifeDisplay.from_target(CHANNING, times=times, random_state=0)
    assert_allclose(display.lines_[0].get_ydata(), [19.303218, 7.365714], atol=1e-5)
    band = mean_residual_life_interval(CHANNING, times, simultaneous=True, random_state=0)
    assert_allclose(limits(display.bands_[0], 15), (band.low[1], band.high[1]))
    assert legend(display.ax_) == ["Mean residual life", "95% simultaneous band"]
    bare = MeanResidualLifeDisplay.from_target(CHANNING, times=times, confidence_level=None)
    assert_allclose(bare.estimate, display.estimate)


def test_mean_residual_life_of_typical_rows():
    model = LBProportionalHazards().fit(X, y)
    display = MeanResidualLifeDisplay.from_estimator(model, X, y, n_resamples=19, random_state=0)
    at_onset = [line.get_ydata()[0] for line in display.lines_]
    assert_allclose(at_onset, np.quantile(model.predict(X), [0.1, 0.5, 0.9], method="inverted_cdf"))
    low, high = limits(display.bands_[1], 0)
    assert low < at_onset[1] < high


def test_stationarity_by_hand():
    cohort = make_target(entry=[1, 1, 4], follow_up=[1, 2, 3], event=[1, 1, 0])
    display = StationarityDisplay.from_target(cohort, sample_weight=[2, 1, 1])
    before, after = display.lines_
    assert_allclose(before.get_xydata().T, [[0, 1, 2, 3, 4], [1, 0.25, 0.25, 0.25, 0]])
    assert_allclose(after.get_ydata(), [1, 0.5, 0.25, 0.25, np.nan])
    assert legend(display.ax_) == ["Onset to entry", "Entry to event"]


def test_model_check_by_hand():
    table = cross_val_check(LBProportionalHazards(), X, y).calibration
    residuals, event = np.array([0.5, 1, 2, 9]), np.array([True, False, True, True])
    result = CrossValCheckResult(0.3, {}, table, residuals, event, np.arange(4), np.r_[1, 1, 1, 0])
    first, second, third = ModelCheckDisplay(result).plot().ax_
    assert_allclose(first.collections[0].get_offsets(), [[0, 0.5], [1, -1], [2, -1]])
    assert "p = 0.3" in first.get_title()
    drawn = np.concatenate([line.get_xydata() for line in second.lines[:-1]])
    assert_allclose(drawn, table[["predicted", "observed"]])
    assert_allclose(third.collections[0].get_offsets(), [[np.log(6 / 5), 0.5], [np.log(3), 2]])
    assert all(legend(ax) for ax in (first, second, third))


@pytest.mark.parametrize("n_axes", [1, 3])
def test_model_check_on_given_axes(n_axes):
    figure, ax = plt.subplots(1, n_axes)
    display = ModelCheckDisplay.from_estimator(LBProportionalHazards(), X, y, cv=2, ax=ax)
    assert [panel.figure for panel in display.ax_] == [figure] * 3
    with pytest.raises(ValueError, match="or three"):
        display.plot(display.ax_[:2])


def test_matplotlib_is_not_imported_until_it_is_needed():
    code = "import sys, sklbias, sklbias.plotting; sys.exit('matplotlib' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_without_matplotlib_the_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    with pytest.raises(ImportError, match=r"sklbias\[plot\]"):
        StationarityDisplay.from_target(y)


def test_an_uncorrected_curve_exists_for_a_method_that_needs_length_bias():
    X, y = make_prevalent_cohort(100, model="aft", random_state=0)
    model = LBAcceleratedFailureTime("weighted-rank").fit(X, y)
    options = {"times": [1, 2], "confidence_level": None, "uncorrected": True}
    display = SurvivalCurveDisplay.from_estimator(model, X, y, X[:1], **options)
    plain = LBAcceleratedFailureTime(sampling="unbiased").fit(X, y)
    assert_allclose(display.uncorrected, plain.predict_survival_function(X[:1], [1, 2], True))


def test_a_curve_without_an_interval_still_warns_of_its_sampling():
    with pytest.warns(StationarityWarning):
        SurvivalCurveDisplay.from_target(load_myeloma()[1], confidence_level=None)
