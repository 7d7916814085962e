"""The conditional, pairwise and triple-wise likelihoods."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize
from scipy.special import logsumexp
from sksurv.nonparametric import kaplan_meier_estimator

from sklbias import DensityRatioRegressor, make_target
from sklbias.datasets import load_leukemia, make_prevalent_cohort
from sklbias.inference import summary
from sklbias.solvers._density_ratio import composite, tuples
from tests import twins
from tests.cohorts import SAMPLINGS, tied_cohort

SIZES = {"pairwise": 2, "triplewise": 3}


@pytest.mark.parametrize("sampling", SAMPLINGS)
@pytest.mark.parametrize("link", [("identity",), ("identity", "log")])
@pytest.mark.parametrize("method", SIZES)
def test_composite_estimates_and_errors_match_sums_over_tuples(method, link, sampling, monkeypatch):
    monkeypatch.setattr(composite, "_MOST_REFITS", 0)
    monkeypatch.setattr(tuples, "_SIDE", 8)
    monkeypatch.setattr(tuples, "_BLOCK", 40)
    X, y = tied_cohort(22, seed=2, censoring=0)
    y["entry"] = np.floor(y["entry"] * 2) / 4
    values = np.c_[y["time"], np.log(y["time"])][:, : len(link)]
    entry = y["entry"] if sampling == "left-truncated" else None

    def terms(coef):
        shaped = coef.reshape(len(link), 2)
        return twins.composite_terms(shaped, X, values, SIZES[method], y["time"], entry)

    model = DensityRatioRegressor(link, method, sampling).fit(X, y)
    coef = model.coef_.ravel()
    moves = 1e-6 * np.eye(len(coef))
    scores = np.array([terms(coef + move)[1] - terms(coef - move)[1] for move in moves]).T / 2e-6
    assert_allclose(scores.mean(axis=0), 0, atol=1e-7)
    holds = (terms(coef)[0][:, :, None] == np.arange(22)).any(axis=1).T
    curvature = twins.hessian(lambda point: ~holds @ terms(point)[1], coef, 1e-3)
    steps = np.linalg.solve(curvature.T, (holds @ scores)[:, :, None])[:, :, 0]
    assert_allclose(summary(model, X, y)["std_error"], np.linalg.norm(steps, axis=0), rtol=1e-3)


@pytest.mark.parametrize("method", SIZES)
def test_leukemia_errors_are_the_jackknife_and_exceed_the_efficient_fits(method):
    X, y = map(np.asarray, load_leukemia())
    model = DensityRatioRegressor(method=method, sampling="unbiased").fit(X, y)
    coef, errors = model.coef_, summary(model, X, y)["std_error"]
    assert np.all(errors > [0.014143, 0.016201])  # the full likelihood's, calculated independently
    if method == "pairwise":
        assert_allclose(errors, [0.0217, 0.0183], rtol=0.2)  # the bootstrap of Diao, Ning and Qin
        moves = [model.fit(X[kept], y[kept]).coef_ - coef for kept in ~np.eye(33, dtype=bool)]
        assert_allclose(errors, np.linalg.norm(moves, axis=0), rtol=1e-4)


def test_a_share_of_the_triples_gives_nearly_the_same_errors(monkeypatch):
    X, y = make_prevalent_cohort(90, censoring=0, random_state=0)
    model = DensityRatioRegressor(method="triplewise")
    expected = summary(model.fit(X, y), X, y)
    monkeypatch.setattr(tuples, "_FOR_A_STEP", 50_000)
    monkeypatch.setattr(tuples, "_FOR_A_VARIANCE", 50_000)
    found = summary(model.fit(X, y), X, y)
    assert_allclose(found["coef"], expected["coef"], atol=1e-7)
    assert_allclose(found["std_error"], expected["std_error"], rtol=0.05)


@pytest.mark.filterwarnings("ignore:Times are recorded")
@pytest.mark.parametrize(
    ("method", "sampling"), [("pairwise", "left-truncated"), ("triplewise", "length-biased")]
)
def test_rows_that_are_alike_are_summed_as_one(method, sampling, monkeypatch):
    X, y = make_prevalent_cohort(110, coef=[0.5], censoring=0, random_state=0)
    y = make_target(time=np.ceil(y["time"]), event=y["event"], entry=np.floor(y["entry"]))
    X, clusters, found = np.c_[X, np.arange(110) % 2], np.arange(110) // 2, []
    model = DensityRatioRegressor(method=method, sampling=sampling, strata=1)
    for fewest in (0, np.inf):
        monkeypatch.setattr(composite, "_FEWEST_TO_MERGE", fewest)
        found.append(summary(model.fit(X, y), X, y, clusters=clusters)[["coef", "std_error"]])
    assert_allclose(*found, rtol=1e-6)


def test_many_rows_of_few_kinds_are_within_the_limit_of_the_triples():
    X, y = make_prevalent_cohort(3000, coef=[0.5], censoring=0, sampling="unbiased", random_state=0)
    y, model = (
        np.round(y["time"] * 2) / 2,
        DensityRatioRegressor("identity", "triplewise", "unbiased"),
    )
    found = summary(model.fit(X, y), X, y).iloc[0]
    assert abs(found["coef"] - 0.5) < 3 * found["std_error"] < 0.15


@pytest.mark.parametrize("method", SIZES)
def test_a_long_fit_says_so_or_shows_its_progress(method, monkeypatch, capsys):
    monkeypatch.setattr("sklbias.diagnostics._density_ratio._MANY_PAIRS", 100)
    X, y = make_prevalent_cohort(20, censoring=0, random_state=0)
    with pytest.warns(UserWarning, match='take a while. method="full".*verbose=True'):
        DensityRatioRegressor(method=method).fit(X, y)
    assert capsys.readouterr().err == ""
    DensityRatioRegressor(method=method, verbose=True).fit(X, y)
    assert "100%" in capsys.readouterr().err


@pytest.mark.parametrize("method", SIZES)
def test_the_composite_baseline_solves_its_own_equation(method):
    """Equation (4) of Diao, Ning and Qin, at the composite coefficients."""
    X, y = make_prevalent_cohort(40, censoring=0, sampling="unbiased", random_state=0)
    model = DensityRatioRegressor(method=method, sampling="unbiased").fit(X, y)
    tilt = np.exp(np.outer(X @ model.coef_, model.unique_times_))
    assert_allclose(1 / model.probabilities_, 1 / (tilt @ model.probabilities_) @ tilt, rtol=1e-6)


def three_arms(n, seed, follow_up=(1.0, 4.0, 15.0)):
    """Gamma times with rates 1, 0.7 and 0.5, and censoring that differs sharply by arm."""
    rng = np.random.default_rng(seed)
    arm = np.arange(n) % 3
    time = rng.gamma(3, 1 / np.array([1, 0.7, 0.5])[arm])
    entry = rng.uniform(size=n) * time
    end = entry + rng.exponential(np.array(follow_up)[arm])
    y = make_target(time=np.minimum(time, end), event=time <= end, entry=entry)
    return np.eye(3)[arm][:, 1:], y, arm


def test_conditional_is_a_multinomial_regression_with_offsets():
    X, y, arm = three_arms(90, seed=0)
    times, offsets = y["time"][y["event"]], []
    for own in (y[arm == k] for k in range(3)):
        knots, survival = kaplan_meier_estimator(~own["event"], own["time"] - own["entry"])
        edges = np.minimum(np.r_[0, knots, np.inf], times[:, None])
        offsets.append(np.log(np.diff(edges) @ np.r_[1, survival]))

    def logits(point):
        return np.r_[0, point[:2]] + np.outer(times, np.r_[0, point[2:]]) + np.transpose(offsets)

    def loss(point):
        own = logits(point)[np.arange(len(times)), arm[y["event"]]]
        return np.sum(logsumexp(logits(point), axis=1) - own)

    found = optimize.minimize(loss, np.zeros(4), jac="3-point", options={"gtol": 1e-8}).x
    model = DensityRatioRegressor(method="conditional").fit(X, y)
    assert_allclose(model.coef_, found[2:], atol=1e-6)
    masses = np.exp(-logsumexp(logits(found), axis=1))
    assert model.predict([[0, 0]])[0] == pytest.approx(masses @ times / masses.sum(), abs=1e-5)


def test_conditional_errors_are_the_infinitesimal_jackknife():
    """Differentiating the estimate by each weight allows for W without any formula."""
    X, y, _ = three_arms(45, seed=1)
    model = DensityRatioRegressor(method="conditional", tol=1e-12)
    moves = 1e-4 * np.eye(len(y))
    slopes = [model.fit(X, y, 1 + move).coef_ - model.fit(X, y, 1 - move).coef_ for move in moves]
    expected = np.linalg.norm(slopes, axis=0) / 2e-4
    assert_allclose(summary(model.fit(X, y), X, y)["std_error"], expected, rtol=1e-5)


def test_conditional_recovers_the_truth_when_censoring_differs_by_arm():
    X, y, _ = three_arms(30_000, seed=0)
    model = DensityRatioRegressor(method="conditional").fit(X, y)
    assert np.all(np.abs(model.coef_ - [0.3, 0.5]) < 3 * summary(model, X, y)["std_error"])
    assert_allclose(model.predict([[0, 0], [1, 0], [0, 1]]), [2, 2 / 0.7, 4], rtol=0.04)


@pytest.mark.parametrize("sampling", ["length-biased", "unbiased"])
def test_conditional_equals_full_without_censoring(sampling):
    X, y, _ = three_arms(60, seed=0)
    full = DensityRatioRegressor(sampling=sampling).fit(X, y["time"])
    conditional = DensityRatioRegressor(method="conditional", sampling=sampling).fit(X, y["time"])
    assert_allclose(conditional.coef_, full.coef_, atol=1e-7)
    assert_allclose(conditional.probabilities_, full.probabilities_, atol=1e-7)


@pytest.mark.parametrize(
    ("method", "sampling", "n", "censoring", "message"),
    [
        ("pairwise", "length-biased", 50, 0.3, "uncensored data only"),
        ("triplewise", "unbiased", 50, 0.3, "uncensored data only"),
        ("pairwise", "unbiased", 50_000, 0, "limited to 20,000 rows"),
        ("triplewise", "unbiased", 50_000, 0, "limited to 1,000 rows"),
        ("conditional", "length-biased", 300, 0, "300 arms"),
        ("conditional", "length-biased", 50, 0.3, "have no event"),
        ("conditional", "unbiased", 50, 0.3, "defined for length-biased data"),
    ],
)
def test_refusals_name_the_full_likelihood(method, sampling, n, censoring, message):
    X, y = make_prevalent_cohort(n, censoring=censoring, random_state=0)
    with pytest.raises(ValueError, match=f'{message}.*method="full"'):
        DensityRatioRegressor(method=method, sampling=sampling).fit(X, y)
