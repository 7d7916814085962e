from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose

from benchmarks.speed.rank_accuracy import distances
from benchmarks.validation.aft_design import COEF, draw
from sklbias import LBAcceleratedFailureTime, make_target
from sklbias.cohort._validate import as_cohort
from sklbias.datasets import make_prevalent_cohort
from sklbias.inference import summary
from sklbias.numerics._design import whiten
from sklbias.solvers._aft import residual_grid
from sklbias.solvers._aft.entries import expected_spells, observed_spells
from sklbias.solvers._aft.pilot import fit_pilot
from sklbias.solvers._aft.rank import ResidualRiskSets
from tests.cohorts import SAMPLINGS, tied_cohort
from tests.solvers.aft.rank_twin import rank_equation, step_root
from tests.solvers.differences import by_point, by_weight

CASES = [("rank", sampling) for sampling in SAMPLINGS] + [("weighted-rank", "length-biased")]
POINT = np.array([0.3, -0.2])


def spells_of(pilot, method):
    if pilot.cohort.sampling != "length-biased":
        return observed_spells(pilot)
    return expected_spells(pilot, "", "", events_only=method == "weighted-rank")


def small_problem(method, sampling):
    X, y = tied_cohort(30)
    cohort = as_cohort(y, sampling, np.random.default_rng(0).uniform(0.5, 2, 30))
    X, cohort = X[cohort.informative], cohort.take(cohort.informative)
    pilot = fit_pilot(whiten(X, cohort.weight), cohort)
    return X, pilot, spells_of(pilot, method)


@pytest.fixture
def many_quantiles(monkeypatch):
    monkeypatch.setattr("sklbias.solvers._aft.entries._LEVELS", (np.arange(512) + 0.5) / 512)
    monkeypatch.setattr("sklbias.solvers._aft.entries._MASSES", np.full(512, 1 / 512))


@pytest.mark.usefixtures("many_quantiles")
@pytest.mark.parametrize(("method", "sampling"), CASES)
def test_with_little_smoothing_the_value_and_influence_are_the_twin_s(method, sampling):
    X, pilot, spells = small_problem(method, sampling)
    cohort = pilot.cohort
    risk_sets, total = ResidualRiskSets(spells, POINT, 2e-4), cohort.weight @ cohort.event

    def twin(cohort):
        return (
            rank_equation(pilot.coef(POINT), X, cohort, method, gradual=True) @ pilot.design.basis
        )

    assert_allclose(total * risk_sets.value(), twin(cohort), atol=0.02)
    influence = total * spells.influence(risk_sets.entry_term, 2)
    influence[spells.rows] += risk_sets.influence()
    assert_allclose(influence, by_weight(twin, cohort), atol=0.02)


@pytest.mark.parametrize(("method", "sampling"), CASES)
def test_jacobian_is_the_derivative(method, sampling):
    spells = small_problem(method, sampling)[2]
    expected = by_point(lambda point: ResidualRiskSets(spells, point, 0.1).value(), POINT, 1e-8).T
    assert_allclose(ResidualRiskSets(spells, POINT, 0.1).jacobian(), expected, atol=1e-5)


def test_blocks_of_rows_change_nothing(monkeypatch):
    spells = small_problem("rank", "length-biased")[2]
    whole = ResidualRiskSets(spells, POINT, 2.0)
    expected = whole.value(), whole.jacobian(), whole.influence()
    monkeypatch.setattr(residual_grid, "_BLOCK", 1)
    split = ResidualRiskSets(spells, POINT, 2.0)
    assert len(list(split.ends._blocks())) > 1
    for found, wanted in zip(
        (split.value(), split.jacobian(), split.influence()), expected, strict=True
    ):
        assert_allclose(found, wanted, atol=1e-12)


@pytest.mark.parametrize(("method", "sampling"), CASES)
def test_root_is_within_a_tenth_of_a_standard_error_of_the_exact_one(method, sampling):
    n = 2000 if (method, sampling) == CASES[0] else 800
    assert distances(0, "normal", n, np.array([0.5, -0.5]), method, sampling).max() < 0.1


@pytest.mark.parametrize("method", ["rank", "weighted-rank"])
def test_the_printed_equations_are_biased_and_ours_are_not(method):
    rng, differences = np.random.default_rng(0), []
    for _ in range(5):
        X, y = draw(rng, 300, "normal", 0.5)
        coef = LBAcceleratedFailureTime(method).fit(X, y).coef_
        cohort = as_cohort(y, "length-biased")
        printed = partial(rank_equation, X=X, cohort=cohort, method=method, printed=True)
        differences.append(step_root(printed, coef, np.array([0.05, 0.09]), n_steps=6) - coef)
    # The paper's Table 1 has biases of (0.039, 0.084) and (-0.028, -0.031) in this design.
    sign = 1 if method == "rank" else -1
    assert np.all(sign * np.mean(differences, axis=0) > [0.015, 0.03])
    ours = LBAcceleratedFailureTime(method).fit(*draw(rng, 100_000, "normal", 0.5)).coef_
    assert np.all(np.abs(ours - COEF) < [0.0075, 0.015])


def test_a_coarse_clock_does_not_pull_small_effects_to_zero():
    for seed in range(5):
        X, y = make_prevalent_cohort(1500, model="aft", coef=(0.04, 0.03), random_state=seed)
        time, entry = np.maximum(np.round(8 * y["time"]), 1), np.round(8 * y["entry"])
        coarse = make_target(time=time, event=y["event"], entry=entry)
        fine, found = (summary(LBAcceleratedFailureTime().fit(X, t), X, t) for t in (y, coarse))
        assert np.all(np.abs(found["coef"] - fine["coef"]) < 0.35 * fine["std_error"])
        assert_allclose(found["std_error"], fine["std_error"], rtol=0.1)
