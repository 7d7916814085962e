"""Groups, conditions, numbers at risk, and where curves start."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib.colors import to_rgb
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.model_selection import GridSearchCV, ShuffleSplit
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder

from sklbias import (
    LBProportionalHazards,
    LengthBiasedSpline,
    make_target,
    predict_distribution,
)
from sklbias.datasets import load_channing_house, make_prevalent_cohort
from sklbias.inference import standardized_survival, survival_interval, survival_prediction_interval
from sklbias.plotting import MeanResidualLifeDisplay, SurvivalCurveDisplay
from tests.plotting.drawn import legend, limits

TRUNCATED = "left-truncated"
SEX, CHANNING = load_channing_house()
X, y = make_prevalent_cohort(150, model="cox", random_state=0)
AGES = make_target(time=y["time"] + 50, event=y["event"], entry=y["entry"] + 50)
SMALL = make_target(
    entry=[0, 0, 0, 3, 2, 2, 2], time=[1, 4, 6, 8, 3, 5, 7], event=[1, 1, 0, 1, 1, 1, 0]
)
LABELS = list("aaaabbb")
nan = np.nan


def heights(lines):
    return np.array([line.get_ydata() for line in lines])


def test_groups_by_hand():
    display = SurvivalCurveDisplay.from_target(
        SMALL, sampling=TRUNCATED, groups=LABELS, at_risk=[0, 2, 4, 6], uncorrected=True
    )
    assert_array_equal(display.lines_[0].get_xdata(), [0, 1, 2, 3, 4, 5, 7, 8])
    assert_array_equal(display.lines_[1].get_xdata(), [nan, nan, 2, 3, 4, 5, 7, nan])
    a, b = [9, 6, 6, 6, 4, 4, 4, 0], [nan, nan, 9, 6, 6, 3, 3, nan]
    assert_allclose(9 * heights(display.lines_), [a, b])
    assert_allclose(4 * display.uncorrected_lines_[0].get_ydata(), [4, 3, 3, 3, 2, 2, 2, 0])
    written = [[text.get_text() for text in row] for row in display.at_risk_texts_]
    assert written == [["3", "2", "3", "2"], ["0", "3", "2", "1"]]
    assert [text.xy[0] for text in display.at_risk_texts_[1]] == [0, 2, 4, 6]
    assert_array_equal(display.ax_.get_xticks(), [0, 2, 4, 6])


def test_given_and_weights_by_hand():
    options = {"sampling": TRUNCATED, "given": 3.5, "confidence_level": None, "at_risk": [4]}
    display = SurvivalCurveDisplay.from_target(
        SMALL, sample_weight=[1, 4, 1, 1, 1, 1, 1], **options
    )
    expected = [[3.5, 1], [4, 4 / 8], [5, 3 / 8], [8, 0]]
    assert_allclose(display.lines_[0].get_xydata(), expected)
    assert display.at_risk_texts_[0, 0].get_text() == "8"
    assert "alive at 3.5" in display.ax_.get_ylabel()


@pytest.mark.parametrize("sampling", ["length-biased", "prevalent", lambda a: 1 + a, "unbiased"])
def test_each_group_is_drawn_as_if_alone(sampling):
    options = {"sampling": sampling, "given": 0.3, "method": "normal"}
    display = SurvivalCurveDisplay.from_target(y, groups=X[:, 0], **options)
    for group, (line, low) in enumerate(zip(display.lines_, display.low, strict=True)):
        own = y[X[:, 0] == group]
        times = display.times[display.times <= own["time"].max()]
        alone = survival_interval(own, times, **options)
        assert_allclose(line.get_ydata()[: len(times)], alone.estimate, atol=1e-9)
        assert np.isnan(line.get_ydata()[len(times) :]).all()
        fallen = alone.estimate < 1 - 1e-9
        assert_allclose(low[: len(times)][fallen], alone.low[fallen], atol=1e-9)


def test_numbers_at_risk_are_inside_the_figure_and_below_the_axis():
    options = {"sampling": TRUNCATED, "at_risk": True, "confidence_level": None}
    display = SurvivalCurveDisplay.from_target(CHANNING, groups=SEX["sex"], **options)
    men = CHANNING[SEX["sex"] == "Male"]
    expected = [np.sum((men["entry"] < t) & (t <= men["time"])) for t in display.ax_.get_xticks()]
    assert [int(text.get_text()) for text in display.at_risk_texts_[1]] == expected
    SurvivalCurveDisplay.from_target(CHANNING, ax=display.ax_, **options)
    display.figure_.canvas.draw()
    boxes = [text.get_window_extent() for text in [*display.ax_.texts, display.ax_.xaxis.label]]
    assert min(min(box.x0, box.y0) for box in boxes) >= 0
    assert all(box.count_overlaps(boxes) == 1 for box in boxes)


def test_the_interval_has_one_grey_entry_after_all_the_curves():
    options = {"times": [1], "uncorrected": False}
    ax = SurvivalCurveDisplay.from_target(y, name="A", **options).ax_
    SurvivalCurveDisplay.from_target(y, name="B", groups=X[:, 0] > 0, ax=ax, **options)
    ax.legend(loc="lower left")
    assert legend(ax) == ["A", "B: False", "B: True", "95% pointwise interval"]
    *curves, key = ax.get_legend().legend_handles
    assert len(set(key.get_facecolor()[:3])) == 1
    assert [to_rgb(line.get_color()) for line in curves] == [to_rgb(f"C{k}") for k in range(3)]


def test_ordered_categories_keep_their_order():
    bands = pd.cut(pd.Series(X[:, 1]), 3, labels=["low", "middle", "high"])
    display = SurvivalCurveDisplay.from_target(y, groups=bands, confidence_level=None)
    assert legend(display.ax_) == ["low", "middle", "high"]


def test_nothing_is_painted_before_the_first_entry():
    model, first = LBProportionalHazards(TRUNCATED).fit(X, AGES), AGES["entry"].min()
    options = {"sampling": TRUNCATED, "method": "normal"}
    for display in (
        SurvivalCurveDisplay.from_target(AGES, **options),
        SurvivalCurveDisplay.from_target(AGES, times=[0, 30, first, 51], **options),
        SurvivalCurveDisplay.from_estimator(model, X, AGES),
    ):
        assert display.bands_[0].get_paths()[0].vertices[:, 0].min() == first
        assert display.low[0, display.times == first] == 1
        assert display.ax_.get_xlim()[0] > 49
    assert MeanResidualLifeDisplay.from_target(AGES, **options).times[0] == first
    with pytest.raises(ValueError, match="nothing to draw"):
        SurvivalCurveDisplay.from_target(AGES, times=[30], **options)


def test_a_stratum_starts_at_its_own_first_entry():
    late = 50 * X[:, 0]
    ages = make_target(time=y["time"] + late, event=y["event"], entry=y["entry"] + late)
    model = LBProportionalHazards(TRUNCATED, strata=[0]).fit(X, ages)
    display = SurvivalCurveDisplay.from_estimator(model, X, ages, [[0, 0], [1, 0]])
    early, later = (display.times[~np.isnan(curve)] for curve in display.estimate)
    assert early[0] < 1
    assert later[0] > 50


def test_a_large_cohort_gets_normal_limits():
    large = make_prevalent_cohort(15_000, model="cox", random_state=0)[1]
    display = SurvivalCurveDisplay.from_target(large)
    expected = survival_interval(large, display.times, method="normal")
    assert display.method == "normal"
    assert_allclose([display.low[0], display.high[0]], [expected.low, expected.high])
    assert SurvivalCurveDisplay.from_target(large, times=[1]).method == "empirical-likelihood"


@pytest.mark.parametrize("level", [None, 0.95])
def test_a_survey_has_a_smooth_curve(level):
    survey = make_prevalent_cohort(200, follow_up=False, random_state=0)[1]
    display = SurvivalCurveDisplay.from_target(survey, confidence_level=level)
    spline = predict_distribution(LengthBiasedSpline().fit(None, survey), None)
    assert_allclose(heights(display.lines_), spline.survival(display.times))
    assert (display.lines_[0].get_drawstyle(), display.uncorrected) == ("default", None)
    with pytest.raises(ValueError, match="at_risk needs follow-up"):
        SurvivalCurveDisplay.from_target(survey, at_risk=True)


def test_negative_outcomes_have_a_curve():
    display = SurvivalCurveDisplay.from_target(
        [-2, -1, 3, 4], sampling="unbiased", confidence_level=None
    )
    assert_allclose(display.lines_[0].get_xydata().T, [[-2, -1, 3, 4], [0.75, 0.5, 0.25, 0]])


def test_a_given_for_each_row_of_a_search():
    pipeline = make_pipeline(OneHotEncoder(drop="first"), LBProportionalHazards("prevalent"))
    split = ShuffleSplit(1, random_state=0)
    search = GridSearchCV(pipeline, {"lbproportionalhazards__df": [2]}, cv=split).fit(SEX, CHANNING)
    new, times = pd.DataFrame({"sex": ["Female", "Male"]}), [5, 15, 25]
    options = {"times": times, "given": [5, 15]}
    display = SurvivalCurveDisplay.from_estimator(search, SEX, CHANNING, new, **options)
    whole = predict_distribution(search, new)
    women, men = whole.survival(times)
    assert_allclose(heights(display.lines_), [women / women[0], [nan, 1, men[2] / men[1]]])
    interval = survival_prediction_interval(search, SEX, CHANNING, new, **options)
    assert_allclose(limits(display.bands_[1], 25), (interval.low[1, 2], interval.high[1, 2]))
    assert legend(display.ax_)[:2] == ["sex = Female", "sex = Male"]
    lives = MeanResidualLifeDisplay.from_estimator(
        search, SEX, CHANNING, new, confidence_level=None, **options
    )
    assert_allclose(
        heights(lives.lines_), whole.mean_residual_life(times) + np.array([[0, 0, 0], [nan, 0, 0]])
    )


def test_mean_residual_life_of_groups_by_hand():
    with pytest.warns(UserWarning, match="In the group '[ab]': Fewer than 5"):
        display = MeanResidualLifeDisplay.from_target(
            [1, 3, 5, 2, 4, 12], sampling="unbiased", groups=list("aaabbb"), given=2, times=[0, 2]
        )
    assert_allclose(heights(display.lines_), [[nan, 2], [nan, 6]])


def test_standardized_curves_and_their_difference():
    model = LBProportionalHazards().fit(X, y)
    result = standardized_survival(model, X, y, 0, [0, 1], [1, 0.1, 0.5], given=0.2)
    display = SurvivalCurveDisplay.from_standardized(result)
    assert_allclose(heights(display.lines_), np.c_[[nan, nan], result.estimate[:, [2, 0]]])
    assert legend(display.ax_) == ["x0 = 0", "x0 = 1", "95% pointwise interval"]
    change = SurvivalCurveDisplay.from_standardized(result, difference=True)
    assert_allclose(heights(change.lines_), np.diff(display.estimate, axis=0))
    low, high = result.difference.low[1, 0], result.difference.high[1, 0]
    assert_allclose(limits(change.bands_[0], 1), (low, high))
    assert change.ax_.get_ylim()[0] < low < 0
    with pytest.raises(ValueError, match="difference=True"):
        SurvivalCurveDisplay.from_standardized(result.difference)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"groups": X[:, 1]}, "150 labels"),
        ({"groups": [0, 1]}, "groups"),
        ({"groups": X[:, 0], "given": 100}, "In the group '0.0': Nobody was seen to outlive"),
        ({"given": [1, 2]}, "given must be one time"),
        ({"at_risk": np.arange(99)}, "at most 30 times"),
        ({"method": "exact"}, "method"),
        ({"ax": "left", "times": [1]}, "one matplotlib Axes"),
    ],
)
def test_bad_arguments_are_named_and_leave_no_figure(options, message):
    with pytest.raises(ValueError, match=message):
        SurvivalCurveDisplay.from_target(y, **options)
    assert not plt.get_fignums()


@pytest.mark.parametrize("sampling", ["length-biased", "prevalent", TRUNCATED, "unbiased"])
@pytest.mark.parametrize("given", [None, 0.4])
def test_the_band_has_its_width_before_the_first_event(sampling, given):
    options = {"sampling": sampling, "given": given}
    rows, groups = y[:60], X[:60, 0]
    display = SurvivalCurveDisplay.from_target(rows, groups=groups, **options)
    for group, low in enumerate(display.low):
        own = rows[groups == group]
        early = own["time"][own["event"] & (own["time"] > (given or 0))].min() * (1 - 1e-7)
        expected = survival_interval(own, early, **options).low
        assert low[~np.isnan(low)][0] == pytest.approx(expected, abs=1e-4)
        assert expected < 1


def test_numbers_at_risk_may_count_rows_and_not_weights():
    options = {"sampling": TRUNCATED, "confidence_level": None, "weighted_at_risk": False}
    display = SurvivalCurveDisplay.from_target(
        SMALL, sample_weight=[1, 4, 0, 1, 1, 1, 1], at_risk=[4], **options
    )
    assert display.at_risk_texts_[0, 0].get_text() == "4"
    assert display.ax_.texts[0].get_text() == "Number at risk (unweighted)"


def test_standardized_restricted_means_have_their_own_axes():
    model = LBProportionalHazards(TRUNCATED).fit(X, AGES)
    result = standardized_survival(model, X, AGES, 0, [0, 1], [51, 52], quantity="restricted-mean")
    ax = SurvivalCurveDisplay.from_standardized(result).ax_
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("Horizon, from onset", "Restricted mean time")
    assert ax.get_ylim()[1] > result.estimate.max() > 1
