"""Missing covariates and the labels of strata, however they are spelt."""

import datetime

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_array_equal
from scipy import sparse
from sklearn.pipeline import make_pipeline

from sklbias import Formula, LBProportionalHazards
from sklbias.datasets import make_prevalent_cohort

X, Y = make_prevalent_cohort(200, model="cox", random_state=0)
A, B = X[:, 0].tolist(), [None if k in (3, 9) else float(k % 4) for k in range(200)]
ROWS = np.array([A, B], dtype=float).T
WITH_GAPS = {
    "pandas": pd.DataFrame({"a": A, "b": B}),
    "nullable": pd.DataFrame({"a": A, "b": pd.array(B, dtype="Float64")}),
    "objects": pd.DataFrame({"a": A, "b": [pd.NA if b is None else b for b in B]}),
    "polars": pl.DataFrame({"a": A, "b": B}),
    "polars NaN": pl.DataFrame({"a": A, "b": ROWS[:, 1]}),
    "arrow": pa.table({"a": A, "b": B}),
    "dictionary": pa.table({"a": A, "b": pa.array(B).dictionary_encode()}),
    "array": ROWS,
    "list": [list(row) for row in zip(A, B, strict=True)],
    "sparse": sparse.csr_array(ROWS),
}


@pytest.mark.parametrize("form", WITH_GAPS)
@pytest.mark.parametrize(("strata", "mend"), [(None, "imputer"), (0, "imputer"), (1, "Fill")])
def test_a_missing_value_is_named(form, strata, mend):
    name = "1" if form in ("array", "list", "sparse") else "'b'"
    message = f"Column {name} of X .* 2 of 200 rows, at positions 3, 9.*{mend}"
    with pytest.raises(ValueError, match=message):
        LBProportionalHazards(strata=strata).fit(WITH_GAPS[form], Y)
    model = LBProportionalHazards(strata=strata).fit(np.nan_to_num(ROWS), Y)
    if name == "1":
        with pytest.raises(ValueError, match=message):
            model.predict(WITH_GAPS[form])


DAYS = np.array(["2020-01-01", "2021-01-01T12:30"], "M8[m]")[np.arange(200) % 2]


@pytest.mark.parametrize(
    ("trained", "asked"),
    [
        (DAYS.astype("M8[ns]"), DAYS.astype("M8[us]")),
        (DAYS.astype("M8[s]"), pd.Series(DAYS.astype("M8[ns]")).astype(object)),
        (DAYS.astype("M8[D]").astype(datetime.date), DAYS.astype("M8[D]").astype("M8[ms]")),
        ((DAYS - DAYS[0]).astype("m8[ns]"), (DAYS - DAYS[0]).astype("m8[s]")),
    ],
)
def test_a_stratum_is_the_same_at_any_resolution_of_time(trained, asked):
    frame = pd.DataFrame({"a": X[:, 1], "wave": trained})
    model = LBProportionalHazards(strata="wave").fit(frame, Y)
    plain = LBProportionalHazards(strata=1).fit(np.c_[X[:, 1], np.arange(200) % 2], Y)
    expected = plain.predict(np.c_[X[:, 1], np.arange(200) % 2])
    assert_array_equal(model.predict(frame.assign(wave=asked)), expected)


def test_a_factor_that_a_formula_coded_names_strata():
    frame = pd.DataFrame({"x": X[:, 1], "site": np.array(list("abc"))[np.arange(200) % 3]})
    cox = LBProportionalHazards(strata="site")
    coded = make_pipeline(Formula("x + site"), cox).fit(frame, Y)[-1].coef_
    assert coded == pytest.approx(LBProportionalHazards(strata="site").fit(frame, Y).coef_)


def test_a_formula_s_strata_are_not_fitted_as_a_covariate():
    frame, formula = pd.DataFrame(X, columns=["site", "x"]), Formula("x + strata(site)")
    with pytest.raises(ValueError, match=r"Pass strata=\['site'\]"):
        make_pipeline(formula, LBProportionalHazards()).fit(frame, Y)
    told = make_pipeline(formula, LBProportionalHazards(strata="site")).fit(frame, Y)
    assert told[-1].coef_ == pytest.approx(LBProportionalHazards(strata=0).fit(X, Y).coef_)
