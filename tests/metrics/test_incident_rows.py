"""A model of a prevalent cohort, scored on people who were followed from onset."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.frozen import FrozenEstimator
from sklearn.model_selection import GridSearchCV

from sklbias import LBProportionalHazards, make_target, metrics
from sklbias.datasets import make_prevalent_cohort
from sklbias.model_selection import cross_val_check

TRAINING = make_prevalent_cohort(150, model="cox", random_state=0)
X, Y = make_prevalent_cohort(150, model="cox", sampling="unbiased", random_state=1)
ZERO = make_target(time=Y["time"], event=Y["event"], entry=0)
MARKED = make_target(time=Y["time"], event=Y["event"], entry=0, incident=True)


@pytest.mark.parametrize("sampling", ["length-biased", "trend", "left-truncated"])
def test_entries_of_zero_score_as_incident_rows_do(sampling):
    model = LBProportionalHazards(sampling, method="spline").fit(*TRAINING)
    for scorer in (
        metrics.log_likelihood_score,
        metrics.make_scorer(metrics.log_likelihood_score, given_entry=True),
        metrics.concordance_score,
        metrics.neg_integrated_brier_score,
        metrics.neg_prognosis_brier_score,
        metrics.prognosis_auc_score,
    ):
        assert scorer(model, X, ZERO) == pytest.approx(scorer(model, X, MARKED))
    survival = model.predict_survival_function(X, [0.5], return_array=True)
    plain = make_target(time=Y["time"], event=Y["event"])
    expected = metrics.brier_score(plain, survival, [0.5], sampling="unbiased")
    assert_allclose(metrics.brier_score(ZERO, survival, [0.5]), expected)
    assert_allclose(-metrics.neg_prognosis_brier_score(model, X, MARKED, horizons=0.5), expected)


def test_a_search_over_sampling_takes_incident_rows():
    grid = {"sampling": ["length-biased", "left-truncated"]}
    search = GridSearchCV(LBProportionalHazards(method="spline"), grid, cv=2, error_score="raise")
    first, second = search.fit(X, MARKED).cv_results_["mean_test_score"]
    assert first == pytest.approx(second, abs=1e-4)


def test_a_row_that_is_never_at_risk_does_not_hide_the_entries():
    X, y = TRAINING
    model, idle = LBProportionalHazards("unbiased").fit(X, y), y.copy()
    idle[0] = (False, 0, 0)
    expected = metrics.prognosis_auc_score(model, X[1:], y[1:], horizons=0.5)
    assert metrics.prognosis_auc_score(model, X, idle, horizons=0.5) == pytest.approx(expected)


def test_rows_marked_incident_need_no_entries():
    model = LBProportionalHazards().fit(*TRAINING)
    marked, mixed = (
        make_target(time=Y["time"], event=Y["event"], incident=flags) for flags in (True, X[:, 0])
    )
    expected = metrics.prognosis_auc_score(model, X, ZERO)
    assert metrics.prognosis_auc_score(model, X, marked) == expected
    with pytest.raises(ValueError, match="needs entry times"):
        metrics.prognosis_auc(mixed, [0.5], 0.5)


def test_the_calibration_of_a_mixed_cohort_without_entries_has_vardis_weights():
    X, y = make_prevalent_cohort(90, model="cox", coef=(0, 3), censoring=0, random_state=1)
    incident = np.arange(90) % 4 == 0
    y = make_target(time=y["time"], incident=incident)
    model = LBProportionalHazards(method="spline", df=1).fit(X, y)
    first = cross_val_check(FrozenEstimator(model), X, y, cv=2, times=[0.3]).calibration.iloc[0]
    rows = np.argsort(model.predict(X))[: int(first["n_subjects"])]
    mean, share, weight = model.predict(X[rows]), incident[rows].mean(), np.ones(len(rows))
    for _ in range(200):
        weight = 1 / (share + (1 - share) * mean / np.average(mean, weights=weight))
    survival = model.predict_survival_function(X[rows], [0.3], return_array=True)[:, 0]
    assert first["predicted"] == pytest.approx(np.average(survival, weights=weight), rel=1e-5)
