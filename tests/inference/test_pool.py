"""Rubin's rules."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.pipeline import make_pipeline

from sklbias import DensityRatioRegressor, Formula, LBProportionalHazards
from sklbias.datasets import make_prevalent_cohort
from sklbias.inference import contrast, pool, summary

X, Y = make_prevalent_cohort(150, model="cox", random_state=0)


def imputed():
    for seed in range(3):
        rows = X.copy()
        rows[:40, 1] = np.random.default_rng(seed).uniform(-1, 1, 40)
        yield make_pipeline(Formula("x0 * x1"), LBProportionalHazards()).fit(rows, Y), rows, Y


def test_a_case_worked_by_hand():
    """Within (9 + 16 + 25) / 300 = 1/6; between 1/4; total 1/6 + 4/3 * 1/4 = 1/2; missing 2/3.

    Rubin's degrees of freedom are 2 / (2/3)**2 = 4.5. With 27 in complete data, the observed have
    28/30 * 27 * 1/3 = 8.4, and together 1 / (1/4.5 + 1/8.4) = 126/43.
    """
    pairs = [(0.5, 0.3), (1.0, 0.4), (1.5, 0.5)]
    tables = [pd.DataFrame({"coef": [b], "std_error": [error]}) for b, error in pairs]
    for complete, df in [(None, 4.5), (27, 126 / 43)]:
        table, law = pool(tables, df_complete=complete), stats.t(df, 1, 0.5**0.5)
        assert_allclose(table.iloc[0], [1, 0.5**0.5, *law.interval(0.95), 2 * law.cdf(0)])
        assert_allclose([table.attrs["df"], table.attrs["missing_share"]], [[df], [2 / 3]])


@pytest.mark.parametrize("clusters", [None, np.arange(150) // 5])
def test_summaries_keep_their_columns_and_know_their_degrees_of_freedom(clusters):
    options = {"exponentiate": True, "confidence_level": 0.9, "clusters": clusters}
    tables = [summary(*each, **options) for each in imputed()]
    table, df = pool(iter(tables)), Y["event"].sum() - 3 if clusters is None else 29
    assert table.columns.equals(tables[0].columns)
    assert_allclose(table, pool([x.copy() for x in tables], df_complete=df))
    assert_allclose(table["ratio_low"], np.exp(table["ci_low"]))
    assert "90% intervals by Rubin's rules, over 3 imputations" in repr(table)


def test_contrasts_pool_as_their_coefficient_does():
    tables = [contrast(*each, 0, [0, 1], at={1: 0}) for each in imputed()]
    expected = pool([summary(*each, exponentiate=True) for each in imputed()]).iloc[0]
    table = pool(tables)
    assert table.columns.equals(tables[0].columns)
    assert_allclose(table.loc[1], expected.rename({"coef": "log_ratio"})[table.columns])
    assert table.loc[0].tolist() == [0, 0, 1, 1, 1, 1]
    with pytest.warns(UserWarning, match="hold 'x1' at different values"):
        pool([contrast(*each, 0, [0, 1]) for each in imputed()])


def test_findings_are_counted():
    tables = [summary(*each) for each in imputed()]
    for table, notes in zip(
        tables, [["Finding (entry): A: b."], [], ["Finding (entry): C."]], strict=True
    ):
        table.notes = tuple(notes)
    assert repr(pool(tables)).endswith("\nFinding (entry), in 2 of 3: A: b.")


def test_tables_that_cannot_be_pooled_are_refused():
    each = next(imputed())
    table = summary(*each)
    for tables, cause in [
        (table, "two or more"),
        ([table], "two or more"),
        ([table, each[0]], "two or more"),
        ([table, table[::-1]], "Table 1 differs"),
        ([contrast(*each, 1, [0.5], reference=x) for x in (0, 0.1)], "reference"),
        ([table.assign(p_value=np.nan)] * 2, "penalised"),
    ]:
        with pytest.raises(ValueError, match=cause):
            pool(tables)


@pytest.mark.parametrize("links", [("auto", "auto"), ("log", "identity")])
def test_coefficients_of_different_links_are_not_pooled(links):
    tables = [
        summary(DensityRatioRegressor(link).fit(rows, y), rows, y)
        for link, (_, rows, y) in zip(links, imputed(), strict=False)
    ]
    assert ("link of estimated power" in repr(tables[0])) == (links[0] == "auto")
    with pytest.raises(ValueError, match="different units"):
        pool(tables)


@pytest.mark.parametrize("small_sample", [False, True])
def test_copied_and_cut_tables_keep_their_degrees_of_freedom(small_sample):
    options = {"clusters": np.arange(150) // 5, "small_sample": small_sample}
    tables = [summary(*each, **options) for each in imputed()]
    whole = pool(tables)
    assert max(whole.attrs["df"]) < 29
    assert_allclose(pool([x.copy() for x in tables]), whole)
    assert_allclose(pool([x.iloc[[2, 0]] for x in tables]), whole.iloc[[2, 0]])
