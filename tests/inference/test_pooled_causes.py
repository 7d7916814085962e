"""What is said of a model that pools the causes of its target, and of testing one cause."""

import numpy as np
import pytest

from sklbias import LBCompetingRisks, LBProportionalHazards, make_target
from sklbias.datasets import make_prevalent_cohort
from sklbias.inference import (
    contrast,
    proportional_hazards_test,
    standardized_survival,
    summary,
    wald_test,
)
from sklbias.model_selection import validate

X, PLAIN = make_prevalent_cohort(200, model="cox", random_state=0)
CAUSE = np.where(PLAIN["event"], np.resize(["Death", "Relapse"], 200), None)
Y = make_target(entry=PLAIN["entry"], time=PLAIN["time"], event=PLAIN["event"], cause=CAUSE)


def test_a_model_that_pools_causes_says_so():
    model = LBProportionalHazards("left-truncated").fit(X, Y)
    for function, arguments, options in [
        (contrast, (0, [0, 1]), {}),
        (wald_test, (), {}),
        (standardized_survival, (0, [0, 1], [0.5]), {"quantity": "incidence"}),
        (validate, (0.3,), {}),
    ]:
        with pytest.raises(ValueError, match=r"pools all the causes.*fit LBCompetingRisks"):
            function(model, X, Y, *arguments, cause="Relapse", **options)
    assert "events of any cause" in summary(model, X, Y).caption
    assert "any cause" not in summary(model.fit(X, PLAIN), X, PLAIN).caption
    assert "any cause" not in summary(LBCompetingRisks("left-truncated").fit(X, Y), X, Y).caption


def test_the_advice_for_testing_one_cause_works():
    competing = LBCompetingRisks("left-truncated").fit(X, Y)
    with pytest.raises(ValueError, match=r'fit LBProportionalHazards\("left-truncated"\)') as error:
        proportional_hazards_test(competing, X, Y)
    target = """make_target(entry=y["entry"], time=y["time"], event=y["cause"] == 'Death')"""
    assert target in str(error.value)
    y = make_target(entry=Y["entry"], time=Y["time"], event=Y["cause"] == "Death")
    model = LBProportionalHazards("left-truncated").fit(X, y)
    np.testing.assert_allclose(model.coef_, competing.coef_[0], 1e-6)
    assert "time, on the Kaplan-Meier scale" in proportional_hazards_test(model, X, y).caption
