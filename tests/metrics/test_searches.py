"""What a score does inside a search: over samplings, and with weights."""

import pickle
import warnings
from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from sklearn import config_context
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV, GroupKFold, RandomizedSearchCV
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import StandardScaler

from sklbias import LBAcceleratedFailureTime, LBProportionalHazards, LengthBiasedNPMLE
from sklbias.datasets import make_prevalent_cohort
from sklbias.metrics import (
    brier_score,
    concordance_score,
    log_likelihood_score,
    make_scorer,
    neg_integrated_brier_score,
)
from sklbias.model_selection import cross_val_predict_survival

X, Y = make_prevalent_cohort(200, model="cox", random_state=0)
TRAIN, TEST = np.arange(120), np.arange(120, 200)
WEIGHT = np.arange(200) % 4 + 1.0
SAMPLINGS = ["length-biased", "left-truncated", "unbiased"]
COX = LBProportionalHazards()
PIPELINE = Pipeline([("scale", StandardScaler()), ("m", COX)])


def by_hand(search, **options):
    """Score each candidate outside the search."""
    found = search.fit(X, Y).cv_results_
    models = [clone(search.estimator).set_params(**clone(p, safe=False)) for p in found["params"]]
    fits = [model.fit(X[TRAIN], Y[TRAIN]) for model in models]
    scores = [log_likelihood_score(fit, X[TEST], Y[TEST], **options) for fit in fits]
    assert_allclose(found["mean_test_score"], scores)


@pytest.mark.parametrize(
    ("model", "grid", "differ"),
    [
        (COX, {"sampling": SAMPLINGS}, True),
        (PIPELINE, {"m__sampling": SAMPLINGS}, True),
        (PIPELINE, {"m": [COX, LengthBiasedNPMLE("left-truncated")]}, True),
        (COX, [{"sampling": ["unbiased"]}, {"ties": ["breslow"]}], True),
        (COX, {"sampling": ["left-truncated"], "ties": ["efron", "breslow"]}, False),
        (PIPELINE, {"m": [COX, LengthBiasedNPMLE()]}, False),
        (LengthBiasedNPMLE(partial(np.add, 1)), {"tol": [1e-8, 1e-9]}, False),
    ],
)
def test_a_search_scores_given_entry_only_if_samplings_differ(model, grid, differ):
    by_hand(GridSearchCV(model, grid, cv=[(TRAIN, TEST)], error_score="raise"), given_entry=differ)


def test_a_randomised_search():
    search = RandomizedSearchCV(COX, {"sampling": SAMPLINGS}, n_iter=3, cv=[(TRAIN, TEST)])
    by_hand(search, given_entry=True)


def test_a_search_says_when_it_cannot_compare():
    search = GridSearchCV(COX, {"sampling": ["length-biased", "unbiased"]}, error_score="raise")
    with pytest.raises(ValueError, match="cannot compare"):
        search.fit(X, Y["time"])


def test_the_likelihood_given_entry_is_near_the_exact_one_and_finds_a_wrong_sampling():
    X, y = make_prevalent_cohort(
        3000, model="cox", sampling="trend", onset_growth=2, random_state=0
    )
    scores = {}
    for sampling in SAMPLINGS:
        with warnings.catch_warnings(action="ignore"):
            model = LBAcceleratedFailureTime("weibull", sampling=sampling).fit(X, y)
        scores[sampling] = log_likelihood_score(model, X, y, given_entry=True)
        law = stats.weibull_min(1 / model.scale_, scale=np.exp(model.intercept_ + X @ model.coef_))
        exact = np.where(y["event"], law.logpdf(y["time"]), law.logsf(y["time"]))
        assert scores[sampling] == pytest.approx(np.mean(exact - law.logsf(y["entry"])), abs=0.03)
    assert max(scores, key=scores.get) == "left-truncated"


@pytest.mark.parametrize("routing", [False, True])
def test_a_scorer_with_options_keeps_its_weights(routing):
    fitted = clone(COX).fit(X[TRAIN], Y[TRAIN], WEIGHT[TRAIN])
    expected = neg_integrated_brier_score(fitted, X[TEST], Y[TEST], WEIGHT[TEST], times=[0.5])
    brier = pickle.loads(pickle.dumps(make_scorer(neg_integrated_brier_score, times=[0.5])))
    with config_context(enable_metadata_routing=routing), warnings.catch_warnings(action="error"):
        model = clone(COX).set_fit_request(sample_weight=True) if routing else COX
        scoring = {"b": brier, "c": concordance_score}
        search = clone(GridSearchCV(model, {}, scoring=scoring, refit="b", cv=[(TRAIN, TEST)]))
        assert search.fit(X, Y, sample_weight=WEIGHT).best_score_ == pytest.approx(expected)


