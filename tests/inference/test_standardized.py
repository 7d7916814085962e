"""Curves of the population, with one column set."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from sklearn.base import clone
from sklearn.compose import make_column_transformer
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler

from sklbias import (
    DensityRatioRegressor,
    LBAcceleratedFailureTime,
    LBProportionalHazards,
    LengthBiasedNPMLE,
    make_target,
)
from sklbias.datasets import make_prevalent_cohort
from sklbias.inference import standardized_survival

X, Y = make_prevalent_cohort(150, model="cox", random_state=0)
FRAME = pd.DataFrame({"arm": np.where(X[:, 0], "new", "old"), "dose": X[:, 1]})
TIMES = np.array([0.5, 1.0])


def set_first(X, value):
    return np.c_[np.full(len(X), value), X[:, 1:]]


@pytest.mark.parametrize("given", [None, 0.4])
def test_rows_are_weighted_by_the_inverse_of_their_means(given):
    model = LBProportionalHazards().fit(X, Y)

    def curves(rows, times):
        return model.predict_survival_function(rows, times, True)

    start = [given or 0]
    weight = curves(X, start)[:, 0] / model.predict(X)
    expected = [
        np.average(curves(rows, TIMES) / curves(rows, start), 0, weight)
        for rows in (set_first(X, 1), set_first(X, 0))
    ]
    result = standardized_survival(model, X, Y, 0, [1, 0], TIMES, given=given)
    assert_allclose(result.estimate, expected)
    assert_allclose(result.difference.estimate, expected - expected[0], atol=1e-12)
    assert (result.low < result.estimate).all()
    assert (result.difference.low[1] < result.difference.estimate[1]).all()
    assert "diff_low" in result._repr_html_()


@pytest.mark.parametrize("sampling", ["length-biased", "prevalent", "left-truncated"])
def test_the_population_is_recovered_where_the_cohort_misleads(sampling):
    """Steady onsets: under left truncation, 1 / S(entry) alone would give back the cohort's mix."""
    rows, y, truth = make_prevalent_cohort(
        8000, model="cox", coef=(0.5, -2), random_state=0, return_truth=True
    )
    everyone = np.c_[np.zeros(1000), np.linspace(-1, 1, 1000)]
    expected = truth.survival(everyone, TIMES).mean(axis=0)
    assert (truth.survival(set_first(rows, 0), TIMES).mean(axis=0) - expected).min() > 0.08
    model = LBAcceleratedFailureTime(sampling=sampling, method="weibull").fit(rows, y)
    result = standardized_survival(model, rows, y, 0, [0], TIMES)
    assert_allclose(result.estimate[0], expected, atol=0.025)
    assert (result.latest_entry is not None) == (sampling == "left-truncated")


def test_entry_may_depend_on_the_covariates():
    rng = np.random.default_rng(0)
    rows = rng.integers(2, size=(90_000, 2)).astype(float)
    time = rng.exponential(np.exp(-1.5 * rows[:, 1]))
    entry = rng.uniform(0, np.where(rows[:, 1], 0.5, 1))
    seen = time > entry
    y = make_target(time=time[seen], event=seen[seen], entry=entry[seen])
    model = LBProportionalHazards("left-truncated").fit(rows[seen], y)
    result = standardized_survival(model, rows[seen], y, 0, [0], [0.4])
    assert result.latest_entry is None
    assert_allclose(result.estimate, np.exp(-0.4 * np.exp([0, 1.5])).mean(), atol=0.02)


@pytest.mark.parametrize(
    ("sampling", "incident", "given"),
    [("length-biased", 0.3, None), ("trend", 0, 0.3), ("unbiased", 0, None)],
)
def test_errors_equal_the_infinitesimal_jackknife(sampling, incident, given):
    rows, y = make_prevalent_cohort(
        100, model="cox", coef=(0.5, -2), sampling=sampling, incident=incident, random_state=1
    )
    model, clusters = (
        LBAcceleratedFailureTime(sampling=sampling, method="weibull"),
        np.arange(100) % 20,
    )

    def result(weight):
        fitted = clone(model).fit(rows, y, weight)
        options = {"sample_weight": weight, "clusters": clusters, "given": given, "method": "wald"}
        found = standardized_survival(fitted, rows, y, 0, [0, 1], [0.8], **options)
        return [
            np.r_[getattr(found, name)[0], getattr(found.difference, name)[1]]
            for name in ("estimate", "std_error")
        ]

    estimate, error = result(None)
    moved = [result(1 + 1e-3 * (clusters == k))[0] for k in range(20)]
    assert_allclose(error, np.linalg.norm(moved - estimate, axis=0) / 1e-3, rtol=0.01)


def test_the_error_of_a_clustered_difference_is_near_that_from_leaving_clusters_out():
    ratios = []
    for seed in range(8):
        rows, y = make_prevalent_cohort(120, model="cox", sampling="unbiased", random_state=seed)
        # Few clusters, each alike in its covariates, have much leverage.
        clusters = np.argsort(np.lexsort(rows.T[::-1])) // 6

        def difference(kept, rows=rows, y=y, **options):
            model = LBProportionalHazards("unbiased").fit(rows[kept], y[kept])
            found = standardized_survival(model, rows[kept], y[kept], 0, [0, 1], [0.8], **options)
            return found.difference

        left = [difference(clusters != k, confidence_level=None).estimate[1, 0] for k in range(20)]
        error = difference(slice(None), clusters=clusters).std_error[1, 0]
        ratios.append(error / (np.std(left) * np.sqrt(19)))
    assert np.mean(ratios) == pytest.approx(1, abs=0.06)


