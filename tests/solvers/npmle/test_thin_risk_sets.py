"""A thin or broken risk set is warned of when it changes the answer, and only then."""

import re

import numpy as np
import pytest
from numpy.testing import assert_allclose

from sklbias import (
    DensityRatioRegressor,
    LBProportionalHazards,
    LengthBiasedNPMLE,
    LengthBiasedSpline,
    make_target,
    predict_distribution,
)
from sklbias.cohort._validate import as_cohort
from sklbias.datasets import make_prevalent_cohort
from sklbias.inference import mean_residual_life_interval, survival_interval
from sklbias.solvers._npmle.product_limit import survivors

pytestmark = pytest.mark.filterwarnings("error")


def elderly(*early):
    """200 who enter between 60 and 80, after some early rows of (entry, time, event)."""
    rng = np.random.default_rng(0)
    entry = rng.uniform(60, 80, 200)
    rows = np.vstack([*early, np.c_[entry, entry + rng.gamma(2, 5, 200), np.ones(200)]])
    return make_target(entry=rows[:, 0], time=rows[:, 1], event=rows[:, 2])


@pytest.mark.parametrize("sampling", ["left-truncated", "prevalent"])
def test_one_death_among_two_is_named_with_a_condition_that_mends_it(sampling):
    y = elderly((50, 51, 1), (50.5, 75, 1))
    with pytest.warns(UserWarning, match="but for 2 of 202 subjects at time 51,") as caught:
        LengthBiasedNPMLE(sampling).fit(None, y)
    given = float(re.search(r"given=([\d.]+)", str(caught[0].message))[1])
    assert 60 < given < 65
    assert survival_interval(y, 70, given=given, sampling=sampling).low > 0.4
    assert mean_residual_life_interval(y, given, sampling=sampling).low > 5


@pytest.mark.filterwarnings("ignore:.*outlives the last")
@pytest.mark.parametrize(
    "model",
    [
        LengthBiasedSpline("prevalent"),
        LBProportionalHazards("left-truncated", method="spline"),
        DensityRatioRegressor(sampling="prevalent"),
    ],
    ids=repr,
)
def test_every_model_names_an_early_death_that_pulls_its_curve_down(model):
    X = np.random.default_rng(1).normal(size=(201, 1))
    without = predict_distribution(model.fit(X[1:], elderly()), [[0.0]], given=65).quantile()
    with pytest.warns(UserWarning, match=r"of which 1 had the event.*given=6\d"):
        model.fit(X, elderly((30, 31, 1)))
    assert_allclose(predict_distribution(model, [[0.0]], given=65).quantile(), without, atol=1)


def test_a_fall_to_zero_is_named_only_for_times_after_it():
    y = elderly((50, 51, 1))
    survival_interval(y, 50.5, sampling="left-truncated")
    with pytest.warns(UserWarning, match="empty after time 51, .* from 1 to 0 .*given="):
        survival_interval(y, 70, sampling="left-truncated")


def test_a_gap_counts_by_the_events_that_it_would_have_held():
    LengthBiasedNPMLE("left-truncated").fit(None, elderly((59, 59.9, 0)))
    with pytest.warns(UserWarning, match="empty after time 21, .*assumes no events in the gap"):
        LengthBiasedNPMLE("left-truncated").fit(None, elderly((20, 21, 0)))


def test_a_late_entrant_after_the_curve_has_ended_changes_nothing():
    LengthBiasedNPMLE("left-truncated").fit(None, elderly((150, 151, 1)))


def test_sound_cohorts_are_left_in_peace():
    for seed in range(20):
        _, y = make_prevalent_cohort(400, censoring=0.5, random_state=seed)
        LengthBiasedNPMLE("left-truncated").fit(None, y)


def test_a_time_so_short_that_it_stands_for_half_the_population_is_named():
    time = np.r_[1e-2, np.random.default_rng(0).gamma(5, 1, 300)]
    with pytest.warns(UserWarning, match="at time 0.01: .*given="):
        LengthBiasedNPMLE().fit(None, time)


def test_residual_life_is_predicted_past_a_fall_to_zero():
    y = make_target(entry=[0, 5, 5, 5, 5, 5], time=[1, 12, 14, 16, 18, 20])
    with pytest.warns(UserWarning, match="given=5 "):
        model = LengthBiasedNPMLE("left-truncated").fit(None, y)
    assert_allclose(model.predict_mean_residual_life(None, [10, 15]), [[6, 3]])


def test_a_huge_late_weight_does_not_swamp_the_early_risk_sets():
    y = make_target(entry=[0, 0, 0, 5], time=[1, 2, 6, 7])
    cohort = as_cohort(y, "left-truncated", [0.1, 0.2, 0.3, 1e20])
    assert_allclose(survivors(cohort), [0.5, 0.3, 1e20, 0])
