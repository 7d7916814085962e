import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import quad

from sklbias.distributions._intervals import HazardTable, RateTable, StepTable
from sklbias.distributions._proportional import ProportionalDistributions

TIMES = np.array([0.5, 1.0, 2.0, 4.0])
HAZARDS = np.array([[0.1, 2.0, 0.01, 0.5], [1.0, 0.2, 0.7, 0.05], [0.3, 0.3, 0.3, 0.3]])
ASKED, START = np.array([3.0, 0.0, 0.5, 1.0, 0.7, 4.0, 9.0]), np.array([0.2, 1.0, 2.5])


def look_up(rows, intervals):
    return HAZARDS[rows, intervals]


def tabulated(kind, compute=look_up):
    return kind(TIMES, HazardTable(compute, HAZARDS.shape), np.arange(3))


@pytest.mark.parametrize(
    "ask",
    [
        lambda each, start: each.survival(ASKED),
        lambda each, start: each.survival_at(start, inclusive=True),
        lambda each, start: each.mean(),
        lambda each, start: each.tail_area(ASKED),
        lambda each, start: each.quantile(np.array([0.1, 0.5, 0.99])),
        lambda each, start: each.quantile_at(start / 3, length_biased=True),
        lambda each, start: each.steps()[1],
        lambda each, start: each.given(start).survival(start[:, None] + ASKED),
        lambda each, start: each.given(start).quantile(np.array([0.1, 0.4, 0.99])),
        lambda each, start: each.given(start).mean(start + 1.2),
        lambda each, start: each.given(start).mean_residual_life(ASKED),
    ],
)
def test_each_row_of_steps_is_a_cox_curve_of_its_own(ask):
    alone = [ProportionalDistributions.from_jumps(TIMES, row, np.zeros(1)) for row in HAZARDS]
    expected = np.concatenate([ask(each, START[[k]]) for k, each in enumerate(alone)])
    assert_allclose(ask(tabulated(StepTable), START), expected, rtol=1e-7, atol=1e-12)


def met(row, start, stop):
    low, high = np.maximum(TIMES, start), np.minimum(np.r_[TIMES[1:], np.inf], stop)
    return HAZARDS[row] @ np.maximum(high - low, 0)


@pytest.mark.parametrize("row", range(3))
def test_rates_give_the_integrals_of_their_hazard(row):
    start = START[row]
    given = pickle.loads(pickle.dumps(tabulated(RateTable))).given(START)

    def area(stop):
        return quad(lambda t: np.exp(-met(row, start, t)), start, stop, points=TIMES)[0]

    assert_allclose(given.cumulative_hazard(ASKED)[row], [met(row, start, t) for t in ASKED])
    assert_allclose(given.hazard(np.array([0.1, 3, 4, 50]))[row], [0, *HAZARDS[row, [2, 2, 3]]])
    assert given.mean()[row] == pytest.approx(start + area(600))
    assert given.mean(START + 2)[row] == pytest.approx(start + area(start + 2))
    levels = np.array([0.01, 0.5, 0.999])
    assert_allclose([met(row, start, t) for t in given.quantile(levels)[row]], -np.log1p(-levels))


@pytest.mark.parametrize("kind", [StepTable, RateTable])
def test_only_the_cells_that_are_asked_about_are_computed_and_once(kind):
    computed = []

    def compute(rows, intervals):
        computed.extend(zip(rows, intervals, strict=True))
        return look_up(rows, intervals)

    predicted = tabulated(kind, compute)
    predicted.given(np.full(3, 1.5)).survival(np.array([2.0]))
    assert len(computed) == 3
    predicted.take(np.array([1])).mean()
    predicted.mean()
    assert len(computed) == len(set(computed)) == HAZARDS.size
