from itertools import pairwise

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import trapezoid

from sklbias.cohort._validate import as_cohort
from sklbias.distributions._spline_basis import RisingBasis, RisingSpline
from sklbias.solvers._spline import ratio
from sklbias.solvers._spline.hazards import AcceleratedTimes, ProportionalHazards
from sklbias.solvers._spline.offset import ScoreProfile
from tests.solvers.spline.cohorts import MODELS, REGRESSORS, SAMPLINGS, cohort, training

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def slow_log_likelihood(model, X, y):
    """The sum as it is written, from the predicted curves and the trapezoid rule."""
    fit = model.__sklbias_fit__()
    predicted, sampling = fit.distributions(fit.clean(X)), fit.sampling
    times = y["time"][:, None]
    rows = y["event"] * np.log(predicted.hazard(times)[:, 0]) + np.log(
        predicted.survival_at(y["time"])
    )
    if sampling.delays_risk:
        rows -= np.log(predicted.survival_at(y["entry"]))
    if sampling.favours_long:
        cuts = np.outer(sampling.onsets.cuts, [1 - 1e-9, 1 + 1e-9]).ravel()
        grid = np.sort(np.r_[0, np.geomspace(1e-3, 200, 1200), cuts])
        chance = trapezoid(predicted.survival(grid) * model.onset_rate(grid), grid)
        rows += np.log(model.onset_rate(y["entry"]) / chance) * ~y["incident"]
    return rows.sum()


@pytest.mark.parametrize("sampling", SAMPLINGS)
@pytest.mark.parametrize("name", REGRESSORS)
def test_the_value_is_the_sum_as_written_and_its_derivatives_are_exact(name, sampling):
    X, y = cohort(70, incident=0.2)
    model = MODELS[name](sampling, df=3).fit(X, y)
    assert model.log_likelihood_ == pytest.approx(slow_log_likelihood(model, X, y), abs=3e-3)
    method, rows, used = training(model, X, y)
    likelihood, point = method.likelihood(rows, used)
    assert_allclose(likelihood.objective(point)[1], 0, atol=1e-7)
    check_derivatives(likelihood, point - 0.03)


def check_derivatives(likelihood, point):
    _, gradient, information = likelihood.objective(point)
    for step in 1e-5 * np.random.default_rng(0).normal(size=(2, len(point))):
        up, down = likelihood.objective(point + step), likelihood.objective(point - step)
        assert (up[0] - down[0]) / 2 == pytest.approx(gradient @ step, abs=1e-10)
        assert_allclose((down[1] - up[1]) / 2, information @ step, atol=2e-9)
    assert_allclose(
        likelihood.row_gradients(point).sum(axis=0), likelihood.sums(point)[1], atol=1e-9
    )


@pytest.mark.parametrize("sampling", ["prevalent", "left-truncated"])
def test_derivatives_with_two_links_and_a_stratum_with_no_events(sampling):
    X, y = cohort(100)
    X = np.c_[X, np.where(~y["event"] & (np.arange(100) < 12), 2, np.arange(100) % 2)]
    model = MODELS["ratio"](sampling, link=("log", np.log1p), strata=2).fit(X, y)
    method, rows, used = training(model, X, y)
    likelihood, point = method.likelihood(rows, used)
    check_derivatives(likelihood, point - 0.01)


@pytest.mark.parametrize("sampling", ["prevalent", "left-truncated", "unbiased"])
@pytest.mark.parametrize("n_columns", [1, 2], ids=["two scores", "many scores"])
def test_interpolated_tilts_give_the_sums_of_each_row(sampling, n_columns, monkeypatch):
    X, y = cohort(1100, incident=0.2)
    model = MODELS["ratio"](sampling).fit(X[:, :n_columns], y)
    method, rows, used = training(model, X[:, :n_columns], y)
    likelihood, point = method.likelihood(rows, used)
    panels = likelihood.curves.baselines[0]._panels
    found = []
    for rows_a_panel in (10, 10**9):
        monkeypatch.setattr(ratio, "_ROWS_A_PANEL", rows_a_panel)
        assert bool(panels(likelihood.score_at(point, likelihood.strata[0]))) == (
            rows_a_panel == 10
        )
        found.append([*likelihood.objective(point - 0.02), likelihood.row_gradients(point)])
    for quick, slow in zip(*found, strict=True):
        assert_allclose(quick, slow, atol=1e-9)


def test_the_chances_are_interpolated_well_under_a_rate_that_ends_steeply():
    X, y = cohort(300)
    model = MODELS["cox"]("prevalent").fit(X, y)
    assert model.onset_rate([y["entry"].max()])[0] > 100
    method, rows, used = training(model, X, y)
    likelihood, point = method.likelihood(rows, used)
    (stratum,), sampling = likelihood.strata, likelihood.sampling
    (baseline,), (theta,) = likelihood.curves.baselines, likelihood.curves.thetas
    score = likelihood.score_at(point, stratum)
    tabled = baseline.in_scores(theta, sampling, stratum.rows)(score)
    # So few rows are integrated one by one.
    for few in np.arange(len(y)).reshape(-1, 6)[::5]:
        ((_, exact),) = baseline.terms(theta, sampling, stratum.rows.take(few), score[:, few])
        exact = exact.whole()
        assert_allclose(tabled[:2, few], [exact.value, exact.gradient[0]], atol=1e-4)


def test_the_basis_is_a_natural_spline_that_rises():
    basis, points = RisingBasis(np.array([-2.0, -0.5, 0.0, 0.2, 3.0])), np.linspace(-4, 5, 200)
    chain = [lambda at, k=k: basis.derivatives(at, k)[0] for k in range(4)]
    for function, derivative in pairwise(chain):
        differences = (function(points + 1e-6) - function(points - 1e-6)) / 2e-6
        assert_allclose(differences, derivative(points), atol=1e-6)
    assert_allclose(chain[1](points).sum(axis=0), 1)
    assert_allclose(chain[2](np.array([-9, -2, 3, 9.0])), 0, atol=1e-12)
    spline = RisingSpline(basis, 0.3, np.array([3, 0.2, 5, 0.5]))
    assert_allclose(spline.invert(spline(points)), points, atol=1e-9)


@pytest.mark.parametrize("family", [ProportionalHazards, AcceleratedTimes])
@pytest.mark.parametrize("sampling", ["prevalent", "left-truncated"])
def test_the_profile_in_the_scores_has_the_gradient_that_it_reports(family, sampling):
    X, y = cohort()
    profile, score = ScoreProfile(family, as_cohort(y, sampling)), 0.2 * X[:, 1]
    _, gradient, curvature = profile(score)
    step = 1e-4 * np.random.default_rng(0).normal(size=len(y))
    change = (profile(score + step)[0] - profile(score - step)[0]) / 2
    assert change == pytest.approx(gradient @ step, rel=1e-3)
    assert curvature.min() > 0
    assert profile(1e6 * score)[0] == np.inf
