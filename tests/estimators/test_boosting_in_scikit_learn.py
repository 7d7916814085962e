"""Boosted and penalised models among scikit-learn's tools and ours."""

import numpy as np
import pandas as pd
import pytest
from sklearn.inspection import partial_dependence, permutation_importance
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.pipeline import Pipeline
from sklearn.utils.estimator_checks import estimator_checks_generator, parametrize_with_checks

from sklbias import (
    DensityRatioRegressor,
    LBAcceleratedFailureTime,
    LBGradientBoosting,
    LBProportionalHazards,
    inference,
)
from sklbias.datasets import make_prevalent_cohort
from sklbias.model_selection import cross_val_check
from tests.estimators.test_boosting import one_thread  # noqa: F401

NET = {"alpha": 0.05, "l1_ratio": 0.5}
X, Y = make_prevalent_cohort(300, model="cox", coef=(1, -1.5, 0), random_state=0)
FRAME = pd.DataFrame({"site": np.where(X[:, 0], "north", "south"), "dose": X[:, 1], "c": X[:, 2]})
FRAME.loc[::7, "c"] = np.nan


def boosting():
    return LBGradientBoosting(max_iter=15, learning_rate=0.3, random_state=0)


@pytest.fixture(scope="module")
def model():
    return boosting().fit(FRAME, Y)


# The checks fit to a few tied numbers, which need not determine a baseline.
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@parametrize_with_checks(
    [
        LBGradientBoosting(max_iter=5),
        LBProportionalHazards(**NET),
        LBAcceleratedFailureTime("lognormal", **NET),
        DensityRatioRegressor(**NET),
    ]
)
def test_estimator_checks(estimator, check):
    check(estimator)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize(
    "estimator", [LBProportionalHazards, LBAcceleratedFailureTime, DensityRatioRegressor]
)
def test_penalised_splines_pass_the_checks_with_degenerate_data(estimator):
    """The other checks reach only code that the estimators above share, and are slow."""
    hard = ("not_overwritten", "equivalence_on_dense", "fit2d")
    for model, check in estimator_checks_generator(estimator(method="spline", **NET)):
        if any(name in check.func.__name__ for name in hard):
            check(model)


def test_trees_win_a_search_when_the_effect_is_not_linear():
    folded = np.c_[X[:, 0], np.sign(X[:, 2]) * (X[:, 1] + 1)]
    grid = {"model": [LBProportionalHazards(), LBProportionalHazards(**NET), boosting()]}
    folds = KFold(3, shuffle=True, random_state=0)
    search = GridSearchCV(Pipeline([("model", boosting())]), grid, cv=folds).fit(folded, Y)
    assert search.best_index_ == 2


def test_inspection_explains_the_trees(model):
    found = permutation_importance(model, FRAME, Y, n_repeats=2, random_state=0).importances_mean
    assert found[2] < 0.5 * found[:2].min()
    means = partial_dependence(model, FRAME, ["dose"], grid_resolution=3)["average"][0]
    assert np.all(np.diff(means) > 0)
    sites = partial_dependence(model, FRAME, ["site"], categorical_features=["site"])
    assert sites["average"][0][0] < sites["average"][0][1]


def test_the_trees_are_checked_out_of_fold():
    assert cross_val_check(boosting(), FRAME, Y, cv=3).pvalue > 0.01


def test_the_trees_are_bootstrapped(model):
    def contrast(fitted):
        return np.diff(fitted.predict(FRAME.iloc[[1, 1]].assign(site=["north", "south"])))

    draws = inference.bootstrap(model, FRAME, Y, statistic=contrast, n_resamples=5, random_state=0)
    assert draws.low > 0 and draws.high > draws.low


def test_the_trees_are_standardized(model):
    result = inference.standardized_survival(
        model, FRAME, Y, "site", ["north", "south"], [1.0], n_resamples=5, random_state=0
    )
    assert result.difference.low[1, 0] > 0


@pytest.mark.parametrize("function", [inference.summary, inference.bootstrap])
def test_what_needs_coefficients_says_that_trees_have_none(model, function):
    assert not hasattr(model, "coef_")
    with pytest.raises((ValueError, TypeError), match="no coefficients"):
        function(model, FRAME, Y)
