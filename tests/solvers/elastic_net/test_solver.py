import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.special import logsumexp, softmax

from sklbias.solvers._elastic_net import fit as solver
from sklbias.solvers._elastic_net.columns import Columns
from sklbias.solvers._elastic_net.fit import Net
from sklbias.solvers._elastic_net.loss import SecantHessian
from tests.estimators.penalised_twins import violation

RNG = np.random.default_rng(0)
X = RNG.normal(size=(60, 150)) * (RNG.random((60, 150)) < 0.3) + (RNG.random((60, 1)) < 0.1)
COUNTS = RNG.poisson(np.exp(X[:, :3].sum(axis=1) / 2))


def poisson(score):
    """With its intercept profiled out."""
    expected = COUNTS.sum() * softmax(score)
    return COUNTS.sum() * logsumexp(score) - COUNTS @ score, expected - COUNTS, expected


def solve(rows, l1, l2, tol=1e-9):
    net = Net(Columns(rows, np.ones(60)), 60, *np.outer([l1, l2], np.ones(rows.shape[1])), tol, 100)
    return net.fit(poisson, np.zeros(rows.shape[1]))


@pytest.mark.parametrize("factored", [True, False])
@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize(("l1", "l2"), [(0.1, 0), (0.02, 0.05), (0, 0.05)])
def test_small_and_large_working_sets_reach_the_optimum(l1, l2, form, factored, monkeypatch):
    if not factored:
        monkeypatch.setattr(solver, "_MOST_FACTORED", 0)
    fit = solve(form(X), l1, l2)
    assert fit.converged
    assert violation(fit.coef, poisson(X @ fit.coef)[1] @ X / 60, l1, l2) < 1e-7


def test_a_lasso_copes_with_copies_and_a_full_coding():
    coding = np.eye(3)[np.arange(60) % 3]
    rows = np.c_[X[:, :3], X[:, :3], coding]
    fit, reduced = solve(rows, 0.01, 0), solve(np.c_[X[:, :3], coding], 0.01, 0)
    assert fit.converged
    assert_allclose(fit.coef[:3] + fit.coef[3:6], reduced.coef[:3], atol=1e-7)


def test_columns_on_any_scale():
    rows = X[:, :30] * np.geomspace(1e-4, 1e4, 30)[::-1]
    fit = solve(rows, 0.05, 0.01, tol=1e-10)  # tol is for columns of unit variance
    assert fit.converged
    gradient = poisson(rows @ fit.coef)[1] @ rows / 60
    assert violation(fit.coef, gradient, 0.05, 0.01) < 1e-6


def test_repeated_entries_of_a_sparse_matrix_add_up_and_stay_as_they_were():
    rows = sparse.csr_array(([1.0, 2.0, 5.0], [0, 0, 1], [0, 2, 3]), shape=(2, 2))
    assert_allclose(Columns(rows, np.array([1.0, 3.0])).spread, np.sqrt(3) / 4 * np.array([3, 5]))
    assert rows.nnz == 3


def test_the_secant_hessian_reproduces_the_last_change_and_ignores_a_shift():
    step, diagonal = RNG.normal(size=60), RNG.uniform(1, 2, 60)
    change = step - step.mean()
    hessian = SecantHessian(diagonal, [(step, change)])
    assert_allclose(hessian(np.c_[step, np.ones(60)]), np.c_[change, np.zeros(60)], atol=1e-12)
