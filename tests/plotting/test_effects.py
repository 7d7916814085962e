"""Contrasts, drawn."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.pipeline import make_pipeline

from sklbias import Formula, LBProportionalHazards
from sklbias.datasets import make_prevalent_cohort
from sklbias.inference import contrast, pool, summary
from sklbias.plotting import EffectDisplay

ROWS, Y = make_prevalent_cohort(200, model="cox", random_state=0)
X = pd.DataFrame({"cost": np.where(ROWS[:, 0], "$5 to $9", "$0 to $4"), "dose": ROWS[:, 1]})
MODEL = make_pipeline(Formula("cost * cr(dose, df=3)"), LBProportionalHazards()).fit(X, Y)
COSTS = ["$0 to $4", "$5 to $9"]


def test_a_curve_for_each_group_is_the_contrast():
    doses = np.linspace(0.9, -0.9, 7)
    table = contrast(MODEL, X, Y, "dose", doses, reference=0, at={"cost": COSTS})
    display = EffectDisplay.from_contrast(table)
    for line, cost in zip(display.lines_, COSTS, strict=True):
        assert_allclose(line.get_xydata(), np.c_[doses, table.loc[cost, "ratio"]][::-1])
    assert_allclose(display.high.ravel(), table["ratio_high"])
    legend = [text.get_text() for text in display.ax_.get_legend().get_texts()]
    assert legend == [f"cost = {cost}" for cost in COSTS] + ["95% pointwise interval"]
    assert (display.ax_.get_yscale(), display.ax_.get_ylabel()) == ("log", "Hazard ratio")
    bottom, top = display.ax_.get_ylim()
    assert bottom < table["ratio_low"].min() < table["ratio_high"].max() < top


def test_a_continuous_column_is_drawn_against_its_median():
    display = EffectDisplay.from_estimator(MODEL, X, Y, "dose")
    assert display.values[display.estimate[0] == 1].tolist() == [np.sort(X["dose"])[99]]
    assert "at cost = " in display.title


def test_levels_are_points_with_bars():
    display = EffectDisplay.from_estimator(MODEL, X, Y, "cost", at={"dose": 0.5})
    table = contrast(MODEL, X, Y, "cost", COSTS, at={"dose": 0.5})
    assert display.values.tolist() == COSTS
    assert_allclose(display.bands_[0].get_segments()[1][:, 1], table.iloc[1, 3:5])
    assert display.lines_[0].get_linestyle() == "None"
    assert_allclose(EffectDisplay.from_contrast(pool([table, table])).estimate, display.estimate)


def test_times_go_along_the_axis_and_the_reference_is_not_drawn():
    times = np.linspace(0.2, 1, 9)
    display = EffectDisplay.from_estimator(MODEL, X, Y, "cost", times=times)
    assert_allclose(display.lines_[0].get_xdata(), times)
    assert (display.names, display.xlabel) == (["cost = $5 to $9"], "Time from onset")


def test_another_table_is_refused():
    with pytest.raises(ValueError, match="contrast returns"):
        EffectDisplay.from_contrast(summary(MODEL, X, Y))
