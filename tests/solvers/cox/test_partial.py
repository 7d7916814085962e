import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

from sklbias import LBProportionalHazards
from sklbias.cohort._validate import as_cohort
from sklbias.solvers._cox.influence import Influence
from sklbias.solvers._cox.partial import PartialLikelihood
from sklbias.solvers._cox.risk_sets import RiskSets
from sklbias.solvers._cox.rows import CoxRows
from sklbias.solvers._cox.sparse import SparseLikelihood
from sklbias.solvers._cox.ties import EfronTerms
from sklbias.solvers._elastic_net.partial import partial_terms
from tests.cohorts import SAMPLINGS, tied_cohort
from tests.solvers.cox import twin
from tests.solvers.differences import by_point, by_weight

WEIGHT, COEF = np.linspace(0.5, 2, 40), np.array([-0.5, 0.8])
GROUPS, STRATA = np.arange(40) % 2, np.arange(40) % 3
DESIGNS = [(sampling, None) for sampling in SAMPLINGS] + [("length-biased", GROUPS)]


def influence_at(coef, X, cohort, ties):
    rows = CoxRows.of(cohort, ties)
    return Influence(RiskSets(rows, X[rows.rows] @ coef), X[rows.rows])


@pytest.mark.filterwarnings("ignore:The risk set")
@pytest.mark.parametrize("strata", [None, STRATA])
@pytest.mark.parametrize("ties", ["efron", "breslow"])
@pytest.mark.parametrize(("sampling", "groups"), DESIGNS)
def test_solves_the_equation_and_knows_its_slope_and_baseline(sampling, groups, ties, strata):
    X, y = tied_cohort()
    given = X if strata is None else np.c_[X, strata]
    model = LBProportionalHazards(sampling, ties=ties, strata=None if strata is None else 2)
    coef = model.fit(given, y, WEIGHT, groups).coef_
    cohort = as_cohort(y, sampling, WEIGHT, groups)
    assert_allclose(twin.equation(coef, X, cohort, ties, strata), 0, atol=1e-7)

    rows = CoxRows.of(cohort, ties, strata)
    slope = by_point(lambda at: twin.equation(at, X, cohort, ties, strata), coef)
    dense = PartialLikelihood(rows, X[rows.rows])
    for likelihood in dense, SparseLikelihood(rows, sparse.csr_array(X), np.eye(2)):
        assert_allclose(likelihood.total * likelihood(coef)[2], -slope, rtol=1e-6)

    times, stratum = np.unique(y["time"]), 0 if strata is None else strata[1]
    expected = twin.cumulative_hazard((X - X[1]) @ coef, cohort, ties, times, strata, stratum)
    assert_allclose(model.predict_cumulative_hazard_function(given[1:2], times, True)[0], expected)


@pytest.mark.parametrize("sampling", SAMPLINGS)
def test_derivatives_in_the_scores(sampling):
    X, y = tied_cohort()
    cohort, scores = as_cohort(y, sampling, WEIGHT), X @ COEF
    rows = CoxRows.of(cohort, "efron", STRATA)
    loss, gradient, _, hessian = partial_terms(rows, scores)
    assert_allclose(-loss, twin.log_likelihood(scores, cohort, "efron", STRATA))
    assert_allclose(gradient, by_point(lambda s: partial_terms(rows, s)[0], scores), atol=1e-6)
    expected = by_point(lambda s: partial_terms(rows, s)[1], scores)
    assert_allclose(hessian(np.eye(40)), expected, atol=1e-7)
    assert_allclose(hessian(WEIGHT), expected @ WEIGHT, atol=1e-6)
    # Strata do not feel one another, even thousands of orders of magnitude apart.
    far = partial_terms(rows, scores + 2000 * STRATA)
    assert_allclose(np.r_[far.loss, far.gradient], np.r_[loss, gradient], atol=1e-9)
    assert_allclose(far.hessian(WEIGHT), hessian(WEIGHT), atol=1e-9)


@pytest.mark.parametrize("failing", [1e-9, 0.3, 1.0])
def test_large_ties_are_summed_by_few_terms(failing):
    counts = np.array([1, 2, 8, 9, 17, 33, 1001, 100_000.0])
    terms = EfronTerms(counts)
    assert len(terms.tie) < 300
    for count, *found in zip(counts, *terms.moments(np.full(8, failing)), strict=True):
        k = np.arange(count)
        left, weight = 1 - k / count * failing, np.full(len(k), 1 / count)
        expected = np.array([np.log(left), k / count / left, (k / count / left) ** 2]) @ weight
        assert_allclose(found, expected, rtol=1e-9, atol=1e-15)


@pytest.mark.parametrize(("sampling", "groups"), DESIGNS)
def test_influence_is_the_derivative_in_the_weights(sampling, groups):
    X, y = tied_cohort()
    cohort = as_cohort(y, sampling, WEIGHT, groups)
    influence = influence_at(COEF, X, cohort, "breslow")
    expected = by_weight(lambda c: twin.equation(COEF, X, c, "breslow"), cohort)
    assert_allclose(influence.on_gradient(), expected, atol=1e-7)

    times = np.quantile(y["time"], [0.3, 0.7])
    shares = np.exp(influence.sets.log_jumps())[:, None] * (influence.rows.times[:, None] <= times)
    expected = by_weight(lambda c: twin.cumulative_hazard(X @ COEF, c, "breslow", times), cohort)
    assert_allclose(influence.on_log_jumps(shares), expected, atol=1e-7)


@pytest.mark.parametrize("sampling", SAMPLINGS)
def test_slopes_of_the_baseline(sampling):
    X, y = tied_cohort()
    cohort = as_cohort(y, sampling, WEIGHT)
    expected = by_point(lambda at: influence_at(at, X, cohort, "efron").sets.log_jumps(), COEF)
    assert_allclose(
        influence_at(COEF, X, cohort, "efron").log_jump_gradients, expected.T, atol=1e-7
    )


def test_leverages_sum_to_the_number_of_coefficients():
    X, y = tied_cohort()
    influence = influence_at(COEF, X, as_cohort(y, "length-biased", 2 * WEIGHT), "breslow")
    assert influence.leverage().min() >= 0
    assert_allclose(influence.rows.weight @ influence.leverage(), 2)
