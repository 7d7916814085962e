"""Input that LightGBM would otherwise read in its own way."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_array_equal
from scipy import sparse

from sklbias import LBGradientBoosting, predict_distribution
from tests.estimators.test_boosting import one_thread  # noqa: F401

pytestmark = pytest.mark.filterwarnings("error:::lightgbm")


def fit(X, log_risk, **options):
    time = np.random.default_rng(1).exponential(np.exp(-log_risk))
    defaults = {"random_state": 0, "max_iter": 30, "learning_rate": 0.3, "df": 1}
    return LBGradientBoosting("unbiased", **defaults | options).fit(X, time)


@pytest.mark.parametrize(
    ("hazards", "form"),
    [("proportional", np.asarray), ("proportional", sparse.csr_array), ("free", np.asarray)],
)
@pytest.mark.parametrize("levels", [[1, 2], [0, 1, 2], [1, 2, 3, 4], [-1, 0, 1], [0, 1, np.nan]])
def test_the_highest_level_of_a_column_is_split_off(levels, hazards, form):
    level = np.arange(3000) % len(levels)
    X, log_risk = np.c_[levels][level].astype(float), 1.0 * (level == level.max())
    model = fit(form(X), log_risk, hazards=hazards, early_stopping=False)
    low, high = predict_distribution(model, form(np.c_[levels[-2:]])).cumulative_hazard(1)
    assert np.log(high / low) == pytest.approx(1, abs=0.15)


@pytest.mark.parametrize("hazards", ["proportional", "free"])
@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("n_missing", [0, 3])
def test_a_gap_that_the_trees_could_not_learn_is_a_typical_value(n_missing, form, hazards):
    age = np.r_[np.linspace(45, 85, 501), [np.nan] * n_missing]
    model = fit(form(age[:, None]), 0.08 * np.nan_to_num(age - 65), hazards=hazards)
    asked = np.c_[[np.nan, 65, 0]]
    missing, median, zero = model.predict(form(asked))
    assert missing == median < zero / 2
    assert np.isnan(asked[0])
    assert_array_equal(*model.predict_contributions(form(asked), 1.0)[:2])


def test_a_gap_is_the_same_however_it_is_spelt():
    X = np.random.default_rng(0).normal(size=(300, 2))
    X[:100, 0] = np.nan
    frame = pd.DataFrame(X, columns=["a", "b"])
    model, plain = (fit(each, np.isnan(X[:, 0]) + X[:, 1]) for each in (frame, X))
    expected, columns = plain.predict([[np.nan, 0.5]]), {"a": [None], "b": [0.5]}
    assert expected < 0.7 * plain.predict([[0, 0.5]])
    assert model.predict(pl.DataFrame(columns)) == model.predict(pa.table(columns)) == expected
    for gap in (pd.NA, None):
        assert model.predict(pd.DataFrame({"a": [gap], "b": [0.5]})) == expected
        assert plain.predict([[gap, 0.5]]) == expected
        spelt = frame.astype(object).where(frame.notna(), gap)
        assert_array_equal(fit(spelt, np.isnan(X[:, 0]) + X[:, 1]).predict(frame), plain.predict(X))


def test_the_last_tree_is_saved_though_the_first_draw_allows_no_split():
    X, options = np.c_[np.linspace(-2, 2, 100)], {"max_iter": 1, "early_stopping": False}
    for seed in range(8):
        model = fit(X, X[:, 0], min_samples_leaf=35, random_state=seed, **options)
        assert len(np.unique(model.predict(X))) == 2


def test_repeated_entries_of_a_sparse_matrix_add_up():
    counts = np.random.default_rng(0).poisson(1, (400, 3))
    columns = np.concatenate([np.repeat(np.arange(3), row) for row in counts])
    starts = np.r_[0, counts.sum(axis=1).cumsum()]
    repeated = sparse.csr_array((np.ones(len(columns)), columns, starts), counts.shape)
    model, again = (fit(each, 0.7 * counts[:, 0], splitter="best") for each in (counts, repeated))
    assert_array_equal(model.predict(repeated), model.predict(counts))
    assert_array_equal(again.predict(counts), model.predict(counts))
    assert repeated.nnz == counts.sum()
