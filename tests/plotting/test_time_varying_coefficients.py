"""A forest plot of a fit whose hazard ratios change with time."""

import numpy as np
import pandas as pd
import pytest

from sklbias import LBProportionalHazards
from sklbias.datasets import make_prevalent_cohort
from sklbias.inference import summary
from sklbias.plotting import CoefficientDisplay


def test_only_the_average_is_drawn_unless_a_term_in_time_is_named():
    X, y = make_prevalent_cohort(300, model="cox", coef=(1, -1), random_state=0)
    X = pd.DataFrame(X, columns=["a", "b"])
    model = LBProportionalHazards("left-truncated", time_varying="a").fit(X, y)
    table = summary(model, X, y, exponentiate=True)
    for display in (
        CoefficientDisplay.from_estimator(model, X, y),
        CoefficientDisplay.from_estimator(model, X, y, confidence_level=None),
        CoefficientDisplay.from_summary(table),
    ):
        assert display.names == ["a (averaged over time)", "b"]
        assert display.estimate == pytest.approx(np.exp(model.coef_))
    assert CoefficientDisplay.from_summary(table, features="a:time[1]").names == ["a:time[1]"]


def test_a_column_that_only_looks_like_a_term_in_time_is_drawn():
    table = pd.DataFrame({"coef": [1.0, 2.0]}, ["dose:time[1]", "age"])
    assert CoefficientDisplay.from_summary(table).names == ["dose:time[1]", "age"]
