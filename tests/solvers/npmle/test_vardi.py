import numpy as np
import pytest
from numpy.testing import assert_allclose

from sklbias.cohort._validate import as_cohort
from sklbias.datasets import make_prevalent_cohort
from sklbias.solvers._npmle.active_set import Curvature
from sklbias.solvers._npmle.vardi import solve_vardi
from tests import twins
from tests.cohorts import tied_cohort


def solve(y, **options):
    cohort = as_cohort(y, "length-biased")
    counts = cohort.event_counts, cohort.censored_counts
    options = {"tol": 1e-11, "max_iter": 100} | options
    return solve_vardi(*counts, len(y) * cohort.unique_times, **options), cohort


@pytest.mark.parametrize("censoring", [0, 0.4, 0.9])
@pytest.mark.parametrize("seed", range(2))
def test_agrees_with_the_em_algorithm(seed, censoring):
    _, y = tied_cohort(30, seed, censoring)
    masses = solve(y)[0].masses
    assert_allclose(masses / masses.sum(), twins.vardi_em(y["time"], y["event"]), atol=1e-7)


@pytest.mark.parametrize(
    ("n", "censoring"),
    [(20_000, 0.25), (20_000, 0.95), (20_000, 0.9999), (30_000, 0.25), (100_000, 0.8)],
)
def test_the_certificate_holds_when_recomputed(n, censoring):
    _, y = make_prevalent_cohort(n, censoring=censoring, random_state=0)
    fit, cohort = solve(y)
    masses, events = fit.masses, cohort.event_counts
    tails = np.cumsum(masses[::-1])[::-1]
    gain = np.cumsum(cohort.censored_counts / tails)
    gain[events > 0] += events[events > 0] / masses[events > 0]
    assert masses.min() >= 0
    assert masses @ cohort.unique_times == pytest.approx(1)
    assert np.max(gain / cohort.unique_times) <= len(y) * (1 + 1e-10)
    assert fit.n_iter < 25


def test_a_start_at_the_solution_stops_at_once():
    _, y = tied_cohort(60, censoring=0.7)
    assert solve(y, start=solve(y)[0].masses)[0].n_iter == 1


def test_the_tridiagonal_solve_inverts_the_dense_hessian():
    rng = np.random.default_rng(0)
    masses, gradient = rng.uniform(0.5, 1, 6), rng.normal(size=4)
    events, censored = np.array([1.0, 0, 2, 0, 0, 1]), np.array([0.0, 1, 1, 2, 1, 0])

    def objective(q):
        return events @ np.log(q) + censored @ np.log(np.cumsum(q[::-1])[::-1])

    free = np.array([0, 2, 3, 5])
    dense = -twins.hessian(objective, masses)[np.ix_(free, free)]
    solution = Curvature.at(masses, events, censored).solver(free)(gradient)
    assert_allclose(solution, np.linalg.solve(dense, gradient), rtol=1e-5)
