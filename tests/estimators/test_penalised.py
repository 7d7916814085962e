import pickle
import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import Lasso
from sksurv.linear_model import CoxnetSurvivalAnalysis
from sksurv.util import Surv

from sklbias import (
    DensityRatioRegressor,
    LBAcceleratedFailureTime,
    LBProportionalHazards,
    make_target,
)
from sklbias.datasets import make_prevalent_cohort
from sklbias.inference import survival_prediction_interval
from tests.cohorts import tied_cohort
from tests.estimators import penalised_twins as twins

pytestmark = pytest.mark.filterwarnings("ignore:The risk set is")


def falling(times):
    return np.exp(-0.2 * times)


SAMPLINGS = ["length-biased", falling, "trend", "prevalent", "left-truncated", "unbiased"]
X, Y = make_prevalent_cohort(80, model="cox", coef=(1, -1, 0.5, 0, 0, 0, 0, 0), random_state=1)
Y["event"][Y["time"].argmax()] = True
WEIGHT = 1.0 + np.arange(80) % 3
NET = {"alpha": 0.05, "l1_ratio": 0.8}
L1, L2 = 0.04, 0.01
MODELS = {
    "partial": LBProportionalHazards(**NET),
    "hazards": LBProportionalHazards(method="spline", **NET),
    "times": LBAcceleratedFailureTime("spline", **NET),
    "weibull": LBAcceleratedFailureTime("weibull", **NET),
    "lognormal": LBAcceleratedFailureTime("lognormal", **NET),
    "tilted": DensityRatioRegressor("log", **NET),
    "ratio": DensityRatioRegressor("log", "spline", **NET),
}


def fit(name, X=X, y=Y, weight=None, **changes):
    return clone(MODELS[name]).set_params(**changes).fit(X, y, weight)


def some_are_zero(model):
    return 0 < np.count_nonzero(model.coef_) < model.coef_.size


@pytest.mark.parametrize(("n_columns", "alpha", "l1_ratio"), [(8, 0.02, 1), (200, 0.15, 0.5)])
def test_cox_equals_coxnet(n_columns, alpha, l1_ratio):
    wide = np.c_[X, np.random.default_rng(0).normal(size=(80, n_columns - 8))]
    peer = CoxnetSurvivalAnalysis(alphas=[alpha], l1_ratio=l1_ratio, tol=1e-16)
    expected = peer.fit(wide, Surv.from_arrays(Y["event"], Y["time"])).coef_[:, 0]
    model = fit("partial", wide, sampling="unbiased", alpha=alpha, l1_ratio=l1_ratio)
    assert_allclose(model.coef_, expected, atol=1e-5)
    assert_array_equal(model.coef_ == 0, expected == 0)


@pytest.mark.parametrize("ties", ["efron", "breslow"])
@pytest.mark.parametrize("sampling", ["length-biased", "left-truncated", "unbiased"])
def test_the_partial_likelihood_is_at_its_optimum_with_ties_weights_and_strata(sampling, ties):
    two, y = tied_cohort(80)
    features, strata = np.c_[two, X], np.arange(80) % 2
    rows = np.c_[features, strata]
    model = fit("partial", rows, y, WEIGHT, sampling=sampling, ties=ties, strata=[10])
    used = y["entry"] < y["time"]
    gradient = twins.partial_gradient(model, features[used], y[used], WEIGHT[used], strata[used])
    assert some_are_zero(model)
    assert twins.violation(model.coef_, gradient, L1, L2) < 1e-8


@pytest.mark.parametrize("sampling", SAMPLINGS)
@pytest.mark.parametrize("name", ["hazards", "times", "weibull", "lognormal", "ratio"])
def test_a_smooth_model_is_at_its_optimum(name, sampling):
    model = fit(name, weight=WEIGHT, sampling=sampling, alpha=0.2)
    gradient, spread, l2 = twins.smooth_gradient(model, X, Y, WEIGHT)[0], 1, 4 * L2
    if name == "ratio":
        spread = np.sqrt(np.cov(np.log(Y["time"]), aweights=WEIGHT, bias=True))
        l2 /= WEIGHT.sum()
    assert some_are_zero(model)
    assert twins.violation(model.coef_ * spread, gradient / spread, 4 * L1, l2) < 1e-6


@pytest.mark.parametrize("sampling", SAMPLINGS)
def test_the_discrete_density_ratio_is_at_its_optimum(sampling):
    model = fit("tilted", weight=WEIGHT, sampling=sampling)
    gradient, spread = twins.tilted_gradient(model, X, Y, WEIGHT)
    assert some_are_zero(model)
    assert twins.violation(model.coef_ * spread, gradient / spread, L1, L2 / WEIGHT.sum()) < 1e-6


def test_a_mixed_cohort_with_strata_is_at_its_optimum():
    incident = np.arange(80) % 4 == 0
    y = make_target(
        time=Y["time"], event=Y["event"], entry=Y["entry"] * ~incident, incident=incident
    )
    rows = np.c_[X, np.arange(80) < 40]
    model = fit("hazards", rows, y, WEIGHT, sampling="trend", strata=[8])
    gradient = twins.smooth_gradient(model, rows, y, WEIGHT)[0]
    assert twins.violation(model.coef_, gradient, L1, L2) < 1e-6


@pytest.mark.parametrize("name", MODELS)
def test_a_vanishing_penalty_gives_the_ordinary_fit(name):
    penalised, plain = fit(name, X[:, :3], alpha=1e-9), fit(name, X[:, :3], alpha=0)
    assert_allclose(penalised.coef_, plain.coef_, atol=1e-4)
    assert_allclose(penalised.predict(X[:, :3]), plain.predict(X[:, :3]), rtol=1e-4)


