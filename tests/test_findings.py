"""What a fit doubts: kept, warned of once, named and saved."""

import pickle

import pytest
from sklearn.exceptions import ConvergenceWarning

from sklbias import (
    EntryWarning,
    ExtrapolationWarning,
    LBAcceleratedFailureTime,
    LBProportionalHazards,
    MisfitWarning,
    SklbiasWarning,
    StationarityWarning,
)
from sklbias.datasets import make_prevalent_cohort
from sklbias.fits._findings import Finding, feature

X, Y = make_prevalent_cohort(300, model="cox", random_state=0)


@pytest.mark.parametrize(
    "category", [StationarityWarning, EntryWarning, MisfitWarning, ExtrapolationWarning]
)
def test_a_released_filter_still_catches_each_warning(category):
    assert issubclass(category, SklbiasWarning) and issubclass(SklbiasWarning, UserWarning)


def test_a_sound_fit_has_no_findings():
    assert LBProportionalHazards().fit(X, Y).findings_ == ()


def test_a_finding_is_warned_of_once_kept_and_pickled():
    with pytest.warns(ConvergenceWarning) as seen:
        model = LBProportionalHazards(max_iter=1).fit(X, Y)
    assert [each.message for each in model.findings_] == [str(each.message) for each in seen]
    assert [each.kind for each in model.findings_] == ["convergence"]
    assert pickle.loads(pickle.dumps(model)).findings_ == model.findings_
    assert model.set_params(max_iter=100).fit(X, Y).findings_ == ()


def test_a_finding_takes_the_names_that_it_is_given():
    finding = Finding("entry", f"{feature(2)} and {feature(0)} drift; drop {feature(2)}.", 0.001)
    assert finding.features == ("x2", "x0")
    named = finding.named(["age", "sex", "cost $1"])
    assert named.message == "'cost $1' and 'age' drift; drop 'cost $1'."
    assert named.features == ("cost $1", "age") and named.pvalue == 0.001


@pytest.mark.parametrize(
    ("estimator", "first", "second"),
    [(LBProportionalHazards, "spline", "partial"), (LBAcceleratedFailureTime, "weibull", "rank")],
)
def test_a_refit_by_another_method_leaves_nothing_of_the_first(estimator, first, second):
    twice = estimator(method=first).fit(X, Y).set_params(method=second).fit(X, Y)
    assert vars(twice).keys() == vars(estimator(method=second).fit(X, Y)).keys()
