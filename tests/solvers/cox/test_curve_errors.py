import numpy as np
import pytest
from numpy.testing import assert_allclose

from sklbias import LBProportionalHazards, make_target
from sklbias.cohort._validate import as_cohort
from sklbias.datasets import make_prevalent_cohort
from sklbias.solvers._cox import curve_errors
from sklbias.solvers._cox.influence import Influence
from tests.cohorts import SAMPLINGS, tied_cohort
from tests.solvers.differences import by_point, by_weight

pytestmark = pytest.mark.filterwarnings("ignore:.*risk set")
TIMES, GIVEN = np.array([1.3, 0.1, 0.8, 9]), np.array([0, 0.5, 0.25])


def fit(sampling, X, y, weight=None, **options):
    model = LBProportionalHazards(sampling, **options).fit(X, y, weight)
    return model.__sklbias_fit__(), as_cohort(y, sampling, weight)


@pytest.mark.parametrize("sampling", SAMPLINGS)
def test_errors_are_the_delta_method_on_the_linearisation(sampling):
    X, y = tied_cohort(90, model="cox")
    X = np.c_[X + np.arange(90)[:, None] % 2, np.arange(90) % 2]
    fitted, cohort = fit(sampling, X, y, np.linspace(0.5, 2, 90), strata=2)
    linear = fitted.fit.linearise(X, cohort, np.r_[TIMES, GIVEN])
    slopes = by_point(
        lambda step: linear.distributions(step, X[:3]).given(GIVEN).survival(TIMES),
        np.zeros(len(linear.covariance)),
    )
    expected = np.einsum("aik,ab,bik->ik", slopes, linear.covariance, slopes) ** 0.5
    found = fitted.fit.survival_std_error(X, cohort, X[:3], TIMES, GIVEN)
    assert_allclose(found, expected, atol=1e-8)
    covariance = fitted.fit.covariance(X, cohort)
    assert_allclose(linear.coef @ linear.covariance @ linear.coef.T, covariance)


@pytest.mark.parametrize("sampling", SAMPLINGS)
def test_influence_on_a_curve_is_that_of_refitting(sampling, monkeypatch):
    monkeypatch.setattr(Influence, "leverage", lambda self: 0.0)
    X, y = tied_cohort(24, model="cox")
    X = np.c_[X, np.arange(24) % 2]
    fitted, cohort = fit(sampling, X, y, ties="breslow", strata=2, tol=1e-13)
    linear = fitted.fit.linearise(X, cohort, TIMES)
    slopes = by_point(
        lambda step: linear.distributions(step, X[:2]).survival(TIMES).ravel(),
        np.zeros(len(linear.covariance)),
    )
    refitted = by_weight(
        lambda c: fitted.refit(X, c).distributions(X[:2]).survival(TIMES).ravel(), cohort
    )
    assert_allclose(linear.influence @ slopes, refitted, atol=1e-6)


def test_many_times_are_interpolated_closely(monkeypatch):
    X, y = make_prevalent_cohort(4000, model="cox", censoring=0.5, random_state=0)
    fitted, cohort = fit("length-biased", X, y)
    arguments = X, cohort, X[:3], np.linspace(0.1, 2, 150), GIVEN
    exact = fitted.fit.survival_std_error(*arguments)
    monkeypatch.setattr(curve_errors, "_MOST_CELLS", 0)
    assert_allclose(fitted.fit.survival_std_error(*arguments), exact, rtol=0.02)


def test_nothing_conditional_depends_on_an_earlier_death():
    X, y = tied_cohort(90, model="cox")
    y = make_target(time=y["time"] + 2, event=y["event"], entry=y["entry"] + 2)
    # Alone in its risk set and of next to no risk, it puts a jump of about 1e40 in the baseline.
    ruined = np.r_[X, [[-100, 100]]], np.r_[y, make_target(time=[1], entry=[0])]
    answers = []
    for rows, target in (X, y), ruined:
        fitted, cohort = fit("left-truncated", rows, target)
        curve = fitted.distributions(X[:3]).given(GIVEN + 2).survival(TIMES + 2)
        error = fitted.fit.survival_std_error(rows, cohort, X[:3], TIMES + 2, GIVEN + 2)
        answers.append([curve, error])
    assert_allclose(*answers, atol=1e-8)
