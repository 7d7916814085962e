import numpy as np
import pytest
from numpy.testing import assert_allclose

from sklbias import LBCompetingRisks, LBProportionalHazards, make_target, predict_distribution
from sklbias.datasets import make_competing_cohort
from sklbias.inference import IncidenceResult, cumulative_incidence_interval, risk_table
from sklbias.plotting import CumulativeIncidenceDisplay

X, Y = make_competing_cohort(300, random_state=0)
TIMES = [0.4, 0.8]


@pytest.mark.parametrize("sampling", ["left-truncated", "length-biased"])
def test_each_group_has_its_own_interval_and_numbers_at_risk(sampling):
    options = {"sampling": sampling, "given": 0.2}
    display = CumulativeIncidenceDisplay.from_target(
        Y, times=TIMES, groups=np.where(X[:, 0], "b", "a"), at_risk=TIMES, **options
    )
    assert display.names == ["a: cause 1", "a: cause 2", "b: cause 1", "b: cause 2"]
    result = cumulative_incidence_interval(Y[X[:, 0] == 1], TIMES, 1, **options)
    assert isinstance(result, IncidenceResult)
    assert_allclose(display.lines_[2].get_ydata(), result.estimate)
    assert_allclose([display.low[2], display.high[2]], [result.low, result.high])
    assert_allclose(display.at_risk.loc["b"], risk_table(Y[X[:, 0] == 1], TIMES)["at_risk"])


def test_a_group_without_the_cause_is_drawn_at_zero():
    y = make_target(time=[1, 2, 3, 4, 5, 6], cause=["$a$", "_b", "$a$", "_b", "_b", None])
    display = CumulativeIncidenceDisplay.from_target(
        y, "$a$", sampling="unbiased", groups=[0, 0, 0, 1, 1, 1], times=[3.5]
    )
    assert_allclose(display.estimate, [[2 / 3], [0]])
    legend = CumulativeIncidenceDisplay.from_target(
        y, sampling="unbiased", stacked=True
    ).ax_.legend_
    assert [text.get_text() for text in legend.get_texts()] == ["_b", "$a$"]


@pytest.mark.parametrize("sampling", ["left-truncated", "length-biased"])
def test_a_model_by_row_and_stacked(sampling):
    model = LBCompetingRisks(sampling).fit(X, Y)
    predicted = predict_distribution(model, X[:2], given=0.2)
    options = {"times": TIMES, "given": 0.2}
    display = CumulativeIncidenceDisplay.from_estimator(model, X, Y, X[:2], cause=2, **options)
    assert_allclose(display.estimate, predicted.cumulative_incidence(TIMES, 2))
    assert ((display.low < display.estimate) & (display.estimate < display.high)).all()
    display = CumulativeIncidenceDisplay.from_estimator(model, X, Y, X[:1], stacked=True, **options)
    assert_allclose(display.lines_[-1].get_ydata(), 1 - predicted.survival(TIMES)[0])


def test_errors():
    with pytest.raises(ValueError, match="causes of one group"):
        CumulativeIncidenceDisplay.from_target(Y, groups=X[:, 0], stacked=True)
    with pytest.raises(ValueError, match="cause="):
        CumulativeIncidenceDisplay.from_target(Y[["event", "time", "entry"]])
    with pytest.raises(ValueError, match="LBCompetingRisks"):
        CumulativeIncidenceDisplay.from_estimator(LBProportionalHazards().fit(X, Y), X, Y)
