"""The one-sample intervals against reference values, slow twins and hand calculations."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from sklbias import LengthBiasedNPMLE, make_target
from sklbias.datasets import load_channing_house, make_prevalent_cohort
from sklbias.inference import (
    mean_interval,
    mean_residual_life_interval,
    quantile_interval,
    survival_interval,
)
from tests.cohorts import SAMPLINGS, tied_cohort
from tests.inference.empirical.empirical_twins import (
    chi_squared,
    constrained_deviance,
    owen_deviance,
    shariati_deviance,
)

pytestmark = pytest.mark.filterwarnings("ignore::sklbias.StationarityWarning")

THRESHOLD = stats.chi2.ppf(0.95, 1)
FUNCTIONS = {
    "mean": lambda y, unit=1, **options: mean_interval(y, **options),
    "quantile": lambda y, unit=1, **options: quantile_interval(y, 0.4, **options),
    "survival": lambda y, unit=1, **options: survival_interval(y, 1.25 * unit, **options),
    "residual": lambda y, unit=1, **options: mean_residual_life_interval(y, 1.0 * unit, **options),
}
each_sampling = pytest.mark.parametrize("sampling", SAMPLINGS)
each_function = pytest.mark.parametrize("name", FUNCTIONS)


def numbers(result):
    return np.array([result.estimate, result.low, result.high])


def test_channing_house_matches_an_independent_calculation():
    _, y = load_channing_house()
    assert_allclose(numbers(mean_interval(y)), [19.303218, 18.121808, 20.193465], atol=2e-6)
    residual = mean_residual_life_interval(y, 15)
    assert_allclose(numbers(residual), [7.365714, 6.769632, 8.010612], atol=2e-6)
    assert_allclose(numbers(survival_interval(y, 20)), [0.466117, 0.404144, 0.529683], atol=2e-6)


@each_sampling
@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("name", ["mean", "survival", "residual"])
def test_deviances_match_a_general_optimiser(name, seed, sampling):
    _, y = tied_cohort(seed=seed, censoring=0.2 * seed)
    last, support = y["time"].max(), np.unique(y["time"])
    if sampling != "length-biased":
        # A point just past the last time holds the mass beyond it.
        own_time = [1.25] if name == "survival" else []
        support = np.unique([*y["time"][y["event"]], *own_time, last + 1e-10])
    contrast = {
        "mean": lambda value: support - value,
        "survival": lambda value: (support > 1.25) - value,
        "residual": lambda value: (support - 1 - value) * (support > 1),
    }[name]
    result = FUNCTIONS[name](y, sampling=sampling)
    for limit in (result.low, result.high):
        twin = constrained_deviance(y, sampling, support, contrast(limit))
        assert twin == pytest.approx(THRESHOLD, abs=1e-4)
    far = result.low - 0.7 * (result.estimate - result.low)
    pvalue = FUNCTIONS[name](y, sampling=sampling, null_value=far).pvalue
    twin = constrained_deviance(y, sampling, support, contrast(far))
    assert chi_squared(pvalue) == pytest.approx(twin, abs=1e-4)


def test_uncensored_limits_solve_shariatis_closed_form():
    time = np.random.default_rng(0).gamma(3, size=60)
    result = mean_residual_life_interval(time, 2.0)
    for limit in (result.low, result.high):
        eta = (1 - (2 + limit) / time) * (time > 2)
        assert owen_deviance(eta) == pytest.approx(THRESHOLD, abs=1e-5)


def test_censored_limits_solve_shariatis_em_algorithm():
    _, y = make_prevalent_cohort(30, model="aft", censoring=0.3, random_state=1)
    result = mean_residual_life_interval(y, 1.0)
    for limit in (result.low, result.high):
        assert shariati_deviance(y, 1.0, limit) == pytest.approx(THRESHOLD, abs=1e-3)


def test_a_cohort_with_no_events_moves_its_mass_between_censored_times():
    time = np.array([13, 17, 17.5, 19.5, 21, 21.5, 21.5, 23, 25, 25])
    y = make_target(time=time, event=np.zeros(10), entry=time / 2)
    support = np.unique(time)
    low = survival_interval(y, 22.0).low
    twin = constrained_deviance(y, "length-biased", support, (support > 22) - low)
    assert twin == pytest.approx(THRESHOLD, abs=1e-4)


def test_a_risk_set_that_empties_still_lets_the_mean_rise():
    time, entry = np.array([1.0, 2, 3, 4, 5, 6, 7]), np.array([0, 0, 2.5, 2.5, 2.5, 2.5, 2.5])
    y = make_target(time=time, entry=entry)
    with pytest.warns(UserWarning, match="risk set is empty"):
        result = mean_interval(y, sampling="left-truncated")
    assert result.estimate == 1.5
    # The hazards after the gap are fitted separately from the curve's height there.
    # The supremum, which no masses attain, gives each side of the gap equal masses.
    least_loss = 2 * np.log(2) + 5 * np.log(5)
    twin = constrained_deviance(y, "left-truncated", time, time - result.high, least_loss)
    assert twin == pytest.approx(THRESHOLD, abs=1e-3)


def test_uncensored_unbiased_survival_is_the_binomial_likelihood_ratio():
    result = survival_interval(np.arange(1.0, 21), 6.5, sampling="unbiased")
    for limit in (result.low, result.high):
        fall = stats.binom.logpmf(14, 20, 0.7) - stats.binom.logpmf(14, 20, limit)
        assert 2 * fall == pytest.approx(THRESHOLD, abs=1e-5)


def test_uncensored_unbiased_median_lies_between_order_statistics():
    # 2 k log(k / 10) + 2 (20 - k) log((20 - k) / 10) is 5.23 at k = 5 and 3.29 at k = 6.
    result = quantile_interval(np.arange(1.0, 21), 0.5, sampling="unbiased", null_value=5.5)
    assert_array_equal(numbers(result), [10, 6, 15])
    assert chi_squared(result.pvalue) == pytest.approx(10 * np.log(0.5) + 30 * np.log(1.5))


@each_sampling
@pytest.mark.parametrize("q", [0.25, 0.5, 0.8])
def test_quantile_limits_are_where_the_survival_interval_crosses_the_level(q, sampling):
    _, y = make_prevalent_cohort(60, model="aft", sampling=sampling, random_state=3)
    times = np.unique(y["time"])
    curve = survival_interval(y, (times[:-1] + times[1:]) / 2, sampling=sampling)
    result = quantile_interval(y, q, sampling=sampling)
    assert result.low == times[np.flatnonzero(curve.low > 1 - q)[-1] + 1]
    assert result.high == times[np.flatnonzero(curve.high < 1 - q)[0]]


@each_sampling
def test_estimates_are_those_of_the_npmle(sampling):
    _, y = tied_cohort()
    model, times = LengthBiasedNPMLE(sampling).fit(None, y), [1.5, 0.0, 0.75]
    assert mean_interval(y, sampling=sampling).estimate == pytest.approx(model.mean_)
    assert_array_equal(
        survival_interval(y, times, sampling=sampling).estimate,
        model.predict_survival_function(None, times, return_array=True)[0],
    )
    assert_array_equal(
        mean_residual_life_interval(y, times, sampling=sampling).estimate,
        model.predict_mean_residual_life(None, times)[0],
    )
    assert_array_equal(
        quantile_interval(y, [0.7, 0.2], sampling=sampling).estimate,
        model.predict_quantile(None, [0.7, 0.2])[0],
    )


@each_sampling
@each_function
def test_weights_are_repeated_rows_in_any_order(name, sampling):
    _, y = tied_cohort()
    rng = np.random.default_rng(0)
    weight = rng.integers(0, 4, len(y))
    weight[np.argmax(y["time"])] = 1
    weighted = FUNCTIONS[name](y, sampling=sampling, sample_weight=weight)
    repeated = FUNCTIONS[name](rng.permutation(np.repeat(y, weight)), sampling=sampling)
    assert_allclose(numbers(weighted), numbers(repeated), rtol=1e-7)


@each_sampling
@each_function
@pytest.mark.parametrize("unit", [1e-6, 365.25, 1e9 / 7])
def test_the_unit_of_time_changes_nothing(name, sampling, unit):
    _, y = tied_cohort()
    scaled = make_target(time=y["time"] * unit, event=y["event"], entry=y["entry"] * unit)
    factor = 1 if name == "survival" else unit
    before = FUNCTIONS[name](y, sampling=sampling, null_value=0.75)
    after = FUNCTIONS[name](scaled, unit, sampling=sampling, null_value=0.75 * factor)
    assert_allclose(numbers(after) / factor, numbers(before), rtol=1e-7)
    assert after.pvalue == pytest.approx(before.pvalue, rel=1e-5)


@each_sampling
@pytest.mark.parametrize("name", ["mean", "survival", "residual"])
def test_a_limit_has_the_p_value_of_its_level(name, sampling):
    _, y = tied_cohort()
    result = FUNCTIONS[name](y, sampling=sampling, confidence_level=0.8)
    for value, expected in zip(numbers(result), [1, 0.2, 0.2], strict=True):
        pvalue = FUNCTIONS[name](y, sampling=sampling, null_value=value).pvalue
        assert pvalue == pytest.approx(expected, abs=1e-6)
    assert FUNCTIONS[name](y, sampling=sampling, null_value=1e3).pvalue == 0


@pytest.mark.parametrize(
    ("name", "sampling"), list(zip(FUNCTIONS, [*SAMPLINGS, "length-biased"], strict=True))
)
def test_the_bootstrap_agrees_with_the_likelihood_in_a_large_cohort(name, sampling):
    _, y = make_prevalent_cohort(800, model="aft", sampling=sampling, random_state=0)
    options = {"sampling": sampling, "confidence_level": 0.8}
    likelihood = FUNCTIONS[name](y, **options)
    bootstrap = FUNCTIONS[name](
        y,
        method="bootstrap",
        n_resamples=199,
        random_state=0,
        null_value=likelihood.high,
        **options,
    )
    assert (likelihood.method, bootstrap.method) == ("empirical-likelihood", "bootstrap")
    # A 10% point of 199 draws has a standard error of a twentieth of the interval's length.
    assert_allclose(numbers(bootstrap), numbers(likelihood), atol=np.ptp(numbers(likelihood)) / 4)
    assert 0.05 < bootstrap.pvalue < 0.5


def test_the_bootstrap_repeats_with_its_seed():
    _, y = tied_cohort()
    first, again, other = (
        numbers(mean_interval(y, method="bootstrap", n_resamples=40, random_state=seed))
        for seed in (0, 0, 1)
    )
    assert_array_equal(first, again)
    assert first[1] != other[1]


def test_scalars_give_scalars_and_arrays_give_arrays():
    _, y = tied_cohort()
    one = survival_interval(y, 1.0, null_value=0.5)
    several = survival_interval(y, [2.0, 1.0], null_value=[0.1, 0.5])
    assert all(type(x) is float for x in (one.estimate, one.low, one.high, one.pvalue))
    assert (several.low[1], several.pvalue[1]) == (one.low, one.pvalue)
    assert survival_interval(y, [1.0]).low.shape == (1,)
    assert "pvalue" not in repr(mean_interval(y))
    assert repr(several).splitlines()[1].startswith("    estimate=[0.")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda y: mean_interval(y, method="wald"), "method must be one of"),
        (lambda y: mean_interval(y, confidence_level=95), "confidence_level"),
        (lambda y: mean_interval(y, null_value=[1, 2]), "null_value must be one number"),
        (lambda y: mean_interval(y, null_value=np.nan), "null_value"),
        (lambda y: mean_interval([-1.0, 2.0], sampling="unbiased"), "times of 0 or more"),
        (lambda y: quantile_interval(y, [0.5, 1]), "strictly between 0 and 1"),
        (lambda y: survival_interval(y, [np.nan]), "times"),
        (lambda y: survival_interval(y, 1, simultaneous="yes"), "True or False"),
        (lambda y: survival_interval(y, np.arange(3000), simultaneous=True), "at most 2,000"),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises(ValueError, match=message):
        call(tied_cohort()[1])
