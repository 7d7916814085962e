import numpy as np
import pytest
from numpy.testing import assert_allclose

from sklbias import LBAcceleratedFailureTime, LengthBiasedNPMLE
from sklbias.cohort._validate import as_cohort
from sklbias.numerics._design import whiten
from sklbias.solvers._aft import inverse_weighted
from sklbias.solvers._aft.inverse_weighted import inverse_chances, inverse_weighted_influence
from sklbias.solvers._aft.pilot import fit_pilot, leverage
from sklbias.solvers._censoring.curve import exposure
from tests.cohorts import tied_cohort
from tests.solvers.differences import by_weight


def slow_fit(X, cohort, inverse):
    design = np.column_stack([X, np.ones(len(X))])
    weighted = design.T * cohort.weight * inverse
    return np.linalg.solve(weighted @ design, weighted @ np.log(cohort.time))[:-1]


def test_length_biased_fit_is_the_closed_form():
    X, y = tied_cohort()
    cohort = as_cohort(y, "length-biased")
    expected = slow_fit(X, cohort, y["event"] / exposure(cohort, ""))
    assert_allclose(LBAcceleratedFailureTime("least-squares").fit(X, y).coef_, expected)


def test_weights_from_onset_are_the_kaplan_meier_jumps_even_with_ties():
    cohort = as_cohort(tied_cohort()[1], "unbiased")
    jumps = LengthBiasedNPMLE("unbiased").fit(None, cohort.to_target()).probabilities_
    found = np.bincount(cohort.time_index, inverse_chances(cohort, "")) / len(cohort)
    assert_allclose(found[:-1], jumps[:-1])


@pytest.mark.filterwarnings("ignore:.*outlive the last event")
@pytest.mark.parametrize("groups", [None, np.arange(40) % 2])
@pytest.mark.parametrize("sampling", ["length-biased", "unbiased"])
def test_influence_is_the_derivative_in_the_weights(sampling, groups, monkeypatch):
    monkeypatch.setattr(inverse_weighted, "leverage", lambda *_: np.zeros(40))
    X, y = tied_cohort()
    cohort = as_cohort(y, sampling, np.linspace(0.5, 2, 40), groups)
    pilot, inverse = fit_pilot(whiten(X, cohort.weight), cohort), inverse_chances(cohort, "")
    found = inverse_weighted_influence(pilot, inverse, pilot.point(slow_fit(X, cohort, inverse)))
    expected = by_weight(lambda c: slow_fit(X, c, inverse_chances(c, "")), cohort)
    assert_allclose(found, expected, atol=1e-8)


def test_leverage_is_the_diagonal_of_the_hat_matrix():
    X, emphasis = tied_cohort()[0], np.linspace(0, 3, 40)
    root = np.column_stack([X, np.ones(40)]) * np.sqrt(emphasis)[:, None]
    expected = np.diag(root @ np.linalg.pinv(root))
    assert_allclose(leverage(X, np.ones(40), emphasis), expected, atol=1e-12)
