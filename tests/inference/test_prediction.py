"""Intervals for predicted survival, from onset or from a time outlived."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import expit, logit

from sklbias import (
    LBAcceleratedFailureTime,
    LBProportionalHazards,
    LengthBiasedNPMLE,
    make_target,
    predict_distribution,
)
from sklbias.datasets import make_prevalent_cohort
from sklbias.inference import survival_interval, survival_prediction_interval

X, Y = make_prevalent_cohort(300, model="cox", random_state=0)
LATE = make_target(entry=Y["entry"] + 50, time=Y["time"] + 50, event=Y["event"])
FEW = {"n_resamples": 20, "random_state": 0}


@pytest.mark.parametrize(
    "model",
    [
        LBProportionalHazards(),
        LBProportionalHazards("left-truncated", strata=0),
        LBProportionalHazards("trend", df=2),
        LBAcceleratedFailureTime(method="weibull"),
    ],
    ids=repr,
)
def test_conditional_intervals_are_analytic_and_agree_with_the_bootstrap(model):
    arguments, given = (model.fit(X, Y), X, Y, [[0, 0], [1, 0]], [0.2, 1.0]), [0.3, 0.6]
    wald = survival_prediction_interval(*arguments, given=given)
    drawn = survival_prediction_interval(
        *arguments, given=given, method="bootstrap", n_resamples=60, random_state=0
    )
    curves = model.predict_survival_function(arguments[3], [*given, 1.0], True)
    assert wald.method == "wald"
    assert_allclose(wald.estimate[:, 1], curves[:, 2] / np.diag(curves))
    assert_allclose(wald.std_error[:, 1], drawn.std_error[:, 1], rtol=0.3)
    assert_array_equal([wald.low[:, 0], drawn.low[:, 0]], 1)


@pytest.mark.parametrize("method", ["wald", "bootstrap"])
def test_nothing_is_known_before_the_first_entry(method):
    model = LBProportionalHazards("left-truncated").fit(X, LATE)
    result = survival_prediction_interval(model, X, LATE, X[:1], [30, 51], method=method, **FEW)
    alone = survival_interval(LATE, 30, sampling="left-truncated")
    assert (result.low[0, 0], result.high[0, 0]) == (alone.low, alone.high) == (0, 1)
    assert 0 < result.low[0, 1] < result.high[0, 1] < 1


@pytest.mark.filterwarnings("ignore:.*risk")
@pytest.mark.parametrize("model", [LBProportionalHazards, LengthBiasedNPMLE])
def test_an_early_death_alone_at_risk_changes_nothing_after_the_condition(model):
    early, results = make_target(entry=[1.0], time=[2.0], event=[True]), []
    for rows, y in [(X, LATE), (np.r_[X, X[:1]], np.r_[LATE, early])]:
        fitted = model(sampling="left-truncated").fit(rows, y)
        options = {"given": 50.3, "n_resamples": 200, "random_state": 0}
        results.append(survival_prediction_interval(fitted, rows, y, X[:1], [51], **options))
    assert_allclose(results[0].estimate, results[1].estimate)
    noise = 1e-6 if results[0].method == "wald" else 0.2
    assert_allclose(results[0].std_error, results[1].std_error, rtol=noise)


def test_a_bad_condition_is_refused():
    model = LBProportionalHazards().fit(X, Y)
    for given, cause in [
        ([1, 2, 3], "each of the 2 rows"),
        (99, "past the end"),
        (np.nan, "given"),
    ]:
        with pytest.raises(ValueError, match=cause):
            survival_prediction_interval(model, X, Y, X[:2], [1], given=given)


def test_the_result_is_a_table_by_row_and_time():
    result = survival_prediction_interval(LBProportionalHazards().fit(X, Y), X, Y, X[:2], [0.5, 1])
    assert result.to_frame().loc[(1, 0.5), "low"] == result.low[1, 0]
    heading, columns, *_, last = repr(result).splitlines()
    assert heading == "PredictionResult(method='wald', n_failed=0)"
    assert columns.split() == ["estimate", "std_error", "low", "high"]
    assert last.split()[-1] == f"{result.high[1, 1]:.4f}"
    assert f"<td>{result.high[1, 1]:.4f}</td>" in result._repr_html_()


@pytest.mark.parametrize("given", [None, 0.5])
def test_the_lower_limit_allows_for_one_more_of_the_heaviest_events(given):
    """Two strata that are the same rows, each twice: a subject holds half of each first jump."""
    X_twice, y = np.c_[np.tile(X, (2, 1)), np.repeat([0, 1], 300)], np.tile(Y, 2)
    weight, new = np.full(600, 2), X_twice[[0, 300]]
    model = LBProportionalHazards(strata=-1).fit(X_twice, y, weight)
    found = survival_prediction_interval(
        model, X_twice, y, new, [0.8], given=given, sample_weight=weight
    )
    first = Y["time"][Y["event"] & (Y["time"] > (given or 0))].min()
    more = predict_distribution(model, new, given=given).cumulative_hazard([first]) / 2
    curve, error = found.estimate * np.exp(-more), np.hypot(found.std_error / found.estimate, more)
    assert_allclose(found.low, expit(logit(curve) - 1.959964 * error / (1 - curve)), rtol=1e-6)
