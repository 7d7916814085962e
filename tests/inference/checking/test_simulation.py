import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sklbias import LBAcceleratedFailureTime, LengthBiasedNPMLE, make_target
from sklbias.cohort._validate import as_cohort
from sklbias.datasets import make_prevalent_cohort
from sklbias.inference._checking._simulation import Simulator
from sklbias.solvers._npmle.population import average_survival
from tests.cohorts import SAMPLINGS, tied_cohort


def draw(model, X, y, strata):
    cohort = as_cohort(y, model.sampling)
    simulator = Simulator.of(cohort, model.fit(X, y)._predict_distributions(X), strata, "")
    return simulator.draw(np.random.default_rng(0))[1]


@pytest.mark.parametrize("sampling", SAMPLINGS)
def test_draws_mimic_the_times_entries_and_censoring_of_each_arm(sampling):
    parts = [
        make_prevalent_cohort(4000, model="aft", censoring=share, sampling=sampling, random_state=k)
        for k, share in enumerate([0.1, 0.6])
    ]
    X, y = map(np.concatenate, zip(*parts, strict=True))
    arm = np.arange(8000) // 4000
    new = draw(LBAcceleratedFailureTime(method="lognormal", sampling=sampling), X, y, arm)
    assert_allclose(new.event.reshape(2, -1).mean(axis=1), [0.9, 0.4], atol=0.03)
    for name in set(y.dtype.names) - {"event"}:
        found, expected = (np.quantile(v, [0.25, 0.5, 0.9]) for v in (getattr(new, name), y[name]))
        assert_allclose(found, expected, rtol=0.08)


@pytest.mark.parametrize("sampling", SAMPLINGS)
def test_draws_are_rounded_like_the_cohort(sampling):
    X, y = tied_cohort(300)
    model = LBAcceleratedFailureTime(method="lognormal", sampling=sampling)
    new = draw(model, X, y, np.zeros(300, dtype=int))
    assert new.time.min() > 0
    for column in (new.time, 0 if new.entry is None else new.entry):
        assert_array_equal(column % 0.25, 0)


def test_mass_beyond_the_last_time_is_censored():
    y = make_target(time=np.tile([1, 2, 3], 1000), event=np.tile([1, 1, 0], 1000))
    new = draw(LengthBiasedNPMLE("unbiased"), np.zeros((3000, 1)), y, np.zeros(3000, dtype=int))
    assert_array_equal(new.event, new.time < 3)


@pytest.mark.parametrize("sampling", SAMPLINGS)
def test_average_of_the_true_curves_is_that_of_the_population(sampling):
    X, y, truth = make_prevalent_cohort(
        20_000, model="aft", coef=[1], sampling=sampling, random_state=0, return_truth=True
    )
    times = np.linspace(0.5, 4, 8)
    cohort = as_cohort(y, sampling)
    found = average_survival(cohort, times, truth.survival(X, times), truth.mean(X))
    assert_allclose(found, truth.survival([[0], [1]], times).mean(axis=0), atol=0.02)
