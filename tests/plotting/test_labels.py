"""The user's words are drawn as typed, wherever they appear."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib.backends.backend_agg import RendererAgg

from sklbias import LBProportionalHazards
from sklbias.datasets import make_prevalent_cohort
from sklbias.plotting import (
    CoefficientDisplay,
    GoodnessOfFitDisplay,
    ModelCheckDisplay,
    SurvivalCurveDisplay,
)
from tests.plotting.drawn import legend

X, Y = make_prevalent_cohort(100, model="cox", random_state=0)
QUICK = {"confidence_level": None}


@pytest.fixture
def painted(monkeypatch):
    """Gives the strings that a figure hands to the renderer as plain text."""

    def paint(figure):
        seen = []

        def record(self, gc, x, y, text, prop, angle, ismath=False, mtext=None):
            seen.extend([] if ismath else [text.lstrip("\N{ZERO WIDTH SPACE}")])

        monkeypatch.setattr(RendererAgg, "draw_text", record)
        figure.canvas.draw()
        return seen

    return paint


@pytest.mark.parametrize("label", ["_other", "$25,000 to $49,999", "$50k_to_$75k", r"<a \$b"])
def test_a_group_in_the_legend_and_beside_its_numbers(label, painted):
    groups = np.where(X[:, 0], label, "rest")
    display = SurvivalCurveDisplay.from_target(Y, groups=groups, at_risk=True, **QUICK)
    assert legend(display.ax_) == [label, "rest"]
    assert painted(display.figure_).count(label) == 2
    display.ax_.legend()
    assert painted(display.figure_).count(label) == 2


def test_ticks_titles_and_axes(painted):
    label = "_$50k_to_$75k"
    frame = pd.DataFrame({label: X[:, 1]})
    model, groups = LBProportionalHazards().fit(frame, Y), np.where(X[:, 0], label, "rest")
    panels = plt.subplots(1, 2)[1]
    for display in (
        CoefficientDisplay.from_estimator(model, frame, Y),
        GoodnessOfFitDisplay.from_estimator(model, frame, Y, groups=groups, ax=panels, **QUICK),
        ModelCheckDisplay.from_estimator(model, frame, Y, cv=2, component="covariates"),
    ):
        assert label in painted(display.figure_)


def test_the_users_own_mathematics_stays_mathematics(painted):
    ax = plt.subplots()[1]
    ax.plot([0, 1], label=r"$e^{-t}$")
    SurvivalCurveDisplay.from_target(Y, ax=ax, **QUICK).ax_.set_xlabel("$t$")
    assert not [text for text in painted(ax.figure) if "$" in text]
