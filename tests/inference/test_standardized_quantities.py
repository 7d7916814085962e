"""Standardised restricted means, and curves that outrun their follow-up."""

import tracemalloc
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler

from sklbias import (
    ExtrapolationWarning,
    LBAcceleratedFailureTime,
    LBProportionalHazards,
    make_target,
)
from sklbias.datasets import make_prevalent_cohort
from sklbias.inference import standardized_survival, summary, survival_prediction_interval

X, Y = make_prevalent_cohort(150, model="cox", random_state=0)
MEAN = {"quantity": "restricted-mean"}


@pytest.mark.parametrize(("sampling", "given"), [("left-truncated", 0.3), ("prevalent", None)])
def test_a_restricted_mean_is_the_area_under_the_standardised_curve(sampling, given):
    arguments, start = (LBProportionalHazards(sampling).fit(X, Y), X, Y, 0, [0, 1]), given or 0
    result = standardized_survival(*arguments, [0.8, 1.3], given=given, **MEAN)
    for k, horizon in enumerate(result.times):
        grid = start + (np.arange(2000) + 0.5) / 2000 * (horizon - start)
        curves = standardized_survival(*arguments, grid, given=given, confidence_level=None)
        area = start + curves.estimate.mean(axis=1) * (horizon - start)
        assert_allclose(result.estimate[:, k], area, atol=1e-4)
        assert_allclose(result.difference.estimate[:, k], area - area[0], atol=1e-4)
    assert (
        (start < result.low) & (result.low < result.estimate) & (result.high < result.times)
    ).all()
    assert_allclose(
        result.difference.high - result.difference.estimate,
        1.959964 * result.difference.std_error,
        rtol=1e-6,
    )


def test_its_errors_equal_the_infinitesimal_jackknife():
    model, clusters = LBAcceleratedFailureTime(method="weibull"), np.arange(150) % 20

    def result(weight, **options):
        options |= {"sample_weight": weight, "clusters": clusters, **MEAN}
        found = standardized_survival(
            clone(model).fit(X, Y, weight), X, Y, 0, [0, 1], [1.2], **options
        )
        return [
            np.r_[x[0], getattr(found.difference, name)[1]]
            for name in ("estimate", "std_error")
            for x in [getattr(found, name)]
        ]

    estimate, error = result(None)
    moved = [result(1 + 1e-3 * (clusters == k), confidence_level=None)[0] for k in range(20)]
    assert_allclose(error, np.linalg.norm(moved - estimate, axis=0) / 1e-3, rtol=0.005)


@pytest.mark.parametrize("sampling", ["left-truncated", "length-biased"])
def test_a_step_curve_moved_at_a_few_times_gives_the_errors_of_all(monkeypatch, sampling):
    arguments = LBProportionalHazards(sampling).fit(X, Y), X, Y, 0, [0, 1], [0.6, 1.5]
    found = standardized_survival(*arguments, **MEAN)
    monkeypatch.setattr("sklbias.inference._curves._TIMES_FOR_AREAS", 300)
    assert_allclose(found.std_error, standardized_survival(*arguments, **MEAN).std_error, rtol=0.01)


def test_its_bootstrap_is_in_units_of_time_too():
    arguments = LBProportionalHazards("left-truncated").fit(X, Y), X, Y, 0, [0, 1], [1.5]
    wald = standardized_survival(*arguments, given=0.5, **MEAN)
    drawn = standardized_survival(
        *arguments, given=0.5, method="bootstrap", n_resamples=80, random_state=0, **MEAN
    )
    assert_allclose(drawn.std_error, wald.std_error, rtol=0.25)
    assert_allclose([drawn.low, drawn.high], [wald.low, wald.high], atol=0.05)


def test_bad_quantities_name_the_cause():
    model = LBProportionalHazards().fit(X, Y)
    for options, cause in [
        ({"quantity": "mean"}, "must be one of"),
        ({"quantity": "incidence", "cause": 1}, "no competing causes"),
        ({"cause": 1}, 'is for quantity="incidence"'),
        ({"given": 1, **MEAN}, "horizons"),
    ]:
        with pytest.raises(ValueError, match=cause):
            standardized_survival(model, X, Y, 0, [0, 1], [1], **options)


