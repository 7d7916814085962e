"""Every row of the manual's table of scikit-learn's tools."""

import re
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from lifelines.statistics import logrank_test
from numpy.testing import assert_allclose
from scipy import sparse
from sklearn import ensemble, inspection
from sklearn import feature_selection as selection
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV, KFold, cross_val_predict
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, OneHotEncoder, StandardScaler, TargetEncoder

from sklbias import LBProportionalHazards, inference, make_target, predict_distribution
from sklbias.datasets import make_prevalent_cohort
from sklbias.metrics import concordance_index, log_likelihood_score, log_rank_scores
from sklbias.model_selection import validate

X, Y = make_prevalent_cohort(300, model="cox", coef=(0, 2, 0, -2), random_state=0)
SIGNAL = [False, True, False, True]
COX = LBProportionalHazards("left-truncated")
FITTED, PAIR = clone(COX).fit(X, Y), [("plain", COX), ("ridge", clone(COX).set_params(alpha=0.1))]
CHECKS = {}


def row(tool, verdict):
    return lambda check: CHECKS.setdefault((tool, verdict), check)


def assert_predicts_as(model, plain, columns):
    survival = predict_distribution(model, X).survival([0.5])
    assert_allclose(survival, predict_distribution(plain, columns).survival([0.5]), rtol=1e-5)
    assert_allclose(validate(model, X, Y, 0.3), validate(plain, columns, Y, 0.3), rtol=1e-4)
    score = log_likelihood_score(model, X, Y)
    assert score == pytest.approx(plain.score(columns, Y), rel=1e-5)


@row("Pipeline", "Yes")
def pipeline():
    model = make_pipeline(make_pipeline("passthrough", StandardScaler()), clone(COX)).fit(X, Y)
    assert_predicts_as(model, FITTED, X)
    with pytest.raises(ValueError, match="turned 300 rows into 299"):
        predict_distribution(make_pipeline(FunctionTransformer(lambda X: X[1:]), FITTED), X)


@row("GridSearchCV", "Yes")
def search():
    assert_predicts_as(GridSearchCV(COX, {"alpha": [0, 100]}, cv=2).fit(X, Y), FITTED, X)


@row("cross_val_predict", "Yes")
def out_of_fold():
    expected = clone(COX).fit(X[150:], Y[150:]).predict(X[:150])
    assert_allclose(cross_val_predict(COX, X, Y, cv=KFold(2))[:150], expected)


@row("permutation_importance", "Yes")
def permutation():
    found = inspection.permutation_importance(FITTED, X, Y, n_repeats=1, random_state=0)
    assert (found.importances_mean > 0.05).tolist() == SIGNAL


@row("partial_dependence", "Yes")
def dependence():
    found = inspection.partial_dependence(FITTED, X, [0])["average"][0]
    assert_allclose(found, [FITTED.predict(np.c_[[v] * 300, X[:, 1:]]).mean() for v in (0, 1)])


@row("SequentialFeatureSelector", "Yes")
def sequential():
    selector = selection.SequentialFeatureSelector(COX, n_features_to_select=2, cv=2)
    assert selector.fit(X, Y).get_support().tolist() == SIGNAL


@row("SelectFromModel", "Yes")
def from_model():
    lasso = clone(COX).set_params(alpha=0.005, l1_ratio=1)
    selector = selection.SelectFromModel(lasso).fit(X, Y)
    assert selector.get_support().tolist() == (selector.estimator_.coef_ != 0).tolist() != SIGNAL
    with pytest.raises(ValueError, match="strata"):
        selection.SelectFromModel(clone(COX).set_params(strata=0)).fit_transform(X, Y)


@row("RFE", "Yes")
def elimination():
    model = selection.RFE(COX, n_features_to_select=2).fit(X, Y)
    assert_predicts_as(model, clone(COX).fit(X[:, SIGNAL], Y), X[:, SIGNAL])
    options = {"n_resamples": 3, "random_state": 0}
    draws = inference.bootstrap(model, X, Y, lambda fit: fit.predict(X[:1]), **options)
    assert draws.standard_error > 0
    stratified = selection.RFE(clone(COX).set_params(strata=-1), n_features_to_select=3)
    assert stratified.fit(X[:, ::-1], Y).support_.tolist() == [True, False, True, True]
    with pytest.raises(ValueError, match="Put the strata last"):
        stratified.set_params(estimator__strata=0).fit(X, Y)


