"""Scoring events whose cause the model has never seen."""

import numpy as np
import pytest

from sklbias import LBCompetingRisks, SklbiasWarning, make_target
from sklbias.metrics import log_likelihood_score
from sklbias.model_selection import validate

pytestmark = pytest.mark.filterwarnings("error:.*the model does not know")

RNG = np.random.default_rng(0)
X, TIME = RNG.normal(size=(300, 1)), RNG.exponential(size=300)
SCORES = [
    lambda model, y: model.score(X, y),
    lambda model, y: log_likelihood_score(model, X, y, given_entry=True),
    lambda model, y: validate(model, X, y, 0.5, cause="a").iloc[0, 0],
]


def target(*labels):
    return make_target(time=TIME, cause=np.resize(labels, 300))


@pytest.fixture(scope="module", params=["partial", "spline"])
def model(request):
    return LBCompetingRisks("unbiased", method=request.param).fit(X, target("a", "b"))


@pytest.mark.parametrize("score", SCORES)
def test_other_labels_are_refused_or_warned_of(model, score):
    with pytest.raises(ValueError, match=r"none of the causes .*1.*2.*'a'.*'b'"):
        score(model, target(1, 2))
    with pytest.warns(SklbiasWarning, match="150 of 300 events .*'c'"):
        score(model, target("a", "c"))


@pytest.mark.parametrize("score", SCORES)
def test_a_rare_cause_and_another_spelling_are_quiet(model, score):
    assert np.isfinite(score(model, target("rare", *["b", "a"] * 150)))
    assert score(model, target("A", " B")) == score(model, target("a", "b"))
