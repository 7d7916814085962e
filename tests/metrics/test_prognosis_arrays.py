"""The prognosis scores of any library's predictions."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from sksurv.metrics import brier_score, cumulative_dynamic_auc

from sklbias import ExtrapolationWarning, LBProportionalHazards, make_target, predict_distribution
from sklbias.datasets import make_prevalent_cohort
from sklbias.metrics import (
    neg_prognosis_brier_score,
    prognosis_auc,
    prognosis_auc_score,
    prognosis_brier_score,
)
from sklbias.model_selection import EventStratifiedKFold, cross_val_predict_survival

X, Y = make_prevalent_cohort(200, model="cox", coef=(1, -1), random_state=0)
HORIZONS = np.array([0.5, 0.2])
AHEAD = Y["entry"][:, None] + HORIZONS


@pytest.mark.parametrize("method", ["partial", "spline"])
def test_the_array_scores_equal_the_scorers(method):
    model, weight = LBProportionalHazards(method=method).fit(X, Y), np.arange(200) % 3
    survival = predict_distribution(model, X, given=Y["entry"]).survival(AHEAD)
    briers = [-neg_prognosis_brier_score(model, X, Y, weight, horizons=h) for h in HORIZONS]
    aucs = [prognosis_auc_score(model, X, Y, weight, horizons=h) for h in HORIZONS]
    assert_allclose(prognosis_brier_score(Y, survival, HORIZONS, sample_weight=weight), briers)
    assert_allclose(prognosis_auc(Y, survival, HORIZONS, sample_weight=weight), aucs)


@pytest.mark.parametrize("marks", [{}, {"entry": 0}, {"entry": 0, "incident": True}])
def test_from_onset_they_are_scikit_survivals(marks):
    X, y = make_prevalent_cohort(300, model="cox", sampling="unbiased", random_state=1)
    plain, times = make_target(time=y["time"], event=y["event"]), [0.3, 0.8]
    survival = np.exp(-np.outer(np.exp(X[:, 1].round(1)), times))
    ours = make_target(time=y["time"], event=y["event"], **marks)
    expected = brier_score(plain, plain, survival, times)[1]
    assert_allclose(prognosis_brier_score(ours, survival, times), expected)
    expected = cumulative_dynamic_auc(plain, plain, 1 - survival, times)[0]
    assert_allclose(prognosis_auc(ours, survival, times), expected)


@pytest.mark.parametrize("form", [np.ndarray.tolist, pd.DataFrame, pl.DataFrame])
def test_any_container_will_do(form):
    survival = np.random.default_rng(0).random((200, 2))
    expected = prognosis_auc(Y, survival, HORIZONS)
    assert_allclose(prognosis_auc(pd.DataFrame(Y), form(survival), list(HORIZONS)), expected)


@pytest.mark.parametrize("score", [prognosis_auc, prognosis_brier_score])
@pytest.mark.parametrize(
    ("survival", "horizons", "message"),
    [
        ([0.5, 0.5], 1, "one row for each of the 3 rows"),
        ([50, 60, 70], 1, "not a risk or a percentage"),
        ([0.5, np.nan, 0.5], 1, "row 1 has nan"),
        ([0.5] * 3, 0, "must be positive"),
        ([0.5] * 3, None, "horizons must be"),
        ([0.5] * 3, 4, "No row is followed for more than 3"),
    ],
)
def test_bad_arguments_are_named(score, survival, horizons, message):
    y = make_target(entry=[5, 1, 2], follow_up=[1, 2, 3], event=[1, 1, 0])
    with pytest.raises(ValueError, match=message):
        score(y, survival, horizons)


def test_a_horizon_without_events_has_no_auc():
    with pytest.warns(UserWarning, match="By the horizon 0.5 no row"):
        found = prognosis_auc([1, 2, 3], [[0.9, 0.1], [0.9, 0.5], [0.9, 0.6]], [0.5, 1.5])
    assert_allclose(found, [np.nan, 1])


@pytest.mark.parametrize("given", [None, 0.1, Y["entry"]], ids=["none", "one", "each"])
@pytest.mark.parametrize("times", [np.array([1.0, 0.5]), AHEAD], ids=["shared", "own"])
def test_out_of_fold_predictions_are_each_folds(given, times):
    model = LBProportionalHazards(method="spline", df=1)
    found = cross_val_predict_survival(model, X, Y, times, given=given, cv=2)
    for train, test in EventStratifiedKFold(2).split(X, Y):
        predicted = predict_distribution(model.fit(X[train], Y[train]), X, given=given)
        assert_allclose(found[test], predicted.survival(times)[test])


def test_rows_past_a_folds_curve_are_named():
    given = np.where(np.arange(200) == 7, 99, 0.1)
    with pytest.warns(ExtrapolationWarning, match=r"positions \[7\]"):
        found = cross_val_predict_survival(LBProportionalHazards(), X, Y, [100], given=given)
    assert np.flatnonzero(np.isnan(found)).tolist() == [7]
    for options, message in [
        ({"times": AHEAD[:9]}, "times must have shape"),
        ({"times": [1], "given": [1, 2]}, "given must be one number"),
        ({"times": [1], "given": -1}, "cannot be negative"),
    ]:
        with pytest.raises(ValueError, match=message):
            cross_val_predict_survival(LBProportionalHazards(), X, Y, **options)
