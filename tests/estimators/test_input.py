"""Ordinary input gives the clean result and bad input a clear error, for every estimator."""

from itertools import product

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import cross_val_score

from sklbias import StationarityWarning, make_target
from sklbias.datasets import load_myeloma
from tests.cohorts import SAMPLINGS, tied_cohort
from tests.estimators.models import CLASSES, REGRESSORS, SPLINES, predictions

X, Y = tied_cohort(60, seed=5)
every_estimator = pytest.mark.parametrize("estimator", CLASSES)
every_regressor = pytest.mark.parametrize("estimator", REGRESSORS)
every_sampling = pytest.mark.parametrize("sampling", SAMPLINGS)
every_fit = pytest.mark.parametrize(
    ("estimator", "sampling"),
    [*product(CLASSES, SAMPLINGS), *product([*CLASSES[:2], *SPLINES], ["prevalent"])],
)


def changed(**columns):
    return make_target(**{name: Y[name] for name in Y.dtype.names} | columns)


def read_only(array):
    array = array.copy()
    array.flags.writeable = False
    return array


@every_fit
def test_ordinary_forms_give_the_clean_result(estimator, sampling):
    model = estimator(sampling=sampling)
    expected = predictions(model.fit(X, Y), X)
    frame = pd.DataFrame(Y).rename(columns=str.upper).iloc[:, ::-1].convert_dtypes()
    redundant = np.c_[X, 1 - X[:, 0], np.ones(60)]
    words = changed(event=np.where(Y["event"], " Dead", "alive"), event_value="dead")
    for rows, target in [
        (X.tolist(), frame),
        (pd.DataFrame(X, columns=["a", "b"]).convert_dtypes(), words),
        (pl.DataFrame(X), pl.DataFrame(pd.DataFrame(Y).to_dict("list"))),
        (read_only(np.asfortranarray(X)), read_only(Y)),
        (sparse.csr_array(redundant), Y),
        (sparse.coo_matrix(X), changed(time=Y["time"].astype(str))),
        (X * [1e-6, 10] + [0, 20_000], Y),
    ]:
        assert_allclose(predictions(model.fit(rows, target), rows), expected, atol=2e-6)
    single = X.astype(np.float32)
    model.fit(single, pd.DataFrame(Y).astype(np.float32))
    assert_allclose(predictions(model, single), expected, atol=1e-4)


@every_fit
@pytest.mark.parametrize("unit", [1e-6, 1 / 12, 365.25, 1e9])
def test_the_unit_of_time_changes_nothing(estimator, sampling, unit):
    model = estimator(sampling=sampling)
    expected = predictions(model.fit(X, Y), X)
    follow_up = (Y["time"] - Y["entry"]) * unit
    y = make_target(entry=Y["entry"] * unit, follow_up=follow_up, event=Y["event"])
    assert_allclose(predictions(model.fit(X, y), X, unit), expected, atol=2e-6)


@every_fit
def test_weights_equal_repeated_rows_and_zeros_drop_them(estimator, sampling):
    weight = np.random.default_rng(0).integers(4, size=60)
    weighted = estimator(sampling=sampling).fit(X, Y, weight)
    repeated = estimator(sampling=sampling).fit(np.repeat(X, weight, axis=0), np.repeat(Y, weight))
    assert_allclose(predictions(weighted, X), predictions(repeated, X), atol=2e-6)
    assert weighted.score(X, Y) == pytest.approx(repeated.score(X, Y), abs=1e-6)


@every_estimator
def test_a_failed_fit_leaves_the_last_one_whole(estimator):
    model = estimator().fit(X, Y)
    before = predictions(model, X)
    for value, message in [(np.nan, "time"), (np.inf, "time"), (-1, "time"), (0, "time")]:
        y = Y[:30].copy()
        y["time"][3], y["entry"][3] = value, 0
        with pytest.raises(ValueError, match=message):
            model.fit(X[:30, :1], y)
    with pytest.raises(ValueError, match="X has 59 rows and y has 60"):
        model.fit(X[1:, :1], Y)
    assert_array_equal(predictions(model, X), before)


@every_estimator
def test_mistakes_are_explained(estimator):
    swapped = Y.copy()
    swapped["time"] -= swapped["entry"]
    with pytest.raises(ValueError, match="follow_up"):
        estimator().fit(X, swapped)
    with pytest.raises(ValueError, match="indexes of X and y disagree"):
        estimator().fit(pd.DataFrame(X)[::-1], pd.DataFrame(Y))
    with pytest.raises(ValueError, match="needs entry times"):
        estimator(sampling="left-truncated").fit(X, Y[["event", "time"]])
    with pytest.raises(ValueError, match="sampling must be one of"):
        estimator(sampling="biased").fit(X, Y)