@row("RFECV", "With a setting")
def elimination_by_folds():
    model = selection.RFECV(COX, cv=2, scoring=log_likelihood_score).fit(X, Y)
    assert model.support_[SIGNAL].all()
    assert_predicts_as(model, clone(COX).fit(X[:, model.support_], Y), X[:, model.support_])
    with pytest.raises(TypeError):
        selection.RFECV(COX, cv=2).fit(X, Y)


@row("SelectKBest", "With a setting")
def k_best():
    assert selection.SelectKBest(log_rank_scores, k=2).fit(X, Y).get_support().tolist() == SIGNAL
    with warnings.catch_warnings(action="ignore"):  # of 0 / 0, unless lifelines has silenced NumPy
        assert not np.isfinite(selection.SelectKBest(k=2).fit(X, Y).scores_).any()


@row("StackingRegressor", "With a setting")
def stacking():
    model = ensemble.StackingRegressor(PAIR, final_estimator=COX, cv=2).fit(X, Y)
    means = np.column_stack([clone(each).fit(X, Y).predict(X) for _, each in PAIR])
    assert_predicts_as(model, model.final_estimator_, means)
    assert validate(model, X, Y, 0.3)["auc_low"].item() > 0.7
    with pytest.raises(TypeError):
        model.score(X, Y)


def assert_gives_means_only(model):
    means = model.fit(X, Y).predict(X)
    assert_allclose(means, np.mean([each.predict(X) for each in model.estimators_], axis=0))
    assert concordance_index(Y, means, sampling="left-truncated") > 0.7
    with pytest.raises(ValueError, match="have no curves"):
        predict_distribution(model, X)


@row("BaggingRegressor", "Mean times only")
def bagging():
    assert_gives_means_only(ensemble.BaggingRegressor(COX, 3, random_state=0))
    with pytest.raises(TypeError):
        ensemble.BaggingRegressor(COX, 3, oob_score=True).fit(X, Y)


@row("VotingRegressor", "Mean times only")
def voting():
    assert_gives_means_only(ensemble.VotingRegressor(PAIR))


@row("TargetEncoder", "No")
def target_encoder():
    levels = X[:, [1]].round(1)
    with pytest.raises(TypeError):
        TargetEncoder(target_type="continuous").fit(levels, Y)
    model = make_pipeline(OneHotEncoder(), clone(PAIR[1][1])).fit(levels, Y)
    assert concordance_index(Y, model.predict(levels), sampling="left-truncated") > 0.6


def test_the_table_has_the_rows_that_are_checked():
    page = (Path(__file__).parents[1] / "docs" / "scikit-learn.md").read_text("utf-8")
    assert re.findall(r"^\| `(\w+)` \| (.*?) \|", page, re.M) == list(CHECKS)


@pytest.mark.parametrize("check", CHECKS.values(), ids=[tool for tool, _ in CHECKS])
def test_a_row_of_the_table(check):
    check()


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array, pd.DataFrame])
def test_the_score_of_a_binary_column_is_the_log_rank_test(form):
    time, first = np.ceil(4 * Y["time"]), X[:, 1] > 0
    columns = np.c_[first, 20_000 + first, np.full(300, 0.1)]
    peer = logrank_test(time[first], time[~first], Y["event"][first], Y["event"][~first])
    statistic, pvalue = log_rank_scores(form(columns), make_target(time=time, event=Y["event"]))
    assert_allclose(statistic, [peer.test_statistic] * 2 + [0])
    assert_allclose(pvalue, [peer.p_value] * 2 + [1])


def test_the_scores_of_columns_count_rows_from_their_entry():
    score, variance = np.zeros((2, 4))
    for values, time in zip(X[Y["event"]], Y["time"][Y["event"]], strict=True):
        at_risk = X[(Y["entry"] < time) & (time <= Y["time"])]
        score, variance = score + values - at_risk.mean(axis=0), variance + at_risk.var(axis=0)
    assert_allclose(log_rank_scores(X, Y)[0], score**2 / variance)
