import numpy as np
import pytest
from numpy.testing import assert_allclose

from sklbias import LBAcceleratedFailureTime, LengthBiasedNPMLE, make_target
from sklbias.datasets import make_prevalent_cohort
from tests.cohorts import SAMPLINGS
from tests.solvers.aft.rank_twin import step_root


def slow_equation(coef, X, y, sampling):
    """The unsmoothed equation, from the NPMLE of the rescaled times."""
    scale = np.exp(X @ coef)
    time, entry = y["time"] / scale, 0 * scale if sampling == "unbiased" else y["entry"] / scale
    errors = LengthBiasedNPMLE(sampling).fit(
        None, make_target(time=time, event=y["event"], entry=entry)
    )
    support, masses = errors.unique_times_, errors.probabilities_

    def mean_beyond(times):
        beyond = masses * (support >= times[:, None])
        return beyond @ np.log(support) / beyond.sum(axis=1)

    imputed = np.where(y["event"], np.log(time), mean_beyond(time))
    return (X - X.mean(axis=0)).T @ (imputed - mean_beyond(entry) * (sampling == "left-truncated"))


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("sampling", SAMPLINGS)
def test_agrees_with_the_unsmoothed_equation(sampling):
    X, y = make_prevalent_cohort(400, model="aft", censoring=0.4, sampling=sampling, random_state=0)
    std_error = np.full(2, 0.055)
    exact = step_root(lambda b: slow_equation(b, X, y, sampling), np.array([0.5, -0.5]), std_error)
    found = LBAcceleratedFailureTime("buckley-james", sampling).fit(X, y).coef_
    assert np.all(np.abs(found - exact) < 0.1 * std_error)


def test_without_censoring_it_is_ordinary_least_squares():
    X, y = make_prevalent_cohort(50, model="aft", censoring=0, random_state=0)
    model = LBAcceleratedFailureTime("buckley-james").fit(X, y["time"])
    design = np.column_stack([X, np.ones(50)])
    assert_allclose(model.coef_, np.linalg.lstsq(design, np.log(y["time"]))[0][:2])


@pytest.mark.filterwarnings("ignore:.*risk set")
def test_converges_where_the_usual_iteration_cycles():
    cycled = 0
    for seed in range(4):
        X, y = make_prevalent_cohort(
            30, model="aft", censoring=0.5, sampling="unbiased", random_state=seed
        )
        centered, path = X - X.mean(axis=0), [np.zeros(2)]
        for _ in range(60):
            step = np.linalg.solve(centered.T @ centered, slow_equation(path[-1], X, y, "unbiased"))
            path.append(path[-1] + step)
        cycled += np.ptp(path[-10:], axis=0).max() > 1e-3
        model = LBAcceleratedFailureTime("buckley-james", "unbiased").fit(X, y)
        assert_allclose(model.coef_, np.mean(path[-10:], axis=0), atol=0.05)
    assert cycled
