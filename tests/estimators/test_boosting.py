import pickle
import subprocess
import sys
import warnings

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from threadpoolctl import threadpool_limits

from sklbias import LBGradientBoosting, LBProportionalHazards, LengthBiasedSpline, make_target
from sklbias.cohort._validate import as_cohort
from sklbias.datasets import make_prevalent_cohort
from sklbias.solvers._boosting.holdout import hold_out, standard_order
from tests.estimators.penalised_twins import smooth_log_likelihood

pytestmark = pytest.mark.filterwarnings("ignore:The risk set is")
X, Y = make_prevalent_cohort(400, model="cox", coef=(1.5, -1, 0), random_state=0)


@pytest.fixture(autouse=True, scope="module")
def one_thread():
    import lightgbm  # noqa: F401

    with threadpool_limits(1):
        yield


def fit(X=X, y=Y, weight=None, **options):
    options = {"random_state": 0, "max_iter": 20, "learning_rate": 0.3} | options
    return LBGradientBoosting(**options).fit(X, y, weight)


@pytest.mark.parametrize(
    "sampling",
    ["length-biased", lambda a: 1 + a, "trend", "prevalent", "left-truncated", "unbiased"],
)
def test_it_finds_the_curves_of_the_population(sampling):
    features, y, truth = make_prevalent_cohort(
        6000, model="cox", coef=(1, -1), sampling=sampling, random_state=0, return_truth=True
    )
    model, times = fit(features, y, sampling=sampling, max_iter=60), [0.4, 0.8, 1.2]
    predicted = model.predict_survival_function(features[:300], times, return_array=True)
    assert np.abs(predicted - truth.survival(features[:300], times)).mean() < 0.025


def test_a_large_cohort_gets_the_fit_that_one_split_allows():
    features, y = make_prevalent_cohort(17_000, model="cox", coef=(1,), random_state=0)
    model = fit(features, y, early_stopping=False, learning_rate=0.5, df=1)
    linear = LBProportionalHazards(method="spline", df=1).fit(features, y)
    assert_allclose(model.predict([[0], [1]]), linear.predict([[0], [1]]), rtol=0.005)


def test_the_log_likelihood_is_that_of_the_predictions():
    for options in [{}, {"early_stopping": False}]:
        model = fit(**options)
        assert model.log_likelihood_ == pytest.approx(smooth_log_likelihood(model, X, Y).sum())


def test_it_stops_at_the_best_held_out_likelihood():
    model = fit(max_iter=500, n_iter_no_change=5)
    assert model.n_iter_ == model.validation_score_.argmax()
    assert len(model.validation_score_) == len(model.train_score_) == model.n_iter_ + 6
    assert model._fit.trees.count("\nTree=") == model.n_iter_
    whole = fit(early_stopping=False)
    assert (whole.n_iter_, len(whole.validation_score_)) == (20, 0)


@pytest.mark.parametrize("features", [np.ones((400, 2)), np.full((400, 1), np.nan)])
def test_with_nothing_to_split_it_is_one_smooth_curve(features):
    model = fit(features)
    assert_allclose(model.predict(features), LengthBiasedSpline().fit(None, Y).mean_, rtol=1e-6)
    assert not model.feature_importances_.any()


def test_importances_are_shares_that_find_the_effects():
    importances = fit().feature_importances_
    assert importances.sum() == pytest.approx(1)
    assert importances[2] < 0.5 * importances[:2].min()


def test_a_seed_fixes_the_fit_whatever_the_threads_order_and_form():
    y = make_target(time=np.ceil(Y["time"] * 20) / 20, event=Y["event"], entry=Y["entry"])
    expected = fit(y=y, max_features=0.7).predict(X)
    with threadpool_limits(2):
        assert_array_equal(fit(y=y, max_features=0.7).predict(X), expected)
    assert_array_equal(fit(X[::-1], y[::-1], max_features=0.7).predict(X), expected)
    assert_allclose(fit(sparse.csr_array(X), y, max_features=0.7).predict(X), expected)
    assert not np.allclose(fit(y=y, max_features=0.7, random_state=1).predict(X), expected)


