"""Formulas as transformers."""

import pickle
import sys

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose
from scipy.interpolate import CubicSpline
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline

from sklbias import Formula, LBProportionalHazards, SklbiasWarning

RNG = np.random.default_rng(0)
X = pd.DataFrame(
    {
        "sex": RNG.choice(["F", "M"], 120),
        "age": RNG.uniform(40, 90, 120),
        "site": RNG.choice(["a", "b", "c"], 120),
        "treated": RNG.integers(2, size=120),
    }
)
y = RNG.exponential(size=120)


def test_factors_and_interactions_equal_those_made_by_hand():
    found = Formula("sex * treated + C(site, contr.treatment('b')) + log(age)").fit_transform(X)
    male = X["sex"] == "M"
    expected = {
        "sex[M]": male,
        "treated": X["treated"],
        "site[a]": X["site"] == "a",
        "site[c]": X["site"] == "c",
        "log(age)": np.log(X["age"]),
        "sex[M]:treated": male * X["treated"],
    }
    pd.testing.assert_frame_equal(found, pd.DataFrame(expected, dtype=float))


def test_a_natural_spline_keeps_its_knots_and_leaves_the_constant_to_the_baseline():
    formula = Formula("cr(age, df=4)").fit(X)
    knots, ages = np.quantile(X["age"], [0, 1 / 3, 2 / 3, 1]), np.array([45.0, 60, 85])
    expected = CubicSpline(knots, np.eye(4), bc_type="natural")(ages)[:, 1:]
    assert_allclose(formula.transform(pd.DataFrame({"age": ages})), expected, atol=1e-12)


@pytest.mark.parametrize(
    "text",
    [
        "sex * cr(age, df=4)",
        "sex + sex:cr(age, df=3)",
        "treated * cc(age, df=3)",
        "cr(age, df=3, constraints='center')",
        "~ bs(age, df=4) + site",
        "poly(age, 2) + scale(treated)",
        ".",
    ],
)
def test_features_are_identified_and_the_same_for_any_rows(text):
    formula = Formula(text)
    whole = formula.fit_transform(X)
    assert np.linalg.matrix_rank(np.c_[np.ones(120), whole]) == whole.shape[1] + 1
    saved = pickle.dumps(formula)
    assert b"formulaic" not in saved
    pd.testing.assert_frame_equal(pickle.loads(saved).transform(X.iloc[[7, 7]]), whole.iloc[[7, 7]])
    assert np.isfinite(formula.transform(X.assign(age=95))).all(axis=None)


@pytest.mark.parametrize(
    "container",
    [
        pl.from_pandas,
        pa.table,
        pd.DataFrame.convert_dtypes,
        lambda X: X.convert_dtypes(dtype_backend="pyarrow"),
        lambda X: X.astype({"site": pd.CategoricalDtype(list("abcd")), "treated": bool}),
        lambda X: pl.from_pandas(X).cast({"site": pl.Enum(list("abc")), "sex": pl.Categorical}),
        lambda X: X.assign(unused=np.nan, C=1, ag=None).set_axis([0] * 120),
    ],
)
def test_every_kind_of_table_gives_the_same_features(container):
    formula = Formula("sex * treated + C(site) + cr(age, df=3)")
    expected, found = formula.fit_transform(X), clone(formula).fit_transform(container(X))
    assert found.columns.tolist() == expected.columns.tolist()
    assert_allclose(found, expected)
    assert_allclose(formula.transform(container(X)), expected)


def test_arrays_have_numbered_columns():
    expected = Formula("sex * age").fit_transform(X)
    for rows in (X.to_numpy(), X.to_numpy().tolist()):
        assert_allclose(Formula("x0 * x1").fit_transform(rows), expected)


def test_strata_are_handed_on_as_they_are():
    cox = LBProportionalHazards("unbiased", strata="site")
    model = make_pipeline(Formula("age + strata(site)"), clone(cox)).fit(X, y)
    assert_allclose(
        model.predict(X[:5]), cox.fit(X[["age", "site"]], y).predict(X[["age", "site"]][:5])
    )
    assert model[-1].strata_.tolist() == ["a", "b", "c"]


def test_a_search_chooses_among_formulas():
    model = make_pipeline(Formula("age"), LBProportionalHazards("unbiased"))
    grid = {"formula__formula": ["bs(age, df=4)", "sex"]}
    search = GridSearchCV(model, grid, cv=2, error_score="raise")
    assert search.fit(X, y * np.where(X["sex"] == "M", 9, 1)).best_index_ == 1