@pytest.mark.parametrize("name", MODELS)
def test_the_form_of_the_columns_and_rows_changes_nothing(name):
    thin = np.where(np.abs(X) > 0.5, X, 0)
    expected = fit(name, thin, weight=WEIGHT)
    repeated = np.repeat(np.arange(80), WEIGHT.astype(int))[::-1]
    padded = np.c_[thin + 20_000, np.full(80, 0.1)]
    for rows, model in [
        (sparse.coo_array(thin), fit(name, sparse.csr_matrix(thin), weight=WEIGHT)),
        (thin, fit(name, thin[repeated], Y[repeated])),
        (padded, fit(name, padded, weight=WEIGHT)),
    ]:
        assert_allclose(model.coef_[:8], expected.coef_, atol=1e-6)
        assert_array_equal(np.flatnonzero(model.coef_), np.flatnonzero(expected.coef_))
        restored = pickle.loads(pickle.dumps(model))
        assert_allclose(restored.predict(rows), expected.predict(thin), rtol=1e-5)


@pytest.mark.parametrize("name", MODELS)
def test_a_large_penalty_leaves_one_curve(name):
    model = fit(name, alpha=10)
    assert not model.coef_.any()
    assert np.ptp(model.predict(X)) < 1e-12


@pytest.mark.parametrize("link", ["log", ("log", "identity")])
def test_both_solvers_of_the_density_ratio_ridge_agree(link):
    options = {"link": link, "alpha": 3.0, "l1_ratio": 0}
    dense, thin = fit("tilted", **options), fit("tilted", sparse.csr_array(X), **options)
    assert_allclose(thin.coef_, dense.coef_, atol=1e-6)
    assert thin.log_likelihood_ == pytest.approx(dense.log_likelihood_)
    assert_allclose(thin.probabilities_, dense.probabilities_, atol=1e-7)


def test_several_links_are_each_at_their_optimum():
    model = fit("ratio", link=("log", "identity"), alpha=0.01)
    spread = np.std([np.log(Y["time"]), Y["time"]], axis=1)[:, None]
    gradient = twins.smooth_gradient(model, X, Y, np.ones(80))
    assert model.coef_.any(axis=1).all()
    assert twins.violation(model.coef_ * spread, gradient / spread, 0.008, 0.002 / 80) < 1e-6


@pytest.mark.parametrize("l1_ratio", [0, 0.9])
@pytest.mark.parametrize("name", ["partial", "tilted"])
def test_wide_and_sparse_columns_take_little_memory(name, l1_ratio):
    rng = np.random.default_rng(0)
    where = rng.integers(80, size=4000), rng.integers(50_000, size=4000)
    wide = sparse.csr_array((np.ones(4000), where), shape=(80, 50_000))
    tracemalloc.start()
    model = fit(name, wide, alpha=0.02 if l1_ratio else 30, l1_ratio=l1_ratio)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert model.coef_.any()
    assert peak < 8 * 80 * 50_000 / 2


@pytest.mark.parametrize("name", MODELS)
def test_too_many_columns_without_a_penalty_are_refused(name):
    with pytest.raises(ValueError, match="alpha > 0"):
        fit(name, sparse.eye_array(80, 50_000, format="csr"), alpha=0)


def test_a_fit_that_stops_short_says_so():
    with pytest.warns(ConvergenceWarning, match="Raise alpha"):
        fit("partial", max_iter=1)


WIDE = np.c_[X, np.random.default_rng(0).normal(size=(80, 200))]


@pytest.mark.parametrize("l1_ratio", [0, 1])
@pytest.mark.parametrize("name", ["times", "weibull", "lognormal"])
def test_times_that_can_be_fitted_exactly_warn_and_keep_finite_coefficients(name, l1_ratio):
    with pytest.warns(ConvergenceWarning, match="alpha=0.1 the columns can fit the times exactly"):
        model = fit(name, WIDE, alpha=0.1, l1_ratio=l1_ratio)
    assert model.coef_[0] < 0 < model.coef_[1]
    assert model.n_iter_ < 50


def test_the_fit_at_held_errors_is_the_lasso_of_least_squares():
    """Uncensored lognormal times with a known spread have a loss of squares over the variance."""
    logs = np.log(Y["time"])
    peer = Lasso(0.1 * logs.var(), tol=1e-12, max_iter=10**5).fit(WIDE, logs)
    with pytest.warns(ConvergenceWarning, match="exactly"):
        model = fit("lognormal", WIDE, Y["time"], sampling="unbiased", alpha=0.1, l1_ratio=1)
    assert_allclose(model.coef_, peer.coef_, atol=1e-6)
    assert model.scale_ == pytest.approx(np.std(logs - peer.predict(WIDE)), rel=1e-5)


@pytest.mark.parametrize("name", MODELS)
def test_a_wide_ridge_is_the_same_in_the_span_of_the_rows_as_on_sparse_columns(name):
    options = {"alpha": 2000.0 if name in ("tilted", "ratio") else 100.0, "l1_ratio": 0}
    dense, thin = (fit(name, form(WIDE), **options) for form in (np.array, sparse.csr_array))
    assert dense.coef_.all()
    assert_allclose(dense.coef_, thin.coef_, atol=1e-7)


def test_a_wide_ridge_of_the_density_ratio_takes_its_intervals_from_the_bootstrap():
    wide = sparse.hstack([X, sparse.eye_array(80, 20_000)], format="csr")
    model = fit("tilted", wide, alpha=30.0, l1_ratio=0)
    found = survival_prediction_interval(
        model, wide, Y, wide[:1], [1], n_resamples=3, random_state=0
    )
    assert found.high > found.low
