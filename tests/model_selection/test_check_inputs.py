"""cross_val_check on every kind of cohort and of X, and what it keeps for display."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

from sklbias import (
    LBAcceleratedFailureTime,
    LBGradientBoosting,
    LBProportionalHazards,
    LengthBiasedNPMLE,
    make_target,
)
from sklbias.cohort._validate import as_cohort
from sklbias.datasets import load_channing_house, make_prevalent_cohort
from sklbias.model_selection import cross_val_check
from sklbias.model_selection._calibration import _vardi_variance
from sklbias.solvers._npmle.population import observed_survival


def falling(a):
    return np.exp(-a)


@pytest.mark.parametrize(
    ("sampling", "incident", "entries"),
    [("prevalent", 0, True), ("length-biased", 0.3, True), (falling, 0.3, False)],
)
def test_a_right_model_is_calibrated(sampling, incident, entries):
    X, y = make_prevalent_cohort(
        2500,
        model="cox",
        sampling=sampling,
        incident=incident,
        censoring=0.3 * entries,
        random_state=0,
    )
    y = y if entries else y[["event", "time", "incident"]]
    result = cross_val_check(LBProportionalHazards(sampling, method="spline", df=1), X, y, cv=2)
    error = result.calibration["predicted"] - result.calibration["observed"]
    assert (error.abs() < 3.5 * result.calibration_limits["std_error"] + 0.002).all()
    assert result.residuals.sum() / result.event.sum() == pytest.approx(1, abs=0.06)
    assert result.pvalue > 0.01


def test_strata_may_have_any_baselines():
    X, y = make_prevalent_cohort(900, model="cox", coef=(0, 1), random_state=0)
    stretch = 1 + 3 * X[:, 0]
    y = make_target(time=y["time"] * stretch, entry=y["entry"] * stretch, event=y["event"])
    frame = pd.DataFrame({"site": np.where(X[:, 0], "north", "south"), "dose": X[:, 1]})
    model = LBProportionalHazards("left-truncated", strata="site")
    assert cross_val_check(model, frame, y, cv=3).pvalue > 0.01
    frame["dose"] = np.sqrt((X[:, 1] + 1) / 2) * (-1) ** np.arange(900)
    assert cross_val_check(model, frame, y, cv=3).component_pvalues["covariates"] < 0.001


@pytest.mark.parametrize("n_columns", [2, 70])
def test_sparse_rows_give_what_dense_ones_do(n_columns):
    X, y = make_prevalent_cohort(200, model="cox", random_state=0)
    X = np.c_[X, np.random.default_rng(0).random((200, n_columns - 2)) < 0.05]
    model = LBProportionalHazards(alpha=0.05, tol=1e-10)
    dense, thin = (cross_val_check(model, rows, y, cv=2) for rows in (X, sparse.csr_array(X)))
    assert thin.component_pvalues == pytest.approx(dense.component_pvalues, rel=1e-3)


def test_boosting_with_gaps_and_categories():
    X, y = make_prevalent_cohort(300, model="cox", random_state=0)
    frame = pd.DataFrame({"arm": pd.Categorical(np.where(X[:, 0], "a", "b")), "dose": X[:, 1]})
    frame.loc[::7, "dose"] = np.nan
    result = cross_val_check(LBGradientBoosting(max_iter=10, random_state=0), frame, y, cv=2)
    assert 0 < result.pvalue <= 1
    assert {"arm", "dose", "dose is missing"} <= set(result.components["series"])


def test_it_needs_follow_up():
    X, y = make_prevalent_cohort(50, follow_up=False, random_state=0)
    with pytest.raises(ValueError, match="needs follow-up"):
        cross_val_check(LBAcceleratedFailureTime("weibull"), X, y)


def test_the_components_show_an_omitted_square():
    X, y = make_prevalent_cohort(400, model="cox", coef=(0.5, 1), random_state=0)
    X[:, 1] = np.sqrt((X[:, 1] + 1) / 2) * (-1) ** np.arange(400)
    result = cross_val_check(LBProportionalHazards(), X, y, cv=3)
    worst = result.components.iloc[:5]
    assert (worst["series"] == "x1").all()
    assert worst["high"].iloc[2] < 1 < worst["low"].iloc[[0, 4]].min()
    totals = result.components.groupby(["component", "series"])["expected"].sum()
    assert totals["time"].sum() == pytest.approx(totals["covariates", "x1"])
    assert f"pvalue={result.pvalue:.4g}," in repr(result)


def test_the_errors_of_what_is_observed_allow_for_a_fitted_rate():
    # At Channing House the growth is 0.002982, with a standard error of 0.0078.
    y, at = load_channing_house()[1], np.array([20.0])
    low, held, high = (
        as_cohort(y, lambda a, r=r: np.exp(-r * a))
        for r in 0.002982 + 0.0078 * np.array([-1, 0, 1])
    )
    from_rate = (np.log(observed_survival(high, at) / observed_survival(low, at)) / 2) ** 2
    added = _vardi_variance(as_cohort(y, "trend"), at) - _vardi_variance(held, at)
    assert_allclose(added, from_rate, rtol=0.02)


def test_an_observed_survival_of_one_or_zero_has_limits_too():
    times = np.arange(1.0, 21)
    result = cross_val_check(LengthBiasedNPMLE("unbiased"), None, times, times=[0.5, 18, 30])
    limits = result.calibration_limits
    # Clopper and Pearson's limit for 20 survivors of 20.
    assert limits["low"][0] == pytest.approx(0.8316, abs=1e-4)
    assert limits["high"][2] == limits["high"][1] < 0.3
    biased = cross_val_check(LengthBiasedNPMLE(), None, times, times=[0.5]).calibration_limits
    assert biased["low"][0] == pytest.approx(0.025 ** (1 / np.sum(0.5 / times)))


def test_the_errors_of_what_is_observed():
    times = np.arange(1.0, 21)
    result = cross_val_check(LengthBiasedNPMLE("unbiased"), None, times, times=[5])
    assert_allclose(result.calibration_limits["std_error"], np.sqrt(0.75 * 0.25 / 20))
    # Uncensored, Vardi's curve is a ratio of two means of reciprocals.
    later = (1 / times) @ (times > 5) / np.sum(1 / times)
    error = np.linalg.norm(((times > 5) - later) / times) / np.sum(1 / times)
    result = cross_val_check(LengthBiasedNPMLE(), None, times, times=[5])
    assert_allclose(result.calibration_limits["std_error"], error, rtol=1e-6)

    at, logs, variances = np.array([1.0]), [], []
    for seed in range(80):
        y = make_prevalent_cohort(200, model="aft", censoring=0.5, random_state=seed)[1]
        cohort = as_cohort(y, "length-biased")
        logs.append(np.log(observed_survival(cohort, at)))
        variances.append(_vardi_variance(cohort, at))
    assert np.sqrt(np.mean(variances)) == pytest.approx(np.std(logs), rel=3 / np.sqrt(160))