def test_weights_count_as_repeated_rows():
    weight, coarse = np.arange(400) % 3, X.round(1)
    rows, options = np.repeat(np.arange(400), weight), {"early_stopping": False, "max_depth": 2}
    weighted = fit(coarse, Y, weight, min_samples_leaf=1, **options)
    repeated = fit(coarse[rows], Y[rows], min_samples_leaf=1, **options)
    assert_allclose(weighted.predict(coarse), repeated.predict(coarse), rtol=1e-4)


def test_copies_of_a_row_are_held_out_together():
    rng = np.random.default_rng(0)
    drawn = rng.integers(400, size=400)
    cohort = as_cohort(Y[drawn], "length-biased")
    order, repeats = standard_order(X[drawn], cohort)
    held = hold_out(cohort.event[order], repeats, 0.2, rng)
    assert not set(drawn[order][held]) & set(drawn[order][~held])
    assert 0.15 < held.mean() < 0.25


def test_a_missing_value_can_carry_the_effect():
    gaps = np.where(X[:, :1] == 1, np.nan, X[:, 2:])
    model = fit(gaps)
    assert model.predict([[np.nan]]) < 0.7 * model.predict([[0.0]])
    nullable = pd.DataFrame(gaps).astype("Float64")
    assert_array_equal(fit(nullable).predict(nullable), model.predict(gaps))


def test_categories_come_in_any_container():
    site = np.array([*"acebdf"])[3 * X[:, 0].astype(int) + np.arange(400) % 3]
    columns = {"site": site.tolist(), "dose": X[:, 1]}
    frame = pd.DataFrame(columns)
    model = fit(frame)
    expected = model.predict(frame)
    assert model.is_categorical_.tolist() == [True, False]
    assert expected[X[:, 0] == 1].mean() < 0.7 * expected[X[:, 0] == 0].mean()
    backwards = frame.astype({"site": pd.CategoricalDtype([*"gfedcba"])})
    enum = pl.DataFrame(columns, schema_overrides={"site": pl.Enum([*"fedcba"])})
    for other in (backwards, pl.DataFrame(columns), enum, pa.table(columns)):
        assert_array_equal(fit(other).predict(other), expected)
        assert_array_equal(model.predict(other), expected)
    codes = np.c_[np.unique(site, return_inverse=True)[1], X[:, 1]]
    for rows, chosen in [(codes, [True, False]), (frame.to_numpy().tolist(), [0])]:
        assert_array_equal(fit(rows, categorical_features=chosen).predict(rows), expected)
    with pytest.warns(UserWarning, match="not seen in training"):
        new, missing = model.predict(pd.DataFrame({"site": ["z", None], "dose": 0.0}))
    assert new == missing


def test_numbers_as_text_are_numbers():
    text = pd.DataFrame(X.round(3)).astype(str)
    assert_array_equal(fit(text).predict(text), fit(X.round(3)).predict(X.round(3)))


def test_a_monotonic_constraint_has_the_sign_of_the_predicted_time():
    frame = pd.DataFrame(X, columns=["a", "b", "c"])
    grid = pd.DataFrame({"a": 0, "b": np.linspace(-1, 1, 50), "c": 0})
    changes = np.diff(fit(frame, monotonic_cst={"b": 1}).predict(grid))
    assert changes.min() > -1e-12 and changes.sum() > 0.2
    assert np.diff(fit(frame, monotonic_cst=[0, -1, 0]).predict(grid)).max() < 1e-12


@pytest.mark.parametrize(
    "options",
    [{"interaction_cst": "no_interactions"}, {"interaction_cst": [[0]]}, {"max_depth": 1}],
)
def test_without_interactions_the_hazard_ratio_is_the_same_for_all(options):
    model = fit(**options)
    low, high = (
        model.predict_cumulative_hazard_function(np.c_[np.full(9, a), X[:9, 1:]], [1], True)
        for a in (0, 1)
    )
    assert np.ptp(high / low) < 1e-9


def test_a_pickle_holds_the_trees_as_text():
    model = fit()
    saved = pickle.dumps(model)
    assert b"lightgbm" not in saved and b"split_feature" in saved
    state = fit(interaction_cst="pairwise", categorical_features=[0]).__getstate__()
    for name in state.keys() - model.get_params().keys():
        assert isinstance(state[name], np.ndarray | np.generic | int | float | str | None), name
        assert getattr(state[name], "dtype", None) != np.dtype(object), name
    assert_array_equal(pickle.loads(saved).predict(X), model.predict(X))