@pytest.mark.parametrize("method", ["partial", "spline"])
def test_a_stratum_is_not_held_flat_past_its_follow_up_in_silence(method):
    rng = np.random.default_rng(0)
    rows = pd.DataFrame(rng.integers(2, size=(1000, 2)), columns=["arm", "site"])
    time, end = rng.exponential(2, 1000), np.where(rows["site"], 1.0, 8.0)
    y = make_target(time=np.minimum(time, end), event=time <= end)
    model = LBProportionalHazards("unbiased", method=method, strata="site").fit(rows, y)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        early = standardized_survival(model, rows, y, "arm", [0, 1], [1])
        standardized_survival(model, rows, y, "site", [0], [3, 5])
    assert_allclose(early.estimate, np.exp(-0.5), atol=0.04)
    for quantity, top in [("survival", 1), ("restricted-mean", 3)]:
        with pytest.warns(ExtrapolationWarning, match=r"From time 3 on, up to 3\d%.*stratum's"):
            late = standardized_survival(model, rows, y, "arm", [0, 1], [1, 3], quantity=quantity)
        if method == "partial":
            assert late.unseen.tolist() == [[False, True]] * 2
            assert [late.low[0, 1], late.high[0, 1], late.difference.low[1, 1]] == [0, top, -top]
    new = pd.DataFrame({"arm": 0, "site": [0, 1]})
    result = survival_prediction_interval(model, rows, y, new, [1, 3])
    assert np.isnan(result.std_error).tolist() == [[False, False], [False, method == "partial"]]


def test_a_step_curve_past_the_whole_cohorts_follow_up_warns():
    y = make_target(time=np.minimum(Y["time"], 1), event=Y["event"] & (Y["time"] < 1))
    model = LBProportionalHazards("unbiased").fit(X, y)
    with pytest.warns(ExtrapolationWarning, match="the cohort's follow-up"):
        standardized_survival(model, X, y, 0, [0, 1], [2])
    with pytest.warns(ExtrapolationWarning, match="Time 2 is past the end of follow-up, 1,"):
        survival_prediction_interval(model, X, y, X[:2], [0.5, 2])


@pytest.mark.parametrize("sampling", ["prevalent", "left-truncated"])
def test_memory_does_not_grow_as_rows_by_times(monkeypatch, sampling):
    rows, y = make_prevalent_cohort(500, model="cox", random_state=0)
    arguments = LBProportionalHazards(sampling).fit(rows, y), rows, y, 0, [0, 1]

    def run(count):
        tracemalloc.start()
        result = standardized_survival(*arguments, np.linspace(0.3, 1, count))
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return result, peak

    whole = run(30)[0]
    monkeypatch.setattr("sklbias.inference._standard_curves._BLOCK_SIZE", 15_000)
    (result, few), many = run(30), run(60)[1]
    assert many < 1.2 * few
    assert_allclose(result.estimate, whole.estimate)
    assert_allclose(result.std_error, whole.std_error, rtol=0.01)


def test_a_nested_pipeline_works_as_a_flat_one():
    rows = pd.DataFrame(X, columns=["a", "b"])
    nested = make_pipeline(make_pipeline("passthrough", StandardScaler()), LBProportionalHazards())
    found = standardized_survival(nested.fit(rows, Y), rows, Y, "a", [0, 1], [1.0])
    expected = standardized_survival(LBProportionalHazards().fit(X, Y), X, Y, 0, [0, 1], [1.0])
    assert_allclose(found.low, expected.low, rtol=1e-5)


def test_a_step_that_drops_rows_is_named():
    model = make_pipeline(FunctionTransformer(pd.DataFrame.dropna), LBProportionalHazards())
    rows = pd.DataFrame(X)
    with pytest.raises(ValueError, match="FunctionTransformer turned 150 rows into"):
        summary(model.fit(rows, Y), rows.mask(rows > 0.9), Y)
