"""Cohorts whose follow-up ends early, or whose risk set empties, get honest answers."""

import numpy as np
import pytest
from scipy import stats

from sklbias import LBProportionalHazards, make_target
from sklbias.datasets import load_channing_house
from sklbias.inference import (
    goodness_of_fit_test,
    mean_interval,
    quantile_interval,
    survival_interval,
    treatment_effect,
)
from sklbias.metrics import brier_score
from sklbias.model_selection import cross_val_check


def ended_at_twelve(mean, seed, n=4000):
    time = np.random.default_rng(seed).exponential(mean, n)
    return make_target(time=np.minimum(time, 12), event=time <= 12)


@pytest.mark.parametrize("mean", [10, 15])
def test_both_arms_are_restricted_to_the_treated_arm_s_last_time(mean):
    arms = ended_at_twelve(mean, 0), ended_at_twelve(10, 1)
    both_outlive = stats.expon.sf(12, scale=[mean, 10]).prod()
    truths = {
        "mean": mean * stats.expon.cdf(12 / mean) - 10 * stats.expon.cdf(1.2),
        "superiority": mean / (mean + 10) * (1 - both_outlive) + both_outlive / 2,
    }
    for effect, truth in truths.items():
        with pytest.warns(UserWarning, match="outlives its last time, 12"):
            result = treatment_effect(*arms, effect=effect, sampling="unbiased")
        assert result.low < truth < result.high
        assert result.high - result.low < {"mean": 0.4, "superiority": 0.03}[effect]


def test_the_bootstrap_does_not_bound_a_quantile_past_the_end_of_follow_up():
    y = ended_at_twelve(10, 0, 300)
    with pytest.warns(UserWarning, match="1 of the 2 estimates"):
        result = quantile_interval(
            y, [0.3, 0.8], sampling="unbiased", method="bootstrap", n_resamples=39, random_state=0
        )
    assert result.high[0] < 12
    assert result.high[1] == np.inf


def test_a_cohort_with_no_events_is_warned_of():
    with pytest.warns(UserWarning, match="no events"):
        mean_interval(make_target(time=np.arange(1.0, 20), event=np.zeros(19)))


def test_a_risk_set_that_empties_within_a_group_is_named():
    """At Channing House the first two men died before the third moved in."""
    X, y = load_channing_house(origin=0)
    male, model = (X == "Male").to_numpy(), LBProportionalHazards("left-truncated")
    for check in (
        lambda: goodness_of_fit_test(model.fit(male, y), male, y, n_resamples=3, random_state=0),
        lambda: cross_val_check(model, male, y),
        lambda: brier_score(y[male[:, 0]], [0.5, 0.5], [75, 80], sampling="left-truncated"),
    ):
        with pytest.warns(UserWarning, match=r"empty after time 65\.08.*later origin"):
            check()


def test_requests_that_are_far_too_large_are_refused():
    X, y = load_channing_house()
    male = X == "Male"
    with pytest.raises(ValueError, match="limit of 4 GiB"):
        mean_interval(y, method="bootstrap", n_resamples=10**10)
    with pytest.raises(ValueError, match="at most 100,000 intervals"):
        survival_interval(y, np.linspace(0, 30, 10**6))
    with pytest.raises(ValueError, match="limit of 4 GiB"):
        brier_score(np.ones(100_000), np.ones(100_000), np.arange(100_000))
    with pytest.raises(ValueError, match="445 labels"):
        goodness_of_fit_test(LBProportionalHazards().fit(male, y), male, y, groups=np.arange(445))
