"""Times outside the data, limits at the end of the support, and tiny samples."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from sklbias import StationarityWarning, make_target
from sklbias.datasets import load_channing_house
from sklbias.inference import (
    mean_interval,
    mean_residual_life_interval,
    quantile_interval,
    survival_interval,
)
from tests.cohorts import SAMPLINGS

TEN = np.arange(1.0, 11)
# The chance that a subject falls on the observed side, if ten doing so is only just plausible.
ALL_TEN = np.exp(-stats.chi2.ppf(0.95, 1) / 20)


def test_unbiased_survival_outside_the_events_has_the_binomial_limit():
    result = survival_interval(TEN, [-1, 0, 0.5, 10, 20], sampling="unbiased")
    assert_allclose(result.low, [1, 1, ALL_TEN, 0, 0], rtol=1e-7)
    assert_allclose(result.high, [1, 1, 1, 1 - ALL_TEN, 1 - ALL_TEN], rtol=1e-7)


def test_length_biased_survival_outside_the_events_undoes_the_bias_of_that_limit():
    result = survival_interval(TEN, [0, 0.5, 20])
    seen, early, late = ALL_TEN * np.mean(1 / TEN), (1 - ALL_TEN) / 0.5, (1 - ALL_TEN) / 20
    # The ten masses may also tilt, which widens the limits a little further.
    assert result.low[0] == 1
    assert 0.9 * seen / (seen + early) < result.low[1] < seen / (seen + early)
    assert late / (seen + late) < result.high[2] < 1.1 * late / (seen + late)


def test_survival_past_the_end_of_follow_up_may_fall_to_zero():
    y = make_target(time=np.minimum(TEN, 7), event=TEN < 7)
    result = survival_interval(y, [6.5, 7, 8], sampling="unbiased")
    assert result.low[0] == pytest.approx(result.low[1])
    assert result.low[1] > 0.1
    assert result.low[2] == 0
    assert result.high[2] == pytest.approx(result.high[1])


def test_survival_before_anyone_has_entered_is_unknown():
    y = make_target(time=TEN + 2, entry=np.full(10, 2.0))
    result = survival_interval(y, [1, 2.5], sampling="left-truncated", null_value=0.0)
    assert_allclose(result.low, [0, ALL_TEN], rtol=1e-7)
    assert_allclose(result.pvalue, [1, 0])


@pytest.mark.parametrize("sampling", SAMPLINGS)
def test_residual_life_at_the_end_of_the_data_is_unbounded(sampling):
    y = make_target(time=TEN, entry=TEN[::-1] * TEN / 11 * (TEN < 10))
    with pytest.warns(UserWarning, match="Fewer than 5 subjects .* time 8.5"):
        result = mean_residual_life_interval(y, [8.5, 9.5, 10, 12], sampling=sampling)
    assert 0.5 < result.low[0] < result.high[0] < 1.5
    assert_allclose(result.estimate[1:], [0.5, 0, 0])
    assert (result.low[1:] == 0).all()
    assert np.isinf(result.high[1:]).all()


def test_residual_life_before_the_first_time_is_the_mean_less_that_time():
    mean, residual = mean_interval(TEN), mean_residual_life_interval(TEN, 0.5)
    assert_allclose([residual.low, residual.high], [mean.low - 0.5, mean.high - 0.5], rtol=1e-7)


@pytest.mark.filterwarnings("ignore:Fewer than", "error::RuntimeWarning")
def test_residual_life_with_all_its_mass_on_the_last_time_can_still_be_lower():
    # Only censored rows are left, so the estimate is at its bound, up to rounding error.
    y = make_target(time=30 + TEN / 7, event=TEN == 4)
    result = mean_residual_life_interval(y, 30 + np.linspace(4.1, 8.9, 9) / 7)
    assert np.all(result.low < 0.9 * result.estimate)


def test_extreme_quantiles_reach_the_ends_of_the_support():
    result = quantile_interval(TEN, [0.05, 0.95], sampling="unbiased")
    assert (result.low[0], result.high[1]) == (0, np.inf)


@pytest.mark.parametrize("time", [[3.0], [3.0, 3.0]])
def test_one_distinct_time_does_not_bound_the_mean(time):
    with pytest.warns(UserWarning, match="counts as only"):
        result = mean_interval(time)
    assert (result.estimate, result.low, result.high) == (3, 0, np.inf)


def test_a_bootstrap_that_cannot_vary_gives_way_to_the_likelihood():
    options = {"sampling": "unbiased", "method": "bootstrap", "n_resamples": 50, "random_state": 0}
    with pytest.warns(UserWarning, match="1 of the 2 estimates are the same in every resample"):
        result = survival_interval(TEN, [0.5, 5], **options)
    assert result.low[0] == pytest.approx(ALL_TEN)


def test_too_few_resamples_for_the_level_are_pointed_out():
    with pytest.warns(UserWarning, match="n_resamples=20 is too few"):
        mean_interval(TEN, sampling="unbiased", method="bootstrap", n_resamples=20, random_state=0)


def test_a_cohort_that_is_not_length_biased_is_pointed_out():
    with pytest.warns(StationarityWarning):
        mean_interval(load_channing_house(origin=0)[1])


@pytest.mark.filterwarnings("ignore::UserWarning", "error::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize("sampling", SAMPLINGS)
@pytest.mark.parametrize("seed", range(15))
def test_awkward_cohorts_get_ordered_limits_that_agree_with_the_p_value(seed, sampling):
    rng = np.random.default_rng(seed)
    n = [1, 2, 3, 6, 15][seed % 5]
    time = np.ceil(rng.gamma(2, size=n) * 3) / 3
    event = rng.random(n) < [0, 0.5, 1][seed % 3]
    y = make_target(time=time, event=event, entry=time * rng.random(n))
    options = {"sampling": sampling, "sample_weight": rng.choice([0.3, 1, 1000]) * np.ones(n)}
    times = [time.min() / 2, time.min(), np.median(time), time.max()]
    for null, result in [
        (time.max(), mean_interval(y, null_value=time.max(), **options)),
        (1 - 1e-9, survival_interval(y, times, null_value=1 - 1e-9, **options)),
        (0.4, mean_residual_life_interval(y, times, null_value=0.4, **options)),
        (1.1, quantile_interval(y, [0.1, 0.5], null_value=1.1, **options)),
    ]:
        assert np.all((result.low <= result.estimate) & (result.estimate <= result.high))
        inside = (result.low <= null) & (null <= result.high)
        assert np.all(inside == (result.pvalue > 0.05))
