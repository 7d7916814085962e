import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn import config_context
from sklearn.model_selection import GridSearchCV, KFold, cross_validate
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sksurv.metrics import integrated_brier_score

from sklbias import LBProportionalHazards
from sklbias.datasets import make_prevalent_cohort
from sklbias.metrics import (
    concordance_index,
    concordance_score,
    log_likelihood_score,
    neg_integrated_brier_score,
)
from tests.cohorts import SAMPLINGS

SCORERS = {
    "likelihood": log_likelihood_score,
    "concordance": concordance_score,
    "brier": neg_integrated_brier_score,
}
X, y = make_prevalent_cohort(120, model="cox", random_state=0)


def test_through_a_pipeline():
    model = make_pipeline(StandardScaler(), LBProportionalHazards(sampling="unbiased")).fit(X, y)
    times, plain = np.array([0.5, 0.7, 1.4]), y[["event", "time"]]
    curves = model.predict_survival_function(X, times=times, return_array=True)
    expected = integrated_brier_score(plain, plain, curves, times)
    assert neg_integrated_brier_score(model, X, y, times=times[::-1]) == pytest.approx(-expected)
    assert log_likelihood_score(model, X, y) == model.score(X, y)
    expected = concordance_index(y, model.predict(X), sampling="unbiased")
    assert concordance_score(model, X, y) == expected


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("sampling", SAMPLINGS)
def test_folds_outside_the_training_range_or_without_events(sampling):
    order, model = np.argsort(y["time"]), LBProportionalHazards(sampling=sampling)
    tests = [order[:20], order[-20:], np.flatnonzero(~y["event"])[:5], order[50:51]]
    folds = [(np.setdiff1d(order, test), test) for test in tests]
    scores = cross_validate(model, X, y, cv=folds, scoring=SCORERS, error_score="raise")
    assert np.isfinite([scores[f"test_{name}"] for name in SCORERS]).all()


@pytest.mark.parametrize("routing", [False, True])
@pytest.mark.parametrize("alone", [False, True])
def test_searches_hand_over_the_weights(routing, alone):
    counts = np.random.default_rng(0).integers(0, 3, len(y))
    train, test = next(KFold(2).split(X))
    fitted = LBProportionalHazards().fit(X[train], y[train], counts[train])
    repeated = test.repeat(counts[test])
    with config_context(enable_metadata_routing=routing):
        model = LBProportionalHazards()
        if routing:
            model.set_fit_request(sample_weight=True)
        for name, scorer in SCORERS.items():
            scoring = pickle.loads(pickle.dumps(scorer if alone else SCORERS))
            search = GridSearchCV(model, {}, cv=[(train, test)], scoring=scoring, refit=False)
            results = search.fit(X, y, sample_weight=counts).cv_results_
            found = results["mean_test_score" if alone else f"mean_test_{name}"]
            assert_allclose(found, scorer(fitted, X[repeated], y[repeated]))
