"""Whether a cohort's times come in steps."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from sklbias.cohort._validate import as_cohort


def cohort_of(time, weight=None):
    return as_cohort(np.asarray(time, dtype=float), "unbiased", weight)


def whole_times(n, mean):
    return np.ceil(np.random.default_rng(0).exponential(mean, n))


@pytest.mark.parametrize("unit", [1, 1 / 12, 1 / 365.25, 1e6])
@pytest.mark.parametrize(("n", "mean"), [(25, 4), (2000, 5), (300, 1000)])
@pytest.mark.parametrize("shift", [0, 0.013, 0.5, -0.3])
def test_one_stray_row_leaves_the_step(unit, n, mean, shift):
    time = whole_times(n, mean)
    for row in (0, time.argmin(), time.argmax()):
        moved = time + shift * (np.arange(n) == row)
        cohort = cohort_of(moved * unit)
        assert cohort.step == pytest.approx(unit)
        assert_allclose(cohort.lattice.unrounded(np.array([2, 2.7]) * unit), 2.5 * unit)


def test_strays_may_outnumber_the_steps_but_not_be_a_real_share():
    time, noise = whole_times(20_000, 3), np.random.default_rng(1).random(20_000)
    assert cohort_of(time + noise * (np.arange(20_000) < 100)).step == 1
    assert cohort_of(time + noise * (np.arange(20_000) < 2000)).step == 0


def test_times_rounded_to_zero_may_be_given_part_of_a_step():
    assert cohort_of(np.maximum(whole_times(500, 3) - 1, 0.5)).step == 1


def test_exact_times_have_no_step_though_most_end_with_the_study():
    time = np.random.default_rng(0).exponential(size=5000)
    assert cohort_of(time).step == cohort_of(time[:3]).step == cohort_of([1, 1, 2]).step == 0
    assert cohort_of(np.minimum(time, 0.005)).step == 0
    assert cohort_of(np.minimum(np.ceil(time * 50_000), 360)).step == 1


def test_rows_without_weight_have_no_say():
    assert cohort_of([1, 2, 3, 4, 2.2, 3.7], [1, 1, 1, 1, 0, 0]).step == 1


def test_a_part_keeps_the_step_of_the_whole_and_new_times_do_not():
    cohort = cohort_of(np.arange(1, 31))
    even = cohort.time % 2 == 0
    assert cohort.take(even).step == cohort.with_weight(even * 1.0).step == 1
    assert cohort.take(even).under(cohort.sampling).take(np.array([0, 0])).step == 1
    assert replace(cohort, time=cohort.time * 3).step == 3


def test_durations_in_steps():
    lattice, durations, weight = cohort_of(np.arange(1, 31)).lattice, np.arange(40.0), np.ones(40)
    assert lattice.divides(durations + 0.2 * (durations == 7), weight)
    assert not lattice.divides(durations / 2, weight)