def test_weights_that_miss_the_scorer_are_reported():
    with pytest.warns(UserWarning, match="enable_metadata_routing"):
        GridSearchCV(PIPELINE, {}, cv=2).fit(X, Y, m__sample_weight=WEIGHT)
    with config_context(enable_metadata_routing=True):
        model = clone(COX).set_fit_request(sample_weight=True)
        search = GridSearchCV(model, {}, scoring=partial(neg_integrated_brier_score), cv=2)
        with pytest.warns(UserWarning, match="make_scorer"):
            search.fit(X, Y, sample_weight=WEIGHT)
    for metric, options in (neg_integrated_brier_score, {"time": 1}), (brier_score, {}):
        with pytest.raises(ValueError, match="metric must be callable as"):
            make_scorer(metric, **options)


@pytest.mark.parametrize("form", ["bare", "search of pipeline", "pipeline of search"])
def test_weights_and_groups_reach_an_inner_search(form):
    groups, seen = np.arange(200) % 7, []

    def spy(model, X, y, sample_weight=None):
        rows = np.flatnonzero(np.isin(Y["time"], y["time"]))
        assert_allclose(sample_weight, WEIGHT[rows])
        seen.append(np.isin(groups, groups[rows]).sum() == len(rows))
        return 0.0

    inner = PIPELINE if form == "search of pipeline" else COX
    model = GridSearchCV(inner, {}, scoring=spy, cv=GroupKFold(2), error_score="raise")
    model = clone(PIPELINE).set_params(m=model) if form == "pipeline of search" else model
    options = {"cv": GroupKFold(2), "groups": groups, "sample_weight": WEIGHT}
    found = cross_val_predict_survival(model, X, Y, [1], **options)
    assert seen == [True] * 4
    assert_allclose(found, cross_val_predict_survival(COX, X, Y, [1], **options), rtol=1e-5)


BOTH = ["prevalent", "left-truncated"]


@pytest.mark.parametrize("scoring", [None, make_scorer(log_likelihood_score, given_entry=True)])
@pytest.mark.parametrize(
    ("model", "grid", "mixed"),
    [
        (COX, {"sampling": BOTH}, True),
        (PIPELINE, {"m": [LBProportionalHazards(name) for name in BOTH]}, True),
        (LBAcceleratedFailureTime("auto"), {"sampling": BOTH}, True),
        (LBAcceleratedFailureTime("auto"), {"sampling": BOTH, "alpha": [0.01]}, False),
        (PIPELINE, {"m__sampling": BOTH, "m__method": ["spline"]}, False),
        (COX, {"sampling": BOTH, "method": ["auto", "spline"]}, False),
        (COX, {"sampling": SAMPLINGS}, False),
        (COX, {"method": ["partial", "spline"]}, False),
    ],
)
def test_a_search_says_when_the_method_changes_with_the_sampling(model, grid, mixed, scoring):
    search = GridSearchCV(model, grid, scoring=scoring, cv=[(TRAIN, TEST)], error_score="raise")
    with warnings.catch_warnings(record=True, action="always") as caught:
        search.set_params(refit=False).fit(X, Y)
    assert any('Set method="spline" to compare' in str(each.message) for each in caught) == mixed


@pytest.mark.filterwarnings("ignore:The risk set")
def test_a_step_curve_scores_nearly_as_well_as_a_spline_given_entry():
    gaps = []
    for seed in range(8):
        X, y = make_prevalent_cohort(1200, model="cox", random_state=seed)
        fits = [
            LBProportionalHazards("left-truncated", method=method).fit(X[:200], y[:200])
            for method in ("spline", "partial")
        ]
        smooth, steps = (log_likelihood_score(m, X[200:], y[200:], given_entry=True) for m in fits)
        gaps.append(smooth - steps)
    # Each free parameter costs 1 / (2 n) a row, and 15 separate bins would cost 13 too many.
    assert abs(np.mean(gaps)) < 5 / (2 * 200)
