"""Ties are those of the whole days behind the data, in any unit and precision."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sklbias import make_target
from sklbias.cohort._validate import as_cohort, as_times
from sklbias.numerics._ties import count_up_to, search_in_runs, tie_groups


def ranks(values):
    return np.unique(values, return_inverse=True)[1]


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("unit", [1, 10, 365.25, 30.44, np.pi * 1e7, 1 / 86400.7])
@pytest.mark.parametrize(("n", "longest"), [(300, 40), (12, 20000), (2000, 20000)])
@pytest.mark.parametrize("given", ["time", "follow_up", "sum", "difference"])
def test_ties_survive_sums_and_differences(dtype, unit, n, longest, given):
    entry, follow_up = np.random.default_rng(0).integers([[1], [0]], longest, (2, n))
    entry[1], follow_up[1], follow_up[2], follow_up[3] = follow_up[0], entry[0], entry[0], 0
    time = entry + follow_up
    a, v, t = ((days / unit).astype(dtype) for days in (entry, follow_up, time))
    columns = {
        "time": {"time": t},
        "follow_up": {"follow_up": v},
        "sum": {"time": a + v},
        "difference": {"follow_up": t - a},
    }
    cohort = as_cohort(make_target(entry=a, **columns[given]), "left-truncated")

    assert_allclose(cohort.time, time / unit, rtol=5e-7)
    assert_array_equal(cohort.time_index, ranks(time))
    assert_array_equal(cohort.informative, follow_up > 0)
    assert_array_equal(cohort.first_at_risk, np.searchsorted(np.unique(time), entry, "right"))
    pooled = np.r_[cohort.time - cohort.entry, cohort.entry]
    assert_array_equal(
        tie_groups(pooled, np.tile(cohort.time, 2))[1], ranks(np.r_[follow_up, entry])
    )


def test_float32_decimals_become_the_decimals_that_were_meant():
    time, entry = [0.3, 12.7, 0.1], [0.1, 0.3, 0.1]
    clean = make_target(time=time, entry=entry)
    assert_array_equal(make_target(time=np.float32(time), entry=np.float32(entry)), clean)
    assert_array_equal(make_target(time=time, entry=np.float32(entry)), clean)
    assert as_times(np.float32(time)).tolist() == time


def test_continuous_float32_values_are_not_moved():
    time = np.random.default_rng(0).lognormal(sigma=3, size=500).astype(np.float32)
    assert_array_equal(make_target(time=time)["time"], time)


@pytest.mark.parametrize("entry", [0.1 + 0.2, np.float32(0.3), float(np.float32(0.3))])
def test_an_entry_past_its_time_by_rounding_is_on_it(entry):
    assert float(entry) > 0.3
    assert make_target(time=[0.3], entry=np.array([entry]))["entry"] == 0.3


def test_a_duration_below_zero_by_rounding_is_zero():
    below = np.array([0.3 - (0.1 + 0.2)])
    assert make_target(entry=[0.3], follow_up=below)["time"] == 0.3
    assert make_target(entry=below, time=[0.3])["entry"] == 0
    assert below < 0


def test_close_but_distinct_times_stay_distinct():
    grid, index = tie_groups(np.array([1e9 + 1, 1e9, 0.1 + 0.2, 0.3]))
    assert index.tolist() == [2, 1, 0, 0]
    assert count_up_to(grid, np.array([0.1 + 0.2, 1e9])).tolist() == [1, 2]
    assert count_up_to(grid, np.array([0.1 + 0.2, 1e9]), strictly=True).tolist() == [0, 1]


@pytest.mark.parametrize("side", ["left", "right"])
@pytest.mark.parametrize("is_sorted", [True, False])
def test_a_search_in_runs_is_a_plain_search(side, is_sorted):
    rng = np.random.default_rng(0)
    grid = np.sort(rng.integers(500, size=3000)) * 1.0
    values = np.r_[-np.inf, rng.integers(-5, 505, 9000), np.inf, np.nan]
    values = np.sort(values) if is_sorted else values
    assert_array_equal(search_in_runs(grid, values, side), np.searchsorted(grid, values, side))