@pytest.mark.parametrize(
    "model",
    [LBProportionalHazards(), LBProportionalHazards("left-truncated"), DensityRatioRegressor()],
    ids=repr,
)
def test_the_bootstrap_agrees(model):
    rows, y = make_prevalent_cohort(400, model="cox", coef=(0.5, -1), random_state=0)
    arguments = model.fit(rows, y), rows, y, 0, [0, 1], [0.8]
    wald = standardized_survival(*arguments, method="wald")
    drawn = standardized_survival(*arguments, method="bootstrap", n_resamples=80, random_state=0)
    assert_allclose(wald.std_error, drawn.std_error, rtol=0.25)
    assert_allclose(wald.difference.std_error, drawn.difference.std_error, rtol=0.25)


@pytest.mark.parametrize(
    "container",
    [pd.DataFrame, lambda frame: frame.astype({"arm": "category"}), pl.from_pandas, pa.table],
)
def test_a_column_is_set_before_the_preprocessing(container):
    frame = container(FRAME)
    columns = make_column_transformer(
        (OneHotEncoder(drop=["old"]), ["arm"]), (StandardScaler(), ["dose"])
    )
    pipeline = make_pipeline(columns, LBProportionalHazards()).fit(frame, Y)
    model = LBProportionalHazards().fit(X, Y)
    options = {"method": "bootstrap", "n_resamples": 3, "random_state": 0}
    for named, coded in [(("arm", ["old", "new"]), (0, [0, 1])), (("dose", [0.25]), (1, [0.25]))]:
        found = standardized_survival(pipeline, frame, Y, *named, TIMES, **options)
        expected = standardized_survival(model, X, Y, *coded, TIMES, **options)
        assert_allclose([found.estimate, found.low], [expected.estimate, expected.low], atol=1e-6)


def test_arrays_of_every_kind_agree_and_are_not_changed():
    whole = np.round(3 * X).astype(int)
    model = LBProportionalHazards().fit(whole, Y)
    expected = standardized_survival(model, whole.astype(float), Y, 1, [0.5, 2], TIMES).estimate
    for rows in (whole, whole.tolist(), sparse.csc_array(whole)):
        assert_allclose(
            standardized_survival(model, rows, Y, 1, [0.5, 2], TIMES).estimate, expected
        )
    assert_allclose(whole, np.round(3 * X))


def test_the_column_may_name_strata():
    model = LBProportionalHazards(strata="arm").fit(FRAME, Y)
    result = standardized_survival(model, FRAME, Y, "arm", ["new"], TIMES)
    curves = model.predict_survival_function(FRAME.assign(arm="new"), TIMES, True)
    assert_allclose(result.estimate[0], np.average(curves, 0, 1 / model.predict(FRAME)))


def test_a_subject_counts_once_however_its_follow_up_is_split():
    model, cut = LBProportionalHazards("left-truncated"), (Y["entry"] + Y["time"]) / 2
    whole = standardized_survival(model.fit(X, Y), X, Y, 0, [0], TIMES, clusters=np.arange(150))
    rows, subject = np.r_[X, X], np.tile(np.arange(150), 2)
    y = make_target(
        entry=np.r_[cut, Y["entry"]], time=np.r_[Y["time"], cut], event=np.r_[Y["event"], cut < 0]
    )
    split = standardized_survival(model.fit(rows, y), rows, y, 0, [0], TIMES, clusters=subject)
    assert_allclose([split.estimate, split.low], [whole.estimate, whole.low], rtol=1e-4)


def test_bad_requests_name_the_cause():
    model = LBProportionalHazards(strata="arm").fit(FRAME, Y)
    for feature, values, given, cause in [
        ("age", [1], None, r"takes \['arm', 'dose'\]"),
        ("arm", ["New"], None, "no row has"),
        ("dose", ["high"], None, "finite numbers"),
        ("dose", [], None, "list of numbers"),
        ("dose", [np.nan], None, "missing"),
        ("dose", [0], [1, 2], "one time"),
        ("dose", [0], 99, "past the end"),
    ]:
        with pytest.raises(ValueError, match=cause):
            standardized_survival(model, FRAME, Y, feature, values, TIMES, given=given)
    with pytest.raises(ValueError, match="does not use the column 'x0'"):
        standardized_survival(LengthBiasedNPMLE().fit(X, Y), X, Y, 0, [0, 1], TIMES)


def test_the_result_is_a_table_with_the_differences():
    result = standardized_survival(LBProportionalHazards().fit(X, Y), X, Y, 0, [0, 1], TIMES)
    assert result.to_frame().loc[(1, 0.5), "diff_low"] == result.difference.low[1, 0]
    assert repr(result).endswith(f"{result.difference.high[1, 1]:.4f}")
    assert "diff_low" not in repr(result.difference)


def test_no_confidence_level_gives_the_estimates_without_refits(monkeypatch):
    model = LBProportionalHazards(alpha=0.01).fit(X, Y)
    whole = standardized_survival(model, X, Y, 0, [0, 1], TIMES, n_resamples=2, random_state=0)
    monkeypatch.delattr("sklbias.inference._standardized.run_resamples")
    alone = standardized_survival(model, X, Y, 0, [0, 1], TIMES, confidence_level=None)
    assert_allclose(alone.to_frame(), whole.to_frame()[["estimate", "difference"]])
    assert alone.method is None
    assert np.isnan([alone.low, alone.high, alone.difference.std_error]).all()
