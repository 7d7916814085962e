import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from sklearn import config_context
from sklearn.base import clone
from sklearn.compose import make_column_transformer
from sklearn.inspection import partial_dependence, permutation_importance
from sklearn.model_selection import (
    GridSearchCV,
    KFold,
    RandomizedSearchCV,
    cross_val_score,
    cross_validate,
    learning_curve,
)
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

from sklbias import (
    DensityRatioRegressor,
    LBAcceleratedFailureTime,
    LBProportionalHazards,
    LengthBiasedNPMLE,
)
from sklbias.datasets import make_prevalent_cohort
from sklbias.metrics import concordance_score, log_likelihood_score, neg_integrated_brier_score
from tests.estimators.models import CLASSES, REGRESSORS, SPLINES

X, Y = make_prevalent_cohort(150, model="aft", coef=(0.0, 0.8), random_state=0)
FRAME = pd.DataFrame({"sex": np.where(X[:, 0], "M", "F"), "dose": X[:, 1]})


# The checks fit to noise, often with more columns than rows, where the warning is right.
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@parametrize_with_checks([each() for each in CLASSES + SPLINES])
def test_estimator_checks(estimator, check):
    check(estimator)


def pipeline(estimator):
    encoder = OneHotEncoder(drop="first", sparse_output=False)
    columns = make_column_transformer((encoder, ["sex"]), (StandardScaler(), ["dose"]))
    return Pipeline([("columns", columns), ("model", estimator)]).set_output(transform="pandas")


@pytest.mark.parametrize("estimator", CLASSES)
def test_a_pipeline_on_a_data_frame_equals_the_bare_estimator(estimator):
    model, bare = pipeline(estimator()).fit(FRAME, Y), estimator().fit(X, Y)
    assert list(model[-1].feature_names_in_) == ["onehotencoder__sex_M", "standardscaler__dose"]
    assert not model._predict_risk_score
    for name in ("predict_survival_function", "predict_cumulative_hazard_function"):
        ours = getattr(model, name)(FRAME[:3], times=[1, 2], return_array=True)
        assert_allclose(ours, getattr(bare, name)(X[:3], [1, 2], True), atol=1e-6)
    scores = cross_val_score(model, FRAME, Y, cv=2, n_jobs=2)
    assert_allclose(scores, cross_val_score(bare, X, Y, cv=2), atol=1e-6)


def test_a_search_with_several_scorers_ranges_over_estimators():
    scoring = {
        "likelihood": log_likelihood_score,
        "concordance": concordance_score,
        "brier": neg_integrated_brier_score,
    }
    grid = {"model": [each() for each in CLASSES]}
    search = GridSearchCV(pipeline(LengthBiasedNPMLE()), grid, scoring=scoring, refit=False, cv=3)
    results = search.fit(FRAME, Y).cv_results_
    for name in scoring:
        assert results[f"rank_test_{name}"][0] == 4  # the null model loses


def test_a_randomized_search_in_parallel_with_a_callable_link():
    grid = {"link": [lambda times: np.log1p(times), 0.5], "alpha": stats.loguniform(0.01, 1)}
    search = RandomizedSearchCV(DensityRatioRegressor(), grid, n_iter=4, cv=2, random_state=0)
    parallel = clone(search).set_params(n_jobs=2).fit(X, Y).cv_results_["mean_test_score"]
    assert_allclose(parallel, search.fit(X, Y).cv_results_["mean_test_score"])


@pytest.mark.parametrize("estimator", CLASSES)
def test_metadata_is_routed(estimator):
    metadata = {"sample_weight": np.arange(150) % 3 + 1}
    if estimator in (LBAcceleratedFailureTime, LBProportionalHazards):
        metadata["censoring_groups"] = FRAME["sex"].to_numpy()
    with config_context(enable_metadata_routing=True):
        model = estimator().set_fit_request(**dict.fromkeys(metadata, True))
        model = make_pipeline(model.set_score_request(sample_weight=True))
        score = cross_validate(model, X, Y, cv=KFold(2), params=metadata)["test_score"][0]
    direct = estimator().fit(X[75:], Y[75:], **{key: each[75:] for key, each in metadata.items()})
    assert score == pytest.approx(direct.score(X[:75], Y[:75], metadata["sample_weight"][:75]))


@pytest.mark.parametrize("estimator", REGRESSORS)
def test_inspection_finds_the_feature_that_matters(estimator):
    model = pipeline(estimator()).fit(FRAME, Y)
    importance = permutation_importance(model, FRAME, Y, n_repeats=2, random_state=0)
    assert importance.importances_mean[1] > 5 * abs(importance.importances_mean[0])
    means = partial_dependence(model, FRAME, ["dose"], grid_resolution=3)["average"][0]
    assert np.all(np.diff(means) > 0)
    _, train, test = learning_curve(estimator(), X, Y, train_sizes=[0.5, 1.0], cv=2)
    assert np.isfinite([train, test]).all()
