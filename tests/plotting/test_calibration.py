import warnings

import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import binomtest
from sklearn.base import clone

from sklbias import ExtrapolationWarning, LBProportionalHazards, make_target, predict_distribution
from sklbias.datasets import make_prevalent_cohort
from sklbias.plotting import CalibrationDisplay, ModelCheckDisplay
from tests.plotting.drawn import legend

X, Y = make_prevalent_cohort(400, model="cox", coef=(1, -1), random_state=0)
MODEL = LBProportionalHazards(method="spline").fit(X[:200], Y[:200])


def test_groups_by_hand():
    """Without censoring the limits are exact binomial ones. With it, the risk is 1 - 3/4 * 1/2."""
    follow_up = [1, 5, 5, 5, 1, 2, 3, 5, 5, 5]
    y = make_target(entry=np.arange(10), follow_up=follow_up, event=[1, 1, 0, 0, 1, 0, 1, 0, 0, 0])
    display = CalibrationDisplay.from_predictions(y, [0.8] * 4 + [0.3] * 4 + [0.9] * 2, 4)
    assert_allclose(display.lines_[0].get_xydata(), [[0.1, 0], [0.2, 1 / 4], [0.7, 5 / 8]])
    exact = [binomtest(0, 2).proportion_ci(), binomtest(1, 4).proportion_ci()]
    assert_allclose(np.c_[display.low[0, :2], display.high[0, :2]], exact)
    assert legend(display.ax_) == ["Within 4", "Perfect calibration"]


def test_a_cause_has_aalen_and_johansens_risk():
    y = make_target(time=[1, 2, 3, 4, 5], cause=["a", None, "b", "a", "b"])
    display = CalibrationDisplay.from_predictions(y, [0.5] * 5, 4, cause="a")
    assert display.observed[0, 0] == pytest.approx(1 / 5 + 4 / 5 * 2 / 3 * 1 / 2)


def test_a_model_is_drawn_as_its_predictions_are():
    entry, horizons = Y["entry"][200:], [0.2, 0.5]
    survival = predict_distribution(MODEL, X[200:], given=entry).survival(entry[:, None] + horizons)
    first = CalibrationDisplay.from_estimator(MODEL, X[200:], Y[200:], horizons, n_bins=4, name="A")
    options = {"n_bins": 4, "confidence_level": None, "ax": first.ax_}
    second = CalibrationDisplay.from_predictions(Y[200:], survival, horizons, **options)
    assert_allclose([first.predicted, first.observed], [second.predicted, second.observed])
    assert_allclose(first.predicted.mean(axis=1), 1 - survival.mean(axis=0))
    assert (len(first.bars_), second.low) == (2, None)
    assert legend(first.ax_)[1:] == [
        "A, within 0.5",
        "Within 0.2",
        "Within 0.5",
        "Perfect calibration",
    ]


def test_a_group_that_is_not_followed_to_the_horizon_is_left_out():
    y = make_target(time=[1, 1, 1, 9], event=[1, 0, 1, 0])
    with pytest.raises(ValueError, match="n_bins"):
        CalibrationDisplay.from_predictions(y, [0.2, 0.2, 0.6, 0.6], 5, n_bins=0)
    assert not plt.get_fignums()
    with pytest.warns(ExtrapolationWarning, match="In 1 of the groups"):
        display = CalibrationDisplay.from_predictions(y, [0.2, 0.2, 0.6, 0.6], 5, n_bins=2)
    assert_allclose(display.observed, [[0.5, np.nan]])


@pytest.mark.parametrize(
    ("model", "rows", "warns"),
    [
        (MODEL, slice(200, None), True),
        (MODEL, slice(200), False),
        (clone(MODEL), slice(200), False),
    ],
)
def test_the_model_check_says_when_it_refits_to_rows_meant_as_external(model, rows, warns):
    with warnings.catch_warnings(record=True, action="always") as caught:
        ModelCheckDisplay.from_estimator(model, X[rows], Y[rows], cv=2)
    assert any("use CalibrationDisplay" in str(each.message) for each in caught) == warns
