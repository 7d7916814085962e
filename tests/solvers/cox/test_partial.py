from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from sklbias import LBProportionalHazards
from sklbias.cohort._validate import as_cohort
from sklbias.solvers._censoring.curve import exposure
from sklbias.solvers._cox.partial import CoxRows, PartialLikelihood
from tests.cohorts import SAMPLINGS, tied_cohort
from tests.solvers.differences import by_point, by_weight

WEIGHT = np.linspace(0.5, 2, 40)
GROUPS = [None, np.arange(40) % 2]


def slow_equation(coef, X, cohort):
    time, risk, events = cohort.time, np.exp(X @ coef) * cohort.weight, cohort.weight * cohort.event
    at_risk = time >= time[:, None]
    if cohort.sampling == "left-truncated":
        at_risk &= cohort.entry < time[:, None]
    if cohort.sampling == "length-biased":
        risk = risk * cohort.event / exposure(cohort, "")
        events = events * exposure(replace(cohort, groups=None), "") / exposure(cohort, "")
    shares = (at_risk * risk)[cohort.event]
    return events[cohort.event] @ (X[cohort.event] - shares @ X / shares.sum(axis=1)[:, None])


@pytest.mark.parametrize("groups", GROUPS)
@pytest.mark.parametrize("sampling", SAMPLINGS)
def test_solves_the_equation_and_knows_its_slope(sampling, groups):
    X, y = tied_cohort()
    coef = LBProportionalHazards(sampling).fit(X, y, WEIGHT, groups).coef_
    cohort = as_cohort(y, sampling, WEIGHT, groups)
    assert_allclose(slow_equation(coef, X, cohort), 0, atol=1e-7)
    rows = CoxRows.of(cohort)
    likelihood = PartialLikelihood(rows, X)
    slope = by_point(lambda at: slow_equation(at, X, cohort), coef)
    assert_allclose(likelihood.total * likelihood(coef)[2], -slope, rtol=1e-6)


@pytest.mark.parametrize("groups", GROUPS)
def test_influence_is_the_derivative_in_the_weights(groups):
    X, y = tied_cohort()
    cohort, coef = as_cohort(y, "length-biased", WEIGHT, groups), np.array([-0.5, 0.8])
    rows = CoxRows.of(cohort)
    likelihood = PartialLikelihood(rows, X)
    expected = by_weight(lambda c: slow_equation(coef, X, c), cohort)
    assert_allclose(likelihood.total * likelihood.influence(coef, cohort, 0), expected, atol=1e-7)


def test_leverages_sum_to_the_number_of_coefficients():
    X, y = tied_cohort()
    rows = CoxRows.of(as_cohort(y, "length-biased", 2 * WEIGHT))
    leverage = PartialLikelihood(rows, X).leverage(np.array([-0.5, 0.8]))
    assert leverage.min() >= 0
    assert_allclose(rows.weight @ leverage, 2)