def test_only_verbose_prints(capfd):
    fit()
    assert capfd.readouterr() == ("", "")
    fit(verbose=1)
    assert "held_out" in capfd.readouterr().err


def test_lightgbm_is_imported_only_to_fit_and_its_extra_is_named(monkeypatch):
    code = "import sys, sklbias; sklbias.LBGradientBoosting(); print('lightgbm' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "False"
    monkeypatch.setitem(sys.modules, "lightgbm", None)
    with pytest.raises(ImportError, match=r"sklbias\[boost\]"):
        fit()


@pytest.mark.parametrize(
    "options",
    [
        {"learning_rate": 0},
        {"max_features": 2},
        {"splitter": "worst"},
        {"max_leaf_nodes": 1},
        {"min_samples_leaf": None},
        {"validation_fraction": 1},
        {"early_stopping": "yes"},
        {"monotonic_cst": [1]},
        {"monotonic_cst": {"age": 1}},
        {"monotonic_cst": [1, 0, 0], "categorical_features": [0]},
        {"categorical_features": [3]},
        {"categorical_features": "auto"},
        {"interaction_cst": [0, 1]},
    ],
)
def test_a_bad_parameter_is_named(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        fit(**options)


@pytest.mark.parametrize(
    ("column", "cause"),
    [
        (np.r_[np.inf, X[1:, 1]], "infinity"),
        (pd.date_range("2020", periods=400), "'bad' of X is not numeric"),
        ([f"{value:.2f}".replace(".", ",") for value in X[:, 1]], "looks like numbers"),
    ],
)
def test_a_bad_column_is_refused(column, cause):
    with pytest.raises(ValueError, match=cause):
        fit(pd.DataFrame({"bad": column}))


def test_a_draw_that_allows_no_split_does_not_end_the_fit():
    features = np.c_[X[:, 1], np.arange(400) < 5]
    for seed in range(3):
        model = fit(features, early_stopping=False, min_samples_leaf=150, random_state=seed)
        assert model.n_iter_ == 20


def test_incident_rows_are_not_corrected_for_length():
    options = {"model": "cox", "coef": (1, -1), "return_truth": True}
    old_X, old, truth = make_prevalent_cohort(2000, random_state=0, **options)
    new_X, new, _ = make_prevalent_cohort(2000, sampling="unbiased", random_state=1, **options)
    y = make_target(
        time=np.r_[old["time"], new["time"]],
        event=np.r_[old["event"], new["event"]],
        entry=np.r_[old["entry"], np.zeros(2000)],
        incident=np.arange(4000) >= 2000,
    )
    features, times = np.vstack([old_X, new_X]), [0.4, 0.8, 1.2]
    model = fit(features, y, max_iter=60)
    error = model.predict_survival_function(new_X, times, True) - truth.survival(new_X, times)
    assert np.abs(error.mean(axis=0)).max() < 0.02
    assert model.log_likelihood_ == pytest.approx(smooth_log_likelihood(model, features, y).sum())


@pytest.mark.parametrize(
    ("levels", "new", "mistaken"),
    [
        (["F", "M"], ["F"] * 30 + ["m"], "m"),
        (["F", "M"], ["F"] * 30 + [1], "1"),
        (["F", "M"], ["F"] * 20 + ["male"] * 10, "male"),
        (["F", "M"], ["male"], "male"),
        ([1, 2], [0, 1] * 10, "0"),
        ([False, True], [False] * 30 + ["True"], "True"),
        (["F", "M"], ["F"] * 9 + ["other", None], None),
        (["F", "M"], [None], None),
        (["a", "A", "b"], ["a"] * 30 + ["B"], None),
    ],
)
def test_a_new_label_counts_as_missing_and_warns_if_it_is_a_mistake(levels, new, mistaken):
    column = pd.Categorical.from_codes(
        X[:, 0].astype(int) + np.arange(400) % (len(levels) - 1), levels
    )
    model = fit(pd.DataFrame({"sex": column}), max_iter=2, early_stopping=False)
    with warnings.catch_warnings(record=True, action="always") as caught:
        found = model.predict(pd.DataFrame({"sex": [*new, None]}, dtype=object))
    expected = [f"Column 'sex' of X holds ['{mistaken}']"] if mistaken else []
    assert [str(each.message).partition(" in ")[0] for each in caught] == expected
    assert found[[label not in levels for label in new].index(True)] == pytest.approx(found[-1])
