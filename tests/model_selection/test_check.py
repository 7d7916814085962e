import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.model_selection import PredefinedSplit
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, PolynomialFeatures

from sklbias import (
    DensityRatioRegressor,
    LBAcceleratedFailureTime,
    LBProportionalHazards,
    LengthBiasedNPMLE,
    make_target,
)
from sklbias.datasets import load_channing_house, make_prevalent_cohort
from sklbias.inference import goodness_of_fit_test
from sklbias.model_selection import EventStratifiedKFold, cross_val_check
from tests.cohorts import SAMPLINGS, tied_cohort


def test_residuals_are_the_hazard_from_entry_to_exit():
    X, y = make_prevalent_cohort(100, model="aft", random_state=0)
    model = LBAcceleratedFailureTime(method="lognormal")
    result = cross_val_check(model, X, y, cv=2)
    for train, test in EventStratifiedKFold(2).split(X, y):
        model.fit(X[train], y[train])
        start, stop = (
            np.diag(model.predict_cumulative_hazard_function(X[test], y[name][test], True))
            for name in ("entry", "time")
        )
        assert_allclose(result.residuals[test], stop - start, atol=1e-9)
        assert_allclose(result.predicted_time[test], model.predict(X[test]))


def test_a_residual_past_the_end_of_the_curve_is_censored():
    result = cross_val_check(LengthBiasedNPMLE("unbiased"), None, np.arange(1.0, 21))
    assert result.residuals[-1] == np.log(21)
    assert result.event.tolist() == [True] * 19 + [False]


@pytest.mark.parametrize("sampling", SAMPLINGS)
def test_a_right_model_is_calibrated_in_the_population(sampling):
    X, y = make_prevalent_cohort(8000, model="cox", coef=(1, -1), sampling=sampling, random_state=0)
    result = cross_val_check(LBProportionalHazards(sampling=sampling), X, y, cv=2)
    table = result.calibration
    assert table.shape == (12, 6)
    assert table.groupby("time")["n_subjects"].sum().tolist() == [8000] * 3
    assert_allclose(table["predicted"], table["observed"], atol=0.04)
    assert result.residuals.sum() / result.event.sum() == pytest.approx(1, abs=0.04)
    assert result.pvalue > 0.01


def test_without_entry_times():
    X, y = make_prevalent_cohort(1500, model="aft", censoring=0, random_state=0)
    result = cross_val_check(LBAcceleratedFailureTime(method="lognormal"), X, y["time"], cv=2)
    assert_allclose(np.quantile(result.residuals, [0.25, 0.75]), -np.log([0.75, 0.25]), rtol=0.1)
    assert result.pvalue > 0.01
    X, y = make_prevalent_cohort(50, random_state=0)
    with pytest.raises(ValueError, match="needs entry times"):
        cross_val_check(LengthBiasedNPMLE(), X, y[["event", "time"]])


def test_rounding_is_no_misfit_in_a_large_cohort():
    X, y = make_prevalent_cohort(10_000, model="aft", random_state=0)
    time = np.maximum(np.round(12 * y["time"]), 1)
    y = make_target(time=time, entry=np.round(12 * y["entry"]), event=y["event"])
    result = cross_val_check(LBAcceleratedFailureTime(method="lognormal"), X, y, cv=2)
    assert result.pvalue > 0.01
    assert_allclose(result.calibration["predicted"], result.calibration["observed"], atol=0.03)


def test_finds_an_omitted_square_until_it_is_added():
    X, y = make_prevalent_cohort(300, model="cox", coef=(0.5, 1), random_state=0)
    X[:, 1] = np.sqrt((X[:, 1] + 1) / 2) * (-1) ** np.arange(300)
    result = cross_val_check(LBProportionalHazards(), X, y)
    assert result.component_pvalues["covariates"] < result.pvalue < 0.001
    mended = make_pipeline(PolynomialFeatures(), LBProportionalHazards())
    assert cross_val_check(mended, X, y).pvalue > 0.01


