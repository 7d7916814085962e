"""Intervals through a time when few had entered."""

import warnings

import numpy as np
import pytest

from sklbias import ExtrapolationWarning, LBProportionalHazards, make_target
from sklbias.cohort._validate import as_cohort
from sklbias.diagnostics._sparse_start import sparse_start
from sklbias.inference import (
    cumulative_incidence_interval,
    standardized_survival,
    survival_interval,
    survival_prediction_interval,
)

OPTIONS = {"sampling": "left-truncated"}


def columns(n_scouts=1):
    """A scout is alone from 0 to 2. Then 1,000 enter, and 100 of them die in each unit of time."""
    time = np.r_[np.full(n_scouts, 20.0), 2 + np.arange(1, 1001) / 100]
    entry = np.r_[np.zeros(n_scouts), np.full(1000, 2.0)]
    return {"entry": entry, "time": time, "cause": (time < 10) * (1 + np.arange(len(time)) % 2)}


def doubts(y, weight=None, **options):
    return list(sparse_start(as_cohort(y, "left-truncated", weight), **options))


def test_the_unseen_share_is_that_of_the_rate_that_follows():
    # The first ten deaths take 2 + 99.65 units of exposure: a rate of 0.0984, so one is expected
    # after 10.2 units, at time 2.008. By then 1 - exp(-0.0984 * 2.008) = 18% would have died.
    (found,) = doubts(make_target(**columns()))
    assert "before time 2.008" in found.message
    assert "take 18% off" in found.message


def test_enough_early_entries_or_a_later_origin_leave_no_doubt():
    assert not doubts(make_target(**columns(200)))
    assert not doubts(make_target(**columns()), np.r_[200, np.ones(1000)])
    assert not doubts(make_target(**columns()), given=2)


@pytest.mark.parametrize("name", ["curve", "incidence", "prediction", "standardized"])
def test_every_interval_for_a_step_curve_warns_until_it_is_conditioned(name):
    y, X = make_target(**columns()), np.arange(1001)[:, None] % 2
    model = LBProportionalHazards(**OPTIONS).fit(X, y)
    interval = {
        "curve": lambda **given: survival_interval(y, 5, **OPTIONS, **given),
        "incidence": lambda **given: cumulative_incidence_interval(y, 5, 1, **OPTIONS, **given),
        "prediction": lambda **given: survival_prediction_interval(model, X, y, X[:1], 5, **given),
        "standardized": lambda **given: standardized_survival(model, X, y, 0, [0, 1], 5, **given),
    }[name]
    with pytest.warns(ExtrapolationWarning, match="So few had entered.*given=2"):
        interval()
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        interval(given=2.01)


@pytest.mark.parametrize("shape", [1, 3])
def test_steady_onsets_are_seldom_doubted(shape):
    rng, count = np.random.default_rng(0), 0
    for _ in range(100):
        life = rng.gamma(shape + 1, size=300)
        count += len(doubts(make_target(time=life, entry=life * rng.random(300))))
    assert count <= 3


def test_times_in_another_unit_are_warned_of_though_nobody_is_left():
    y = make_target(time=np.arange(1, 31), cause=[1, 2] * 15)
    with pytest.warns(ExtrapolationWarning, match="365 is far past the end of follow-up, 30"):
        cumulative_incidence_interval(y, [365], 1, sampling="unbiased")
