"""Scores, folds and validation when there are competing causes."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from sklbias import LBCompetingRisks, make_target, predict_distribution
from sklbias.datasets import make_competing_cohort
from sklbias.metrics import log_likelihood_score
from sklbias.model_selection import EventStratifiedKFold, validate
from tests.model_selection.test_validate import direct, on_scales

X, Y = make_competing_cohort(600, random_state=0)
MODEL = LBCompetingRisks("left-truncated", method="spline").fit(X[:300], Y[:300])
FIRST, SECOND = MODEL.causes_


def test_each_fold_has_its_share_of_each_cause():
    folds = list(EventStratifiedKFold(7, shuffle=True, random_state=0).split(X, Y))
    for cause in MODEL.causes_:
        assert np.ptp([np.sum(Y["cause"][test] == cause) for _, test in folds]) <= 1


def test_validation_of_one_cause_counts_the_other_as_no_event():
    X_new, y = X[300:], Y[300:]
    predicted = predict_distribution(MODEL, X_new, given=y["entry"])
    risk = predicted.cumulative_incidence(y["entry"][:, None] + 0.4, SECOND)[:, 0]
    outcome = y["time"] - y["entry"], y["event"], y["cause"] == SECOND
    row = validate(MODEL, X_new, y, 0.4, cause=SECOND).iloc[0]
    assert_allclose(on_scales(row), direct(*outcome, risk, 0.4, np.ones(300)), atol=1e-7)
    with pytest.raises(ValueError, match="cause must be one of"):
        validate(MODEL, X_new, y, 0.4, cause="boredom")


@pytest.mark.parametrize("given_entry", [False, True])
def test_the_score_adds_the_log_chance_of_each_events_cause(given_entry):
    X_new, y = X[300:], Y[300:]
    predicted, times = predict_distribution(MODEL, X_new), y["time"][:, None]
    share = (predicted.hazard(times, cause=FIRST) / predicted.hazard(times))[:, 0]
    exact = np.mean(y["event"] * np.log(np.where(y["cause"] == FIRST, share, 1 - share)))
    plain = make_target(time=y["time"], event=y["event"], entry=y["entry"])
    both = [log_likelihood_score(MODEL, X_new, t, given_entry=given_entry) for t in (y, plain)]
    assert both[0] - both[1] == pytest.approx(exact, abs=0.02)
