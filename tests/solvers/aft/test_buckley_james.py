import numpy as np
import pytest
from numpy.testing import assert_allclose

from sklbias import LBAcceleratedFailureTime, LengthBiasedNPMLE, make_target
from sklbias.datasets import make_prevalent_cohort
from sklbias.inference import bootstrap
from sklbias.solvers._aft.buckley_james import _PATIENCE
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


def cohort_by_age(seed):
    """Entry at ages 25 to 90, and two lone deaths before that, one with an outlying covariate."""
    rng = np.random.default_rng(seed)
    X = np.c_[rng.lognormal(0, 0.8, 1500), rng.normal(size=1500)]
    time = 85 * rng.weibull(7, 1500) * np.exp(X @ [-0.03, 0.05])
    entry = 90 - 65 * rng.beta(1.5, 3, 1500)
    X, time, entry = (each[entry < time] for each in (X, time, entry))
    X[:2, 0], time[:2], entry[:2] = (15, 1), (12, 16), (11, 15)
    return X, make_target(time=np.minimum(time, entry + 5), event=time < entry + 5, entry=entry)


@pytest.mark.filterwarnings("ignore:.*risk set", "error::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize("seed", [0, 9])
def test_converges_where_lone_events_make_cliffs(seed):
    X, y = cohort_by_age(seed)
    model = LBAcceleratedFailureTime("buckley-james", "left-truncated").fit(X, y)
    assert _PATIENCE < model.n_iter_ < 100
    assert bootstrap(model, X, y, n_resamples=6, random_state=0).n_failed == 0


@pytest.mark.filterwarnings("ignore:.*risk set")
@pytest.mark.parametrize("sampling", ["left-truncated", "unbiased"])
def test_the_log_rank_form_has_nearly_the_same_root(sampling, monkeypatch):
    X, y = make_prevalent_cohort(2000, model="aft", sampling=sampling, random_state=0)
    model = LBAcceleratedFailureTime("buckley-james", sampling)
    expected = model.fit(X, y).coef_
    monkeypatch.setattr("sklbias.solvers._aft.buckley_james._PATIENCE", 1)
    assert_allclose(model.fit(X, y).coef_, expected, atol=0.005)  # a fifth of a standard error
