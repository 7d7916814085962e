import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.model_selection import GridSearchCV, GroupKFold, ShuffleSplit
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from sklbias import LBProportionalHazards, LengthBiasedNPMLE
from sklbias.datasets import make_prevalent_cohort
from sklbias.model_selection import EventStratifiedKFold, cross_val_predict_survival

X, y = make_prevalent_cohort(103, model="cox", random_state=0)
TIMES = [1.0, 0.5]


def held_out(splitter, target=y):
    return [test.tolist() for _, test in splitter.split(X, target)]


@pytest.mark.parametrize("options", [{}, {"shuffle": True, "random_state": 0}])
def test_folds_are_an_even_partition(options):
    splitter = EventStratifiedKFold(4, **options)
    for train, test in splitter.split(X, y):
        assert_array_equal(np.sort(np.r_[train, test]), np.arange(103))
    tests = held_out(splitter)
    assert_array_equal(np.sort(np.concatenate(tests)), np.arange(103))
    assert np.ptp([len(test) for test in tests]) == 1
    assert np.ptp([y["event"][test].sum() for test in tests]) <= 1
    assert tests == held_out(splitter, pd.DataFrame(y))
    assert tests != held_out(EventStratifiedKFold(4, shuffle=True, random_state=1))


def test_bad_splits():
    for options, message in [({"n_splits": 1}, "at least 2"), ({"random_state": 0}, "shuffle")]:
        with pytest.raises(ValueError, match=message):
            EventStratifiedKFold(**options)
    for splitter, target, message in [
        (EventStratifiedKFold(), None, "needs y"),
        (EventStratifiedKFold(), y[:50], "103 rows"),
        (EventStratifiedKFold(200), y, "more than"),
    ]:
        with pytest.raises(ValueError, match=message):
            held_out(splitter, target)
    with pytest.raises(ValueError, match="exactly one test fold"):
        cross_val_predict_survival(LengthBiasedNPMLE(), X, y, TIMES, cv=ShuffleSplit(2))


@pytest.mark.parametrize("wrap", ["plain", "pipeline", "search"])
def test_predictions_equal_a_loop_over_folds(wrap):
    counts, arms = np.arange(103) % 3, X[:, 0]
    expected = np.empty((103, 2))
    for train, test in EventStratifiedKFold(3).split(X, y):
        fitted = LBProportionalHazards().fit(
            X[train], y[train], sample_weight=counts[train], censoring_groups=arms[train]
        )
        expected[test] = fitted.predict_survival_function(X[test], TIMES, return_array=True)
    model, name = LBProportionalHazards(), "censoring_groups"
    if wrap != "plain":
        model, name = make_pipeline(StandardScaler(), model), f"lbproportionalhazards__{name}"
    if wrap == "search":
        model = GridSearchCV(model, {}, cv=2)
    options = {"cv": 3, "sample_weight": counts, "params": {name: arms}}
    assert_allclose(cross_val_predict_survival(model, X, y, TIMES, **options), expected, atol=1e-7)


def test_a_fold_with_no_events_and_no_covariates():
    groups = np.where(y["event"], np.arange(103) % 2, 2)
    found = cross_val_predict_survival(
        LengthBiasedNPMLE(), None, y, TIMES, cv=GroupKFold(3), groups=groups
    )
    fitted = LengthBiasedNPMLE().fit(None, y[y["event"]])
    assert_allclose(found[~y["event"]][:1], fitted.predict_survival_function(None, TIMES, True))