def test_names_and_contents_are_not_run(capsys):
    odd = pd.DataFrame({"print('name')": X["age"], "a b": X["sex"].map("print('{}')".format)})
    assert Formula(".").fit_transform(odd).columns.tolist() == ["print('name')", "a b[print('M')]"]
    formula = Formula("cr(`print('name')`, df=3) + C(`a b`)").fit(odd)
    assert list(formula.sources_.values()) == [["print('name')"]] * 2 + [["a b"]]
    assert capsys.readouterr().out == ""


@pytest.mark.parametrize(
    ("text", "rows", "cause"),
    [
        ("time ~ age", X, "right-hand side"),
        ("age +* sex", X, "cannot be read"),
        (None, X, "must be text"),
        ("weight", X, "`weight` is not present"),
        ("I(treated^2)", X, r"a\*\*2"),
        ("ns(age, df=3)", X, "natural spline is cr"),
        ("factor(sex)", X, "a factor is C"),
        ("age + cluster(site)", X, "pass clusters="),
        ("1", X, "must have a term"),
        ("age:strata(site)", X, "term of its own"),
        ("treated + strata(treated)", X, "also strata"),
        ("C(site.map({'a': 'x', 'b': 'y'}))", X, r"holds \[nan\]"),
        ("log(treated)", X, r"'log\(treated\)' is not finite"),
        ("I(age - age.mean())", X, "depends on the other rows"),
        ("sex", X.mask(X == "M"), "'sex' is missing.*imputer"),
        ("cr(age, df=3)", X.assign(age=X["age"].mask(X["age"] > 80)), "'age' is missing"),
        ("age + day", X.assign(day=pd.Timestamp("2020-01-01")), "dates"),
        ("age", pl.from_pandas(X).lazy(), "collect"),
    ],
)
def test_a_bad_fit_names_the_cause_and_changes_nothing(text, rows, cause):
    formula = Formula("age").fit(X).set_params(formula=text)
    with pytest.raises(ValueError, match=cause):
        formula.fit(rows)
    assert formula.transform(X).columns.tolist() == ["age"]


def test_bad_new_rows_name_the_cause():
    formula = Formula("sex + age + C(treated)").fit(X)
    for rows, cause in [
        (X.assign(sex="m"), r"'sex' holds \['m'\]"),
        (X.assign(treated=2), r"'treated' holds \[2\]"),
        (X.assign(age="old"), "now holds text"),
        (X.drop(columns="age"), r"lacks the columns \['age'\]"),
    ]:
        with pytest.raises(ValueError, match=cause):
            formula.transform(rows)


def test_without_formulaic_it_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "formulaic", None)
    with pytest.raises(ImportError, match=r"sklbias\[formula\]"):
        Formula("age").fit(X)


@pytest.mark.parametrize("text", ["C(t)", "C(t, contr.sum)", "t"])
@pytest.mark.parametrize("fitted", [bool, int, float])
@pytest.mark.parametrize("given", [bool, int, float])
def test_true_and_one_are_the_same_level(text, fitted, given):
    rows = pd.DataFrame({"t": [0, 1, 1]})
    formula = Formula(text).fit(rows.astype(fitted).astype("category"))
    expected = [1, -1, -1] if "sum" in text else [0, 1, 1]
    for new in (rows.astype(given), rows.astype(given).astype("category")):
        assert formula.transform(new).iloc[:, 0].tolist() == expected


def test_a_new_level_of_a_computed_factor_is_refused():
    formula = Formula("C(age // 10)").fit(X)
    assert_allclose(formula.transform(pd.DataFrame({"age": [55]})), [[1, 0, 0, 0]])
    with pytest.raises(ValueError, match=r"holds \[9\], not among its levels"):
        formula.transform(pd.DataFrame({"age": [45, 95]}))


@pytest.mark.parametrize(
    "text",
    [
        "I(age > age.median())",
        "C(age > age.mean())",
        "np.minimum(age, age.quantile(0.99))",
        "np.maximum(age, age.quantile(0.01))",
        "np.minimum(treated, treated.quantile(0.99))",
        "cr(age.clip(upper=age.quantile(0.9)), df=3)",
        "I(site == site.mode()[0])",
        "I(age.mean())",
    ],
)
def test_a_term_that_depends_on_other_rows_is_refused_in_any_order(text):
    for seed in range(4):
        with pytest.raises(ValueError, match="depends on the other rows"):
            Formula(text).fit(X.sample(frac=1, random_state=seed))


