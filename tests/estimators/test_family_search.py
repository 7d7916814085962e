"""One grid search over every family of models finds the one behind the data."""

import numpy as np
import pytest
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import Pipeline

from sklbias import (
    DensityRatioRegressor,
    LBAcceleratedFailureTime,
    LBProportionalHazards,
    LengthBiasedNPMLE,
    make_target,
)
from sklbias.datasets import make_prevalent_cohort

N_ROWS = 1500
METHODS = ["rank", "weighted-rank", "least-squares", "buckley-james", "lognormal", "weibull"]
GRID = [
    {"model": [LengthBiasedNPMLE(), LBProportionalHazards()]},
    {"model": [DensityRatioRegressor()], "model__link": ["identity", "log"]},
    {"model": [LBAcceleratedFailureTime()], "model__method": METHODS},
]


def from_masses(rng, X, times, masses):
    """Sample under length bias, where each row has the given population masses on `times`."""
    cumulative = np.cumsum(masses * times, axis=1)
    time = times[np.argmax(cumulative > rng.uniform(size=(len(X), 1)) * cumulative[:, -1:], axis=1)]
    entry = time * rng.uniform(size=len(X))
    end = entry + rng.exponential(3 * time.mean(), len(X))
    return X, make_target(time=np.minimum(time, end), event=time <= end, entry=entry)


def clear_case(family):
    """A baseline with two humps, so that no family can pass for another."""
    rng = np.random.default_rng(0)
    if family == "aft":
        return make_prevalent_cohort(N_ROWS, model="aft", errors="uniform", random_state=rng)
    X, times = rng.uniform(-1, 1, (N_ROWS, 1)), np.linspace(0.05, 5, 1000)
    base = (
        np.exp(-8 * (times - 1) ** 2) + 0.3 * np.exp(-2 * (times - 3.5) ** 2) + 0.05 * (times < 1)
    )
    if family == "cox":
        survival = (1 - np.cumsum(base)[:-1] / base.sum()) ** np.exp(2 * X)
        return from_masses(rng, X, times, -np.diff(survival, prepend=1, append=0))
    tilt = {"identity": 2 * times, "log": 3 * np.log(times)}[family]
    return from_masses(rng, X, times, base * np.exp(X * tilt))


def search(X, y):
    result = GridSearchCV(Pipeline([("model", LengthBiasedNPMLE())]), GRID, cv=2, refit=False)
    result.fit(X, y)
    assert np.isfinite(result.cv_results_["mean_test_score"]).all()
    return result


@pytest.mark.parametrize(
    ("family", "expected"),
    [
        ("identity", DensityRatioRegressor),
        ("log", DensityRatioRegressor),
        ("aft", LBAcceleratedFailureTime),
        ("cox", LBProportionalHazards),
    ],
)
def test_the_true_family_wins(family, expected):
    best = search(*clear_case(family)).best_params_
    assert isinstance(best["model"], expected)
    assert best.get("model__link", family) == family


def test_the_null_model_wins_when_the_covariates_are_noise():
    X = np.random.default_rng(1).normal(size=(N_ROWS, 20))
    assert isinstance(search(X, clear_case("cox")[1]).best_params_["model"], LengthBiasedNPMLE)
