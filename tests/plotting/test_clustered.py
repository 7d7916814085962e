"""Copies of a row that share a cluster must not narrow what a display draws."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from sklbias import LBProportionalHazards, plotting
from sklbias.datasets import make_prevalent_cohort

X, y = make_prevalent_cohort(150, model="cox", random_state=0)
ONCE, THRICE = np.arange(150), np.arange(150).repeat(3)
TIMES = np.quantile(y["time"], [0.3, 0.5])


def curves(display, **options):
    return lambda rows: display.from_target(
        y[rows], times=TIMES, groups=X[rows, 0], clusters=rows, **options
    )


def fit(rows):
    data = X[rows], y[rows]
    return plotting.GoodnessOfFitDisplay.from_estimator(
        LBProportionalHazards().fit(*data), *data, times=TIMES, groups=X[rows, 0], clusters=rows
    )


def onsets(rows):
    return plotting.OnsetRateDisplay.from_target(
        y[rows], sampling="trend", times=TIMES, clusters=rows
    )


@pytest.mark.parametrize(
    "draw",
    [
        curves(plotting.SurvivalCurveDisplay),
        curves(plotting.MeanResidualLifeDisplay, simultaneous=False),
        curves(plotting.HazardDisplay),
        fit,
        onsets,
    ],
    ids=["survival", "residual life", "hazard", "fit", "onsets"],
)
def test_intervals(draw):
    once, thrice = draw(ONCE), draw(THRICE)
    # Taken as independent, the copies would give 0.58. A spline's flexibility goes by the rows.
    ratios = np.log(thrice.high / thrice.low) / np.log(once.high / once.low)
    assert 0.8 < ratios.min() <= ratios.max() < 1.5


def test_binned_entries_have_the_limits_of_their_clusters():
    bins = onsets(THRICE).entries
    assert (bins["high"] / bins["rate"] > 1 + 1.96 / np.sqrt(bins["count"] / 3)).all()


def test_the_rank_test():
    clustered = plotting.StationarityDisplay.from_target(y[THRICE], clusters=THRICE)
    assert_allclose(clustered.pvalue, plotting.StationarityDisplay.from_target(y).pvalue)
