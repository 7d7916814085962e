import numpy as np
import pandas as pd
import pytest
from lifelines import CoxPHFitter
from numpy.testing import assert_allclose
from scipy.optimize import brentq
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder

from benchmarks.validation.studies._real_cohorts import Design
from sklbias import (
    DensityRatioRegressor,
    LBAcceleratedFailureTime,
    LBProportionalHazards,
    LengthBiasedNPMLE,
    make_target,
)
from sklbias.datasets import load_channing_house, make_prevalent_cohort
from sklbias.inference import compare_samplings, summary

NAMES = ["length-biased", "trend", "prevalent", "left-truncated"]


@pytest.mark.filterwarnings("ignore::lifelines.exceptions.StatisticalWarning")
def test_channing_house_against_r():
    X, y = load_channing_house()
    model = make_pipeline(OneHotEncoder(drop="first"), LBProportionalHazards(ties="breslow"))
    table = compare_samplings(model.fit(X, y), X, y)
    assert table.index.tolist() == NAMES
    assert list(table) == ["p_value", "median", "coef_sex_Male", "std_error_sex_Male"]
    assert_allclose(table["coef_sex_Male"].iloc[[0, 3]], [0.122515, 0.27264], atol=1e-5)
    assert_allclose(table["std_error_sex_Male"].iloc[3], 0.17630, atol=1e-5)
    assert (table["p_value"].iloc[:2] < 0.01).all()
    rows = pd.DataFrame({"male": X["sex"] == "Male", **pd.DataFrame(y)}).eval("late = entry")
    # Ages are in months, so a censored resident was at risk for half of the last one.
    sooner = rows[~rows["event"]].eval("time = time - 1 / 12").query("time > entry + 1e-9")
    rows = pd.concat([rows, sooner], ignore_index=True).round(9).eval("share = 0.5 + 0.5 * event")
    peer = CoxPHFitter().fit(rows, "time", "event", entry_col="entry", weights_col="share")
    assert table["p_value"].iloc[3] == pytest.approx(peer.summary.loc["late", "p"], abs=0.005)


def test_one_population_has_its_own_medians():
    _, y = load_channing_house()
    table = compare_samplings(LengthBiasedNPMLE().fit(None, y), None, y)
    medians = [LengthBiasedNPMLE(name).fit(None, y).predict_quantile(None)[0] for name in NAMES]
    assert_allclose(table["median"], medians)
    assert table["p_value"].isna().tolist() == [False, False, True, False]


def test_the_median_is_that_of_the_population_and_not_of_the_cohort():
    X, y, truth = make_prevalent_cohort(
        6000, model="cox", coef=[2], random_state=0, return_truth=True
    )
    median = brentq(lambda time: truth.survival([[0], [1]], [time]).mean() - 0.5, 0.01, 5)
    assert truth.survival(X, [median]).mean() > 0.6
    table = compare_samplings(LBProportionalHazards().fit(X, y), X, y)
    assert_allclose(table["median"], median, rtol=0.06)


@pytest.mark.parametrize(
    ("design", "rejected"),
    [
        (Design(n=1500), []),
        (Design(n=1500, onsets="growing"), NAMES[:1]),
        (Design(n=1500, onsets="hump"), NAMES[:2]),
    ],
)
def test_each_test_finds_its_own_violation(design, rejected):
    X, y = design.draw(np.random.default_rng(0))
    table = compare_samplings(LBProportionalHazards("left-truncated").fit(X, y), X, y)
    assert table.index[:3][table["p_value"].iloc[:3] < 0.01].tolist() == rejected


def test_entry_that_depends_on_a_covariate():
    X, y = Design(n=1500, dependence=0.6).draw(np.random.default_rng(0))
    with pytest.warns(UserWarning, match="Entry depends on the covariates"):
        model = LBProportionalHazards("prevalent").fit(X, y)
    assert compare_samplings(model, X, y).loc["prevalent", "p_value"] < 1e-4


def test_a_method_gives_way_to_the_spline_where_it_must():
    X, y = make_prevalent_cohort(200, model="aft", random_state=0)
    table = compare_samplings(LBAcceleratedFailureTime().fit(X, y), X, y)
    assert list(table.attrs["methods"].values()) == ["rank", "spline", "spline", "rank"]
    spline = summary(LBAcceleratedFailureTime("spline", "trend").fit(X, y), X, y)
    assert_allclose(table.loc["trend"].iloc[2:], spline[["coef", "std_error"]].to_numpy().ravel())


