from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from sklbias import make_target
from sklbias.cohort._validate import as_cohort
from sklbias.solvers._censoring.curve import exposure, fit_censoring, through_exposure
from tests.cohorts import tied_cohort
from tests.solvers.differences import by_weight

# Follow-ups 2+, 1, 4+, 2, 3: the curve falls to 3/4 at 2, where the event is still at risk, and to
# 0 at 4.
BY_HAND = make_target(time=[3, 2, 6, 5, 3], entry=[1, 1, 2, 3, 0], event=[0, 1, 0, 1, 1])


def weighted_cohort(seed, groups=None):
    weight = np.random.default_rng(seed).uniform(0.5, 2, 40)
    return as_cohort(tied_cohort(seed=seed)[1], "length-biased", weight, groups)


def test_curve_by_hand():
    cohort = as_cohort(BY_HAND, "length-biased")
    curve = fit_censoring(cohort, "")
    assert_allclose(curve.cdf(np.array([0, 1.9, 2, 3, 4])), [0, 0, 0.25, 0.25, 1])
    assert_allclose(exposure(cohort, ""), [2.75, 2, 3.5, 3.5, 2.75])


def test_follow_up_quantiles_by_hand():
    curve = fit_censoring(as_cohort(BY_HAND, "length-biased"), "")
    times, levels = np.array([3.0, 6.0]), np.array([0.2, 0.8])
    of_events = list(curve.follow_up_quantiles(times, True, levels))
    assert_allclose(of_events, [[0.55, 0.7], [2 + 0.2 / 0.75, 2 + 0.8 / 0.75]])
    assert_allclose(list(curve.follow_up_quantiles(times, False, levels)), [[2, 2], [2, 4]])


def test_without_censoring_the_area_is_the_time_and_needs_no_entry():
    assert_allclose(exposure(as_cohort([3.0, 1.0], "length-biased"), ""), [3, 1])


def test_each_group_has_its_own_curve():
    groups = np.arange(40) % 3
    cohort = weighted_cohort(0, groups)
    for group in range(3):
        alone = replace(cohort.take(groups == group), groups=None)
        assert_allclose(exposure(cohort, "")[groups == group], exposure(alone, ""))


@pytest.mark.parametrize("seed", range(3))
def test_area_influence_is_the_derivative_in_the_weights(seed):
    cohort, rng = weighted_cohort(seed), np.random.default_rng(seed)
    times, slopes = np.r_[0, 0.25, 50, rng.uniform(0, 3, 7)], rng.normal(size=(10, 2))
    expected = by_weight(lambda c: fit_censoring(c, "").integral(times) @ slopes, cohort)
    found = fit_censoring(cohort, "").area_influence(times)(slopes)
    assert_allclose(found, expected, atol=1e-7)


def test_exposure_influence_is_the_derivative_in_the_weights():
    cohort, slopes = weighted_cohort(1, np.arange(40) % 2), np.linspace(-1, 2, 80).reshape(40, 2)
    expected = by_weight(lambda c: exposure(c, "") @ slopes, cohort)
    assert_allclose(through_exposure(cohort, np.arange(40))(slopes), expected, atol=1e-7)


@pytest.mark.parametrize("cohort", [weighted_cohort(0), as_cohort(BY_HAND, "length-biased")])
def test_curve_influence_is_the_derivative_in_the_weights(cohort):
    alive = fit_censoring(cohort, "").survival > 0
    on_survival, on_jumps = np.random.default_rng(0).normal(size=(2, len(alive), 2))
    on_survival[~alive] = on_jumps[0] = 0

    def function(cohort):
        survival = fit_censoring(cohort, "").survival
        return (
            np.log(survival[alive]) @ on_survival[alive] + np.log(-np.diff(survival)) @ on_jumps[1:]
        )

    found = fit_censoring(cohort, "").influence(on_survival, on_jumps)
    assert_allclose(found, by_weight(function, cohort), atol=1e-7)