def test_finds_a_wrong_link():
    X, y = make_prevalent_cohort(1000, coef=(4, -1), random_state=0)
    wrong = cross_val_check(DensityRatioRegressor(link="log"), X, y, cv=3)
    assert wrong.component_pvalues["time"] < 0.001
    assert cross_val_check(DensityRatioRegressor(), X, y, cv=3).pvalue > 0.01


@pytest.mark.filterwarnings("ignore::sklbias.StationarityWarning")
def test_finds_a_wrong_sampling_and_ignored_covariates():
    X, y = make_prevalent_cohort(1000, model="aft", sampling="left-truncated", random_state=0)
    assert cross_val_check(LengthBiasedNPMLE(), None, y).pvalue < 0.001
    assert cross_val_check(LengthBiasedNPMLE("left-truncated"), None, y).pvalue > 0.01
    assert cross_val_check(LengthBiasedNPMLE("left-truncated"), X, y).pvalue < 0.001


def test_pvalues_of_a_right_model_are_spread_evenly():
    cohorts = (make_prevalent_cohort(200, model="cox", random_state=seed) for seed in range(40))
    pvalues = [cross_val_check(LBProportionalHazards(), *data, cv=3).pvalue for data in cohorts]
    assert np.mean(pvalues) == pytest.approx(0.5, abs=3 * np.sqrt(1 / 12 / 40))


@pytest.mark.filterwarnings("ignore:The risk set")
@pytest.mark.parametrize("sampling", SAMPLINGS)
def test_weights_are_repeated_rows_in_any_unit_and_coding(sampling):
    X, y = tied_cohort(150)
    counts, fold = np.arange(150) % 3, np.arange(150) % 4
    model = LBProportionalHazards(sampling=sampling)
    scaled = make_target(time=y["time"] / 7, entry=y["entry"] / 7, event=y["event"])
    weighted = cross_val_check(
        model, 2e4 + 10 * X, scaled, cv=PredefinedSplit(fold), sample_weight=counts
    )
    rows = np.arange(150).repeat(counts)
    repeated = cross_val_check(model, X[rows], y[rows], cv=PredefinedSplit(fold[rows]))
    assert weighted.component_pvalues == pytest.approx(repeated.component_pvalues, rel=1e-4)
    pd.testing.assert_frame_equal(
        weighted.calibration.drop(columns="time"), repeated.calibration.drop(columns="time")
    )


def test_categories_are_the_groups_of_risk():
    X, y = load_channing_house()
    model = make_pipeline(OneHotEncoder(), LBProportionalHazards())
    result = cross_val_check(model, X, y, times=[20])
    curves = [LengthBiasedNPMLE().fit(None, y[X["sex"] == sex]) for sex in ("Male", "Female")]
    expected = [curve.predict_survival_function(None, [20], True).item() for curve in curves]
    assert_allclose(result.calibration["observed"], expected)
    assert list(result.component_pvalues) == ["time", "baseline"]


def test_too_few_events():
    with pytest.raises(ValueError, match=r"needs at least \d+ events"):
        cross_val_check(LengthBiasedNPMLE(), None, np.arange(1.0, 9))


@pytest.mark.filterwarnings("ignore:The risk set is empty but for at most")
def test_only_the_whole_cohorts_thin_risk_sets_bring_a_warning():
    rng = np.random.default_rng(0)
    X, entry = np.arange(200)[:, None] % 2, np.zeros(200)
    entry[5::2] = 1  # of the rows with a 1, only the first two are at risk before then
    time = entry + rng.exponential(1 / (1 + X[:, 0]))
    time[[1, 3]] = 0.5, 1.5
    y = make_target(time=time, event=np.ones(200, bool), entry=entry)
    model = LBAcceleratedFailureTime("weibull", "left-truncated")
    with warnings.catch_warnings(record=True, action="always") as caught:
        cross_val_check(model, X, y, cv=3)
        goodness_of_fit_test(model.fit(X, y), X, y, n_resamples=2, random_state=0)
    assert not [str(each.message) for each in caught if "The risk set" in str(each.message)]
    with pytest.warns(UserWarning, match="The risk set is empty .* of 100 subjects"):
        cross_val_check(model, None, y[1::2], cv=2)