@pytest.mark.parametrize(
    "names", [("CD4+", "CD4-"), ("a b", "a_b"), ("ph.ecog", "ph.karno"), ("c", "scale")]
)
@pytest.mark.parametrize("call", ["scale(`{}`)", "cr(`{}`, df=3)", "`{}`"])
def test_the_name_of_a_column_does_not_change_its_features(names, call):
    rows = pd.DataFrame({"first": [1.0, 2, 3, 4], "second": [100.0, 200, 300, 500]})
    alone = [Formula(call.replace("`", "").format(name)).fit_transform(rows) for name in rows]
    rows = rows.set_axis(names, axis=1)
    formula = Formula(" + ".join(map(call.format, names))).fit(rows)
    assert_allclose(formula.transform(rows[:2]), np.hstack(alone)[:2])
    assert {name for (name,) in formula.sources_.values()} == set(names)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (".", {"ph.ecog": [0, 1, 2]}),
        ("ph.ecog", {"ph.ecog": [0, 1, 2]}),
        ("center(ph.ecog)", {"center(ph.ecog)": [-1, 0, 1]}),
        ("C(ph.ecog)", {"ph.ecog[1]": [0, 1, 0], "ph.ecog[2]": [0, 0, 1]}),
        ("strata(ph.ecog)", {"ph.ecog": [0, 1, 2]}),
    ],
)
def test_a_dotted_name_needs_no_backquotes(text, expected):
    rows = pd.DataFrame({"ph.ecog": [0, 1, 2]})
    assert Formula(text).fit_transform(rows).to_dict("list") == expected


@pytest.mark.parametrize("dtype", [object, "string", "category"])
def test_spaces_around_labels_are_ignored_and_a_blank_is_missing(dtype):
    rows = pd.DataFrame({"stage": ["I", "III ", " III", "III", " "]}, dtype=dtype)
    formula = Formula("C(stage, contr.treatment('I'))").fit(rows[:4])
    assert formula.transform(rows[:4]).to_dict("list") == {"stage[III]": [0, 1, 1, 1]}
    for method in (formula.transform, formula.fit):
        with pytest.raises(ValueError, match=r"'stage' is missing or blank in rows \[4\]"):
            method(rows)


def test_labels_that_differ_in_case_stay_apart_with_a_warning():
    rows = pd.DataFrame({"sex": ["F", "M", "m"]})
    with pytest.warns(SklbiasWarning, match=r"letter case.*\['M', 'm'\]"):
        assert Formula("sex").fit_transform(rows).shape == (3, 2)


@pytest.mark.parametrize(
    ("cells", "cause"),
    [
        (["0", "1", ".", "2"], r"\['\.'\] in rows \[2\]"),
        (["<5", *range(5, 20)], r"\['<5'\] in rows \[0\]"),
        ([f"{k},5" for k in range(20)], "such as"),
    ],
)
def test_numbers_as_text_are_a_factor_only_on_request(cells, cause):
    rows = pd.DataFrame({"a": cells})
    with pytest.raises(ValueError, match=rf"numbers as text.*{cause}.*C\(a\)"):
        Formula("a").fit(rows)
    assert Formula("C(a)").fit_transform(rows).shape[1] == len(cells) - 1


@pytest.mark.parametrize("cells", [["0", "1", "2", "3+"], ["1", "2", "3"], ["-", "+", "++"]])
def test_grades_are_factors(cells):
    assert Formula("a").fit_transform(pd.DataFrame({"a": cells})).shape[1] == len(cells) - 1


@pytest.mark.parametrize("text", ["age + age**2", "age^2", "sex * (age + age:age)", "age * age"])
def test_a_bare_power_is_refused(text):
    with pytest.raises(ValueError, match=r"write I\(age\*\*2\)"):
        Formula(text).fit(X)


@pytest.mark.parametrize("text", ["(age + treated)**2", ".**2"])
def test_a_power_of_a_sum_gives_interactions(text):
    found = Formula(text).fit_transform(X[["age", "treated"]])
    assert found.columns.tolist() == ["age", "treated", "age:treated"]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("I((a > 1) + (b > 1))", [0, 1, 2]),
        ("I((b > 1) - (a > 1))", [0, -1, 0]),
        ("I(-(a > 1))", [0, -1, -1]),
        ("I(yes + yes)", [0, 0, 2]),
        ("I((a > 1) | ~yes)", [1, 1, 1]),
    ],
)
def test_conditions_count_as_zero_and_one(text, expected):
    rows = pd.DataFrame({"a": [0, 2, 2], "b": [0, 0, 2], "yes": [False, False, True]})
    assert Formula(text).fit_transform(rows).iloc[:, 0].tolist() == expected
