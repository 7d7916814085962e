"""What every accelerated failure time method, and Cox's, must do alike."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning

from benchmarks.validation.aft_design import COEF, WEIBULL_SHAPE, draw
from sklbias import LBAcceleratedFailureTime, LBProportionalHazards, make_target
from sklbias.cohort._validate import as_cohort
from sklbias.inference import summary
from tests.cohorts import SAMPLINGS, tied_cohort
from tests.estimators.models import AFT_SAMPLINGS as _SAMPLINGS_OF

pytestmark = pytest.mark.filterwarnings(
    "ignore::sklbias.StationarityWarning", "ignore:.*(risk set|outlive the last event)"
)

MODELS = [
    LBAcceleratedFailureTime(method, sampling)
    for method, samplings in _SAMPLINGS_OF.items()
    for sampling in samplings
] + [LBProportionalHazards(sampling) for sampling in SAMPLINGS]
BIASED = [model for model in MODELS if model.sampling == "length-biased"]
X, Y = tied_cohort(60)
TIMES = np.array([0.6, 1.1, 2.3])


def method_of(model):
    return "cox" if isinstance(model, LBProportionalHazards) else model.method


def each(models):
    return pytest.mark.parametrize("model", models, ids=lambda m: f"{method_of(m)} {m.sampling}")


def results(model, X, y, weight=None, groups=None, X_new=None, unit=1):
    fitted = clone(model).fit(X, y, weight, groups)
    X_new = X[:5] if X_new is None else X_new
    curves = fitted.predict_survival_function(X_new, TIMES * unit, return_array=True)
    return np.r_[fitted.predict(X_new) / unit, curves.ravel()]


@each(MODELS)
def test_row_order_and_units_change_nothing(model):
    expected, order = results(model, X, Y), np.random.default_rng(0).permutation(60)
    moved = X * [1e-4, 10] + [0, 20000]
    for unit in (1e-6, 1e9 / 7):
        y = make_target(time=Y["time"] * unit, event=Y["event"], entry=Y["entry"] * unit)
        found = results(model, moved[order], y[order], X_new=moved[:5], unit=unit)
        assert_allclose(found, expected, rtol=1e-7)


@each(MODELS)
def test_weights_equal_repeated_rows(model):
    weight, groups = np.arange(60) % 4, np.arange(60) // 30
    rows = np.repeat(np.arange(60), weight)
    weighted = clone(model).fit(X, Y, weight, groups)
    repeated = clone(model).fit(X[rows], Y[rows], censoring_groups=groups[rows])
    assert_allclose(weighted.coef_, repeated.coef_, rtol=1e-8)
    assert_allclose(weighted.predict(X), repeated.predict(X), rtol=1e-8)
    if method_of(model) not in ("buckley-james", "auto"):
        expected = summary(repeated, X[rows], Y[rows])
        assert_allclose(summary(weighted, X, Y, sample_weight=weight), expected, rtol=1e-6)


@each(MODELS)
def test_a_redundant_sparse_coding_predicts_the_same(model):
    full = sparse.csr_array(np.column_stack([X, 1 - X[:, 0], np.full(60, 7)]))
    assert_allclose(results(model, full, Y), results(model, X, Y), rtol=1e-7)


@each(MODELS)
def test_a_refit_from_the_full_fit_equals_a_fresh_fit(model):
    weight = np.random.default_rng(0).multinomial(60, np.full(60, 1 / 60))
    refit = clone(model).fit(X, Y)._refit(X, as_cohort(Y, model.sampling, weight))
    assert_allclose(refit.coef_, clone(model).fit(X, Y, weight).coef_, atol=1e-7)


@each(BIASED)
def test_entry_is_needed_only_to_estimate_censoring(model):
    with_entry = make_target(time=Y["time"], entry=Y["entry"])
    assert_allclose(results(model, X, Y["time"]), results(model, X, with_entry))
    if method_of(model) in ("rank", "weighted-rank", "least-squares", "cox"):
        with pytest.raises(ValueError, match=r'needs entry times.*"(weibull|spline)"'):
            clone(model).fit(X, Y[["event", "time"]])
    else:
        assert np.isfinite(results(model, X, Y[["event", "time"]])).all()


@each(MODELS)
def test_no_events(model):
    y = make_target(time=Y["time"], entry=Y["entry"], event=np.zeros(60, dtype=bool))
    if model in BIASED and method_of(model) in ("lognormal", "weibull"):  # entries can stand in
        with pytest.warns(UserWarning, match="y has no events"):
            assert np.isfinite(clone(model).fit(X, y).predict(X)).all()
    else:
        with pytest.raises(ValueError, match="at least one event"):
            clone(model).fit(X, y)


@each([m for m in MODELS if m not in BIASED or method_of(m) not in ("lognormal", "weibull")])
def test_a_level_with_no_event_is_named_and_has_no_intervals(model):
    rare = np.column_stack([X, ~Y["event"] & (np.arange(60) < 15)])
    with pytest.warns(ConvergenceWarning, match="level has no event"):
        fitted = clone(model).fit(rare, Y)
    assert np.isfinite(fitted.predict(rare)).all()
    with pytest.raises(ValueError, match="level has no event"):
        summary(fitted, rare, Y)


@each(MODELS)
def test_more_columns_than_rows(model):
    wide = np.random.default_rng(0).normal(size=(8, 20))
    y = make_target(time=np.arange(1.0, 9), entry=np.full(8, 0.5))
    with pytest.warns(ConvergenceWarning, match="columns"):
        assert np.isfinite(results(model, wide, y)).all()


@each(MODELS)
def test_one_event_or_one_time_gives_finite_predictions(model):
    one_event = make_target(time=Y["time"], entry=Y["entry"], event=np.arange(60) == 3)
    one_time = make_target(time=np.full(60, 2.0), entry=np.linspace(0, 1.9, 60))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        assert np.isfinite(results(model, X, one_event, X_new=1e4 * X)).all()
        assert_allclose(results(model, X, one_time)[:5], 2, rtol=1e-5)


@each([model for model in BIASED if method_of(model) != "least-squares"])
def test_running_out_of_steps_warns(model):
    with pytest.warns(ConvergenceWarning, match="max_iter=1 "):
        clone(model).set_params(max_iter=1).fit(X, Y)


SEMIPARAMETRIC = ["rank", "weighted-rank", "least-squares", "buckley-james"]


@pytest.mark.parametrize("by_group", [False, True])
@pytest.mark.parametrize(
    ("errors", "methods"),
    [
        ("uniform", [*SEMIPARAMETRIC, "auto"]),
        ("normal", [*SEMIPARAMETRIC, "lognormal"]),
        ("extreme-value", ["weibull", "cox"]),
    ],
)
def test_consistent_on_the_paper_s_design(errors, methods, by_group):
    X, y = draw(np.random.default_rng(0), 50_000, errors, 0.7 if by_group else 0.5, by_group)
    # The paper's standard deviations for least squares at 200 rows and 50% censoring, scaled down.
    std_error = np.array([0.059, 0.111]) * np.sqrt(200 / 50_000)
    for model in (model for model in BIASED if method_of(model) in methods):
        coef = clone(model).fit(X, y, censoring_groups=X[:, 0] if by_group else None).coef_
        coef = coef / -WEIBULL_SHAPE if method_of(model) == "cox" else coef
        assert np.all(np.abs(coef - COEF) < 3.5 * std_error), model
