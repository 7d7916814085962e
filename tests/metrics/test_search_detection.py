"""A score finds its search on scikit-learn's call stack, which is no public interface."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.base import BaseEstimator, clone
from sklearn.feature_selection import RFE
from sklearn.model_selection import GridSearchCV, validation_curve
from sklearn.pipeline import make_pipeline

from sklbias import LBProportionalHazards
from sklbias.datasets import make_prevalent_cohort
from sklbias.metrics._searches import _task, rival_samplings

X, Y = make_prevalent_cohort(120, model="cox", random_state=0)
COX, BOTH = LBProportionalHazards(method="partial"), ["length-biased", "left-truncated"]


class Wrapper(BaseEstimator):
    """Another library's, with its own name for what it wraps."""

    def __init__(self, inner):
        self.inner = inner

    def fit(self, X, y):
        self.inner_ = clone(self.inner).fit(X, y)
        return self

    def score(self, X, y):
        return self.inner_.score(X, y)


def test_scikit_learn_still_shows_a_scorer_its_search():
    seen, weight = [], np.ones(len(Y))

    def spy(model, X, y, sample_weight=None):
        seen.append(_task())
        return 0.0

    spy._accept_sample_weight = lambda: True
    search = GridSearchCV(COX, {"ties": ["efron"]}, scoring=spy, cv=2, error_score="raise")
    search.fit(X, Y, sample_weight=weight)
    assert [task["split_progress"] for task in seen] == [(0, 2), (1, 2)]
    assert seen[0]["caller"] is search
    assert seen[0]["parameters"] == {"ties": "efron"}
    assert list(seen[0]["fit_params"]) == ["sample_weight"]
    assert isinstance(seen[0]["estimator"], LBProportionalHazards)
    assert _task() == {}


def test_a_validation_curve_over_sampling_is_seen():
    options = {"param_name": "sampling", "param_range": BOTH[:1], "cv": 2}
    scores = validation_curve(COX, X, Y, scoring=lambda *_: len(rival_samplings()), **options)
    assert np.min(scores) > 1


@pytest.mark.parametrize(
    ("model", "key"),
    [
        (RFE(COX, n_features_to_select=2), "estimator__sampling"),
        (Wrapper(COX), "inner__sampling"),
        (make_pipeline(Wrapper(Wrapper(COX))), "wrapper__inner__inner__sampling"),
    ],
)
def test_a_wrapped_model_gets_the_bare_models_scores(model, key):
    bare, wrapped = (
        GridSearchCV(each, {name: BOTH}, cv=2, error_score="raise").fit(X, Y).cv_results_
        for each, name in ((COX, "sampling"), (model, key))
    )
    assert_allclose(wrapped["mean_test_score"], bare["mean_test_score"])
