"""Every public function that takes a target treats ordinary and bad input as `fit` does."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

from sklbias import LBProportionalHazards, inference, make_target, metrics, model_selection
from tests.cohorts import tied_cohort

X, Y = tied_cohort(90, seed=6, model="cox")
SEEDED = {"n_resamples": 9, "random_state": 0}


def fitted(X, y, **parameters):
    return LBProportionalHazards(**parameters).fit(X, y), X, y


def limits(result):
    return np.ravel([result.estimate, result.low, result.high])


# Each takes the covariates, the target and the unit of time, and gives numbers that have no unit.
CALLS = {
    "summary": lambda X, y, u: inference.summary(*fitted(X, y)).to_numpy(),
    "bootstrap": lambda X, y, u: inference.bootstrap(*fitted(X, y), **SEEDED).distribution,
    "wald_test": lambda X, y, u: inference.wald_test(*fitted(X, y)).statistic,
    "likelihood_ratio_test": lambda X, y, u: (
        inference.likelihood_ratio_test(*fitted(X, y, sampling="left-truncated")).statistic
    ),
    "survival_prediction_interval": lambda X, y, u: limits(
        inference.survival_prediction_interval(*fitted(X, y), X, [u], **SEEDED)
    ),
    "goodness_of_fit_test": lambda X, y, u: (
        inference.goodness_of_fit_test(*fitted(X, y), **SEEDED).pvalue
    ),
    "spline summary": lambda X, y, u: inference.summary(
        *fitted(X, y, sampling="prevalent")
    ).to_numpy(),
    "compare_samplings": lambda X, y, u: (
        inference.compare_samplings(*fitted(X, y)).drop(columns="median").to_numpy()
    ),
    "proportional_hazards_test": lambda X, y, u: inference.proportional_hazards_test(
        *fitted(X, y)
    ).to_numpy(),
    "standardized_survival": lambda X, y, u: limits(
        inference.standardized_survival(*fitted(X, y), 0, [0, 1], [u])
    ),
    "logrank_test": lambda X, y, u: inference.logrank_test(y, np.arange(90) % 2).statistic,
    "risk_table": lambda X, y, u: inference.risk_table(y, [u, 2 * u]).to_numpy()[:, 1:],
    "prognosis scores": lambda X, y, u: [
        score(*fitted(X, y))
        for score in (metrics.neg_prognosis_brier_score, metrics.prognosis_auc_score)
    ],
    "rank test": lambda X, y, u: inference.stationarity_test(y).statistic,
    "uniformity test": lambda X, y, u: (
        inference.stationarity_test(y, method="uniformity", **SEEDED).statistic
    ),
    "mean_interval": lambda X, y, u: limits(inference.mean_interval(y)) / u,
    "quantile_interval": lambda X, y, u: limits(inference.quantile_interval(y, 0.5)) / u,
    "survival_interval": lambda X, y, u: limits(inference.survival_interval(y, [u])),
    "mean_residual_life_interval": lambda X, y, u: (
        limits(inference.mean_residual_life_interval(y, [u])) / u
    ),
    "treatment_effect": lambda X, y, u: limits(inference.treatment_effect(y, y)) / u,
    "log_likelihood_score": lambda X, y, u: (
        metrics.log_likelihood_score(*fitted(X, y)) + (1 + Y["event"].mean()) * np.log(u)
    ),
    "concordance_score": lambda X, y, u: metrics.concordance_score(*fitted(X, y)),
    "integrated Brier": lambda X, y, u: metrics.neg_integrated_brier_score(*fitted(X, y)),
    "brier_score": lambda X, y, u: metrics.brier_score(y, np.full((90, 1), 0.4), [u]),
    "concordance_index": lambda X, y, u: metrics.concordance_index(y, np.arange(90.0)),
    "EventStratifiedKFold": lambda X, y, u: next(
        model_selection.EventStratifiedKFold().split(X, y)
    )[1],
    "cross_val_predict_survival": lambda X, y, u: model_selection.cross_val_predict_survival(
        LBProportionalHazards(), X, y, [u], cv=2
    ),
    "cross_val_check": lambda X, y, u: (
        model_selection.cross_val_check(LBProportionalHazards(), X, y, cv=2).pvalue
    ),
}
every_call = pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)


@every_call
def test_ordinary_forms_give_the_clean_result(call):
    frame = pd.DataFrame(Y).rename(columns=str.title).iloc[:, ::-1].convert_dtypes()
    renamed = Y.astype([("dead", bool), ("years", float), ("entry", float)])
    renamed.flags.writeable = False
    expected, before = call(X, Y, 1), frame.copy()
    for rows, y in [
        (pd.DataFrame(X, columns=["a", "b"]), frame),
        (pl.DataFrame(X), pl.DataFrame(pd.DataFrame(Y).to_dict("list"))),
        (sparse.csr_array(X), pd.DataFrame(Y).astype(np.float32)),
        ((X + np.array([0, 20_000])).tolist(), renamed),
    ]:
        assert_allclose(call(rows, y, 1), expected, rtol=1e-5, atol=1e-9)
    assert_array_equal(frame, before)


@every_call
@pytest.mark.parametrize("unit", [1e-6, 1 / 12, 1e9])
def test_the_unit_of_time_changes_nothing(call, unit):
    follow_up = (Y["time"] - Y["entry"]) * unit
    y = make_target(entry=Y["entry"] * unit, follow_up=follow_up, event=Y["event"])
    assert_allclose(call(X, y, unit), call(X, Y, 1), rtol=1e-5, atol=1e-9)


@every_call
@pytest.mark.parametrize(
    ("column", "value", "message"),
    [
        ("time", np.nan, "time"),
        ("time", -1.0, "time"),
        ("time", "1,5", "1,5"),
        ("entry", 99.0, "entry"),
        ("event", 2, "event_value"),
    ],
)
def test_bad_input_is_named(call, column, value, message):
    frame = pd.DataFrame(Y).astype(object)
    frame.loc[7, column] = value
    with pytest.raises(ValueError, match=message):
        call(X, frame, 1)