@every_estimator
def test_an_event_on_the_day_of_entry(estimator):
    row = np.flatnonzero(Y["event"])[0]
    y = changed(entry=np.where(np.arange(60) == row, Y["time"], Y["entry"]))
    assert np.isfinite(estimator().fit(X, y).predict(X)).all()
    with pytest.warns(UserWarning, match="never at risk"):
        model = estimator(sampling="left-truncated").fit(X, y)
    without = estimator(sampling="left-truncated").fit(np.delete(X, row, 0), np.delete(y, row))
    assert_allclose(predictions(model, X), predictions(without, X))


@every_estimator
@pytest.mark.parametrize("entry", [0, 0.2])
def test_everyone_enters_at_one_time(estimator, entry):
    y = changed(entry=np.full(60, entry))
    with pytest.warns(StationarityWarning, match='sampling="left-truncated"'):
        estimator().fit(X, y)
    if entry == 0:
        truncated, plain = (estimator(sampling=s).fit(X, y) for s in SAMPLINGS[1:])
        assert_allclose(predictions(truncated, X), predictions(plain, X), atol=1e-6)


@every_estimator
def test_a_calendar_year_in_a_cohort_that_is_not_length_biased(estimator):
    year, y = (part[::6] for part in load_myeloma())
    with pytest.warns(StationarityWarning):
        estimator().fit(year, y)
    model = estimator(sampling="left-truncated")
    expected = predictions(model.fit(year - 1980, y), year - 1980, 700)
    assert_allclose(predictions(model.fit(year, y), year, 700), expected, atol=1e-6)


@every_estimator
def test_a_time_of_zero_is_valid_without_bias(estimator):
    y = make_target(time=np.r_[0, Y["time"][1:]], event=Y["event"])
    model = estimator(sampling="unbiased")
    if "Accelerated" in estimator.__name__:
        with pytest.raises(ValueError, match="LBAcceleratedFailureTime"):
            model.fit(X, y)
    else:
        assert np.isfinite(model.fit(X, y).score(X, y))


DEGENERATE = {
    "no events": (X, changed(event=np.zeros(60))),
    "one event": (X, changed(event=np.arange(60) == 7)),
    "all tied": (X, changed(time=np.full(60, 5.0), entry=np.linspace(0, 4.9, 60))),
    "wide": (np.random.default_rng(0).normal(size=(8, 20)), Y[:8]),
    "separated": ((Y["time"] > np.median(Y["time"]))[:, None], Y),
    "five late rows": (
        X[:5],
        make_target(time=13_000 + np.arange(5), event=[0, 0, 1, 0, 0], entry=[12_000] * 5),
    ),
}


@pytest.mark.filterwarnings("ignore::sklbias.StationarityWarning", "ignore:The risk set")
@every_estimator
@every_sampling
@pytest.mark.parametrize("case", DEGENERATE)
def test_degenerate_cohorts_give_a_finite_fit_or_name_the_cause(estimator, sampling, case):
    rows, y = DEGENERATE[case]
    try:
        model = estimator(sampling=sampling).fit(rows, y)
    except (ValueError, ConvergenceWarning) as problem:
        assert any(cause in str(problem) for cause in ("event", "tied", "separate"))
    else:
        means, quantiles, *curves = predictions(model, rows).T
        assert np.isfinite([means, *curves]).all()
        assert (quantiles > 0).all()  # inf, if the curve never gets there
        assert np.isfinite(model.score(rows, y))


@every_regressor
def test_missing_covariates_are_refused(estimator):
    with pytest.raises(ValueError, match="X contains NaN"):
        estimator().fit(np.where(X > 0.9, np.nan, X), Y)
    for frame in (pd.DataFrame, pl.DataFrame):
        with pytest.raises(ValueError, match=r"'sex'.*OneHotEncoder"):
            estimator().fit(frame({"age": X[:, 1], "sex": np.where(X[:, 0], "M", "F")}), Y)


@every_estimator
def test_a_test_fold_with_no_events_is_scored(estimator):
    folds = [(np.flatnonzero(np.arange(60) != 0), np.flatnonzero(~Y["event"])[:5])]
    assert np.isfinite(cross_val_score(estimator(), X, Y, cv=folds, error_score="raise")).all()


@every_regressor
def test_columns_that_are_collinear_up_to_float32_rounding_are_collinear(estimator):
    year, age = np.random.default_rng(0).uniform([1990, 50], [2020, 80], (60, 2)).T
    rows = np.c_[year, age, year - age]
    expected = estimator().fit(rows, Y).predict(rows)
    assert_allclose(estimator().fit(rows.astype(np.float32), Y).predict(rows), expected, rtol=1e-3)


@every_estimator
def test_weights_that_sum_to_one_give_the_same_fit_and_a_warning(estimator):
    with pytest.warns(UserWarning, match="stand for only 1 subjects"):
        model = estimator().fit(X, Y, np.full(60, 1 / 60))
    plain = estimator().fit(X, Y)
    assert_allclose(predictions(model, X), predictions(plain, X), atol=2e-6)
    assert model.score(X, Y) == pytest.approx(plain.score(X, Y), abs=1e-5)
