"""The displays that check a model or a sampling."""

from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose

from sklbias import LBAcceleratedFailureTime, LBProportionalHazards, make_target
from sklbias.datasets import make_prevalent_cohort
from sklbias.inference import survival_interval
from sklbias.model_selection import cross_val_check
from sklbias.plotting import GoodnessOfFitDisplay, ModelCheckDisplay, StationarityDisplay
from tests.plotting.drawn import legend, limits

X, y = make_prevalent_cohort(400, model="cox", coef=(0.5, 1.5), random_state=0)


@pytest.fixture(scope="module")
def sound():
    return cross_val_check(LBProportionalHazards(), X, y)


@pytest.mark.parametrize("given", [None, 0.4])
@pytest.mark.parametrize(
    ("sampling", "incident"),
    [("length-biased", 0), ("trend", 0.3), ("left-truncated", 0), ("unbiased", 0)],
)
def test_fitted_curves_are_those_of_each_groups_population(sampling, incident, given):
    """The plain average of a length-biased group's curves is too high by 0.1."""
    design = {"model": "cox", "coef": (0.5, 1.5), "sampling": sampling, "incident": incident}
    X, y = make_prevalent_cohort(6000, random_state=0, **design)
    model, times = LBProportionalHazards(sampling, method="spline").fit(X, y), np.array([0.6, 1.2])
    display = GoodnessOfFitDisplay.from_estimator(
        model, X, y, groups=X[:, 0], times=times, given=given, method="normal"
    )
    for group, line in enumerate(display.fitted_lines_):
        risks = np.exp(0.5 * group + 1.5 * np.linspace(-1, 1, 2001))
        start, *truth = np.exp(-np.outer(np.r_[given or 0, times] ** 2, risks)).mean(axis=1)
        assert_allclose(line.get_ydata(), truth / start, atol=0.025)
        own = survival_interval(
            y[X[:, 0] == group], times, sampling=sampling, given=given, method="normal"
        )
        assert_allclose(display.lines_[group].get_ydata(), own.estimate, atol=1e-7)
        assert_allclose(limits(display.bands_[group], 0.6), (own.low[0], own.high[0]), atol=1e-7)


def test_a_wrong_model_leaves_the_interval():
    model = LBAcceleratedFailureTime("weibull").fit(X[:, :1], y)
    display = GoodnessOfFitDisplay.from_estimator(model, X[:, :1], y, groups=X[:, 1] > 0, times=[1])
    assert display.fitted[0] < display.low[0]
    assert display.fitted[1] > display.high[1]


def test_groups_of_risk_on_their_own_axes():
    model, axes = LBProportionalHazards().fit(X, y), plt.subplots(2, 2)[1]
    display = GoodnessOfFitDisplay.from_estimator(model, X, y, times=[0.7], ax=axes)
    assert [line.axes for line in display.fitted_lines_] == list(axes.flat)
    assert [ax.get_title() for ax in axes.flat][::3] == ["Group 1 (shortest)", "Group 4 (longest)"]
    assert (np.diff([line.get_ydata()[0] for line in display.fitted_lines_]) > 0).all()
    with pytest.raises(ValueError, match="one for each of 4 groups"):
        display.plot(axes[0])
    assert legend(display.plot().ax_)[4:] == ["95% pointwise interval", "Nonparametric", "Model"]


def test_panels_share_one_range_of_times():
    model, axes = LBProportionalHazards().fit(X, y), plt.subplots(2)[1]
    GoodnessOfFitDisplay.from_estimator(model, X, y, groups=X[:, 1] > 0, method="normal", ax=axes)
    assert axes[0].get_xlim() == axes[1].get_xlim()


def test_the_component_that_failed_is_drawn():
    bent = np.c_[X[:, 0], 30 ** X[:, 1]]
    display = ModelCheckDisplay.from_estimator(LBProportionalHazards(), bent, y)
    ax, table = display.ax_[0], display.result.components
    assert (ax.get_title(), ax.get_xlabel()) == ("Fails on covariates (p < 0.001)", "x1")
    rows = table[table["series"] == "x1"]
    assert_allclose(ax.lines[0].get_ydata(), rows["observed"] / rows["expected"])
    assert_allclose(np.array(ax.collections[0].get_segments())[:, :, 1], rows[["low", "high"]])


def test_any_component_can_be_asked_for(sound):
    assert ModelCheckDisplay(sound).plot().component_ == "residuals"
    ax = ModelCheckDisplay(sound).plot(component="time").ax_[0]
    assert ax.get_title().startswith("Check of time")
    assert legend(ax) == ["Lower risk", "Higher risk", "A correct model"]
    rows = sound.components.query("series == 'higher risk'")
    assert_allclose(ax.lines[1].get_ydata(), rows["ratio"])
    with pytest.raises(ValueError, match="component"):
        ModelCheckDisplay(sound).plot(component="entry")


def test_calibration_has_error_bars(sound):
    ax = ModelCheckDisplay(sound).plot().ax_[1]
    bars = np.concatenate([bars.get_segments() for bars in ax.collections])
    assert_allclose(bars[:, 0, 0], sound.calibration["predicted"])
    assert_allclose(bars[:, :, 1], sound.calibration_limits[["low", "high"]])


def test_one_outlier_squashes_nothing(sound):
    row = np.arange(len(y)) == np.argmax(sound.event)
    spoilt = replace(
        sound,
        residuals=np.where(row, 500, sound.residuals),
        predicted_time=np.where(row, 1e6, sound.predicted_time),
    )
    residuals, _, quantiles = ModelCheckDisplay(spoilt).plot().ax_
    assert residuals.get_xlim()[1] < 2 * sound.predicted_time.max()
    assert residuals.get_ylim()[0] > -5
    assert quantiles.get_ylim()[1] < 12
    assert "1 off the scale" in legend(quantiles)


def test_stationarity_leaves_out_incident_rows():
    mixed = make_target(
        entry=[1, 1, 4, 0], follow_up=[1, 2, 3, 9], event=[1, 1, 0, 1], incident=[0, 0, 0, 1]
    )
    display = StationarityDisplay.from_target(mixed, sample_weight=[2, 1, 1, 5])
    assert_allclose(display.lines_[0].get_xydata().T, [[0, 1, 2, 3, 4], [1, 0.25, 0.25, 0.25, 0]])
    assert_allclose(display.lines_[1].get_ydata(), [1, 0.5, 0.25, 0.25, np.nan])
    assert "Without 5 incident" in display.ax_.get_legend().get_title().get_text()


@pytest.mark.parametrize(
    ("design", "message"),
    [({"follow_up": False}, "follow-up"), ({"incident": 1}, "prevalent rows")],
)
def test_stationarity_says_what_it_needs(design, message):
    with pytest.raises(ValueError, match=f"StationarityDisplay needs {message}"):
        StationarityDisplay.from_target(make_prevalent_cohort(50, random_state=0, **design)[1])