def test_strata_links_and_weights():
    X, y = make_prevalent_cohort(200, random_state=0)
    X, counts = pd.DataFrame(X, columns=["arm", "dose"]), np.arange(200) % 2 + 1
    model = DensityRatioRegressor(("identity", "log"), "spline", strata="arm")
    weighted = compare_samplings(model.fit(X, y, counts), X, y, sample_weight=counts)
    assert list(weighted)[2::2] == ["coef_dose_identity", "coef_dose_log"]
    X, y = X.loc[X.index.repeat(counts)], y.repeat(counts)
    assert_allclose(weighted, compare_samplings(model.fit(X, y), X, y), rtol=1e-4)


def test_needs_entry_times_and_follow_up():
    time = np.arange(1.0, 30)
    for y, message in [(time, "entry times"), (make_target(time=time, entry=time), "follow-up")]:
        with pytest.raises(ValueError, match=f"compare_samplings needs {message}"):
            compare_samplings(LengthBiasedNPMLE("unbiased").fit(None, y), None, y)


@pytest.mark.parametrize("alpha", [0, 0.05])
def test_auto_does_not_choose_another_method_for_each_row(alpha):
    X, y = make_prevalent_cohort(200, model="cox", random_state=0)
    model = LBProportionalHazards("prevalent", alpha=alpha, l1_ratio=1).fit(X, y)
    table = compare_samplings(model, X, y)
    assert list(table.attrs["methods"].values()) == ["spline"] * 4 + ["partial"]
    assert 'Every row is by method="spline"' in repr(table)
    steady = LBProportionalHazards(method="spline", alpha=alpha, l1_ratio=1).fit(X, y)
    assert_allclose(table["coef_x0"].iloc[[0, 2]], [steady.coef_[0], model.coef_[0]])
    if not alpha:
        assert table["std_error_x0"].iloc[:4].is_monotonic_increasing


def test_the_models_own_row_is_its_summary_also_by_cluster():
    X, y = make_prevalent_cohort(200, model="cox", random_state=0)
    model, pairs = LBProportionalHazards().fit(X, y), np.arange(200) // 2
    table = compare_samplings(model, X, y, clusters=pairs)
    own = summary(model, X, y, clusters=pairs)[["coef", "std_error"]]
    assert_allclose(table.loc["length-biased"].iloc[2:], own.to_numpy().ravel())
    assert "like with like" in repr(table)


def test_copies_within_a_cluster_and_the_scale_of_weights_add_no_evidence():
    X, y = make_prevalent_cohort(300, model="cox", random_state=1)
    model, rows = LBProportionalHazards("left-truncated", df=2), np.arange(300)

    def pvalues(rows, weight=None):
        data = X[rows], y[rows]
        table = compare_samplings(
            model.fit(*data, weight), *data, clusters=rows, sample_weight=weight
        )
        return table["p_value"].to_numpy()[:3]

    once = pvalues(rows)
    assert_allclose(pvalues(rows, np.full(300, 50)), once, rtol=1e-4)
    assert_allclose(pvalues(rows.repeat(2)), once, atol=0.05)


def test_an_unfitted_model_is_fitted_as_a_copy():
    X, y = make_prevalent_cohort(120, model="cox", random_state=0)
    model, weight = make_pipeline(LBProportionalHazards()), np.arange(120) % 2 + 1
    table = compare_samplings(model, X, y, sample_weight=weight)
    assert not hasattr(model[-1], "coef_")
    assert_allclose(table[["coef_x0", "coef_x1"]].iloc[0], model[-1].fit(X, y, weight).coef_)


def test_the_partial_likelihood_follows_four_splines():
    X, y = make_prevalent_cohort(200, model="cox", random_state=0)
    table = compare_samplings(LBProportionalHazards("prevalent"), X, y)
    assert table.index.tolist() == [*NAMES, "left-truncated, partial"]
    usual = summary(LBProportionalHazards("left-truncated").fit(X, y), X, y)
    assert_allclose(table.iloc[4, 2:], usual[["coef", "std_error"]].to_numpy().ravel())


def test_entry_that_foretells_the_hazard_rejects_left_truncation():
    rng = np.random.default_rng(0)
    entry = rng.uniform(0, 2, 400)
    y = make_target(entry=entry, follow_up=rng.exponential(np.exp(-entry)), event=np.ones(400))
    X, model = np.c_[rng.normal(size=400), -entry], LBProportionalHazards("left-truncated")
    assert compare_samplings(model, X[:, :1], y)["p_value"].iloc[3] < 1e-6
    # A model that holds the entry time already allows for it.
    assert np.isnan(compare_samplings(model, X, y)["p_value"].iloc[3])


def test_an_estimated_link_is_kept_in_every_row():
    X, y = make_prevalent_cohort(200, random_state=0)
    model = DensityRatioRegressor("auto").fit(X, y)
    fixed = DensityRatioRegressor(model.link_power_, sampling="left-truncated").fit(X, y)
    row = compare_samplings(model, X, y).loc["left-truncated"]
    assert_allclose(row[["coef_x0", "coef_x1"]], fixed.coef_)
