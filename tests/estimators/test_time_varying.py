"""Hazard ratios that change with time, as a user meets them."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from benchmarks.validation.studies.time_varying import OTHER, design, draw, true_log_ratio
from sklbias import (
    LBAcceleratedFailureTime,
    LBProportionalHazards,
    inference,
    make_target,
    predict_distribution,
)

TIMES = np.array([0.3, 0.8, 1.5])


def cohort(n=500, sampling="left-truncated", shape="falling", seed=0):
    X, y = draw(np.random.default_rng(seed), n, shape, sampling)
    return pd.DataFrame(X, columns=["treated", "age"]), y


def varying(columns="treated", sampling="left-truncated", **options):
    return LBProportionalHazards(sampling, time_varying=columns, **options)


def ratios(model, X, y, times=TIMES, **options):
    return inference.contrast(model, X, y, "treated", [1], reference=0, times=times, **options)


@pytest.mark.parametrize("sampling", ["left-truncated", "prevalent"])
def test_a_ratio_that_falls_from_2_to_07_is_recovered_within_a_tenth(sampling):
    X, y = cohort(20_000, sampling)
    model, times = varying(sampling=sampling).fit(X, y), design("falling", sampling)[1]
    assert_allclose(
        ratios(model, X, y, times)["ratio"], np.exp(true_log_ratio("falling", times)), 0.1
    )
    average = true_log_ratio("falling", y["time"][y["event"]]).mean()
    assert_allclose(model.coef_, [average, OTHER], atol=0.05)
    assert (model.method_, model.findings_) == ("spline", ())


def test_the_contrast_is_the_ratio_of_the_predicted_hazards():
    X, y = cohort()
    model = make_pipeline(StandardScaler(), varying(0)).fit(X, y)
    hazard = predict_distribution(model, pd.DataFrame({"treated": [0, 1], "age": 0.3})).hazard(
        TIMES
    )
    assert_allclose(ratios(model, X, y)["ratio"], hazard[1] / hazard[0])


def test_the_fit_agrees_with_a_partial_likelihood_on_split_rows():
    X, y = cohort(1500)
    model = varying().fit(X, y)
    fit, cuts = model.__sklbias_fit__().fit, np.r_[0, np.quantile(y["time"], np.arange(1, 41) / 40)]
    row, cell = np.nonzero((y["entry"][:, None] < cuts[1:]) & (y["time"][:, None] > cuts[:-1]))
    start, stop = (
        np.maximum(y["entry"][row], cuts[cell]),
        np.minimum(y["time"][row], cuts[cell + 1]),
    )
    split = make_target(entry=start, time=stop, event=y["event"][row] & (stop == y["time"][row]))
    basis = fit.time_basis((cuts[cell] + cuts[cell + 1]) / 2)
    columns = np.c_[X.to_numpy()[row], X["treated"].to_numpy()[row, None] * basis]
    peer = LBProportionalHazards("left-truncated").fit(columns, split)
    weights = np.c_[np.ones(3), np.zeros(3), fit.time_basis(TIMES)]
    covariance = inference.covariance(peer, columns, split).to_numpy()
    errors, ours = np.sqrt(np.diag(weights @ covariance @ weights.T)), ratios(model, X, y)
    # A smooth baseline and a free one give estimates about 0.2 standard errors apart.
    assert np.all(np.abs(ours["log_ratio"] - weights @ peer.coef_) < 0.6 * errors)
    assert_allclose(ours["std_error"], errors, rtol=0.1)


def test_the_tests_of_constancy_find_the_column_that_changes():
    X, y = cohort(4000)
    model = varying(["treated", "age"]).fit(X, y)
    for test in (inference.wald_test, inference.likelihood_ratio_test):
        assert test(model, X, y, features="treated:time").pvalue < 1e-3
        assert test(model, X, y, features="age:time").pvalue > 0.01
    # With the changes at 0, the model is the plain one, up to its baseline's slight penalty.
    plain = LBProportionalHazards("left-truncated", method="spline").fit(X, y)
    both = inference.likelihood_ratio_test(model, X, y, features=["treated:time", "age:time"])
    assert both.statistic == pytest.approx(
        2 * (model.log_likelihood_ - plain.log_likelihood_), 0.05
    )


def test_the_test_of_proportional_hazards_points_to_it():
    X, y = cohort(1500)
    table = inference.proportional_hazards_test(varying(None).fit(X, y), X, y)
    assert "time_varying=" in str(table)
    with pytest.raises(ValueError, match=":time"):
        inference.proportional_hazards_test(varying().fit(X, y), X, y)


def test_units_weights_and_a_redundant_column_change_nothing():
    X, y = cohort(300)
    weight = np.random.default_rng(0).integers(1, 3, 300)
    rows, columns = np.repeat(np.arange(300), weight), ["treated", "age"]
    expected = predict_distribution(varying(columns).fit(X.iloc[rows], y[rows]), X).survival(TIMES)
    other = X.assign(age=20_000 + 10 * X["age"], untreated=1 - X["treated"])
    days = make_target(time=365 * y["time"], entry=365 * y["entry"], event=y["event"])
    model = varying([*columns, "untreated"]).fit(other, days, weight)
    restored = pickle.loads(pickle.dumps(model))
    assert_allclose(
        predict_distribution(restored, other).survival(365 * TIMES), expected, atol=1e-6
    )


def test_times_in_coarse_steps_give_nearly_the_same_curve():
    X, y = cohort(1500)
    time, entry = np.maximum(np.round(10 * y["time"]), 0.5), np.round(10 * y["entry"])
    steps = make_target(time=time, entry=entry, event=y["event"])
    fine, coarse = ratios(varying().fit(X, y), X, y), varying().fit(X, steps)
    found = ratios(coarse, X, steps, 10 * TIMES)["log_ratio"].to_numpy()
    assert np.all(np.abs(found - fine["log_ratio"]) < fine["std_error"])


def test_strata_share_one_curve():
    (X, y), (later, z) = cohort(600), cohort(600, seed=1)
    X, y = pd.concat([X, later], ignore_index=True), np.r_[y, z]
    X.insert(0, "site", np.repeat(["a", "b"], 600))
    model = varying(strata="site").fit(X, y)
    rows = pd.DataFrame({"site": list("aabb"), "treated": [0, 1, 0, 1], "age": 0.0})
    hazard, ours = predict_distribution(model, rows).hazard(TIMES), ratios(model, X, y)
    assert_allclose(hazard[1::2] / hazard[::2], [ours["ratio"]] * 2)
    pooled = ratios(varying().fit(X.iloc[:, 1:], y), X.iloc[:, 1:], y)
    assert_allclose(ours[["log_ratio", "std_error"]], pooled[["log_ratio", "std_error"]], atol=0.03)


def test_the_errors_of_curves_agree_with_the_sandwich():
    X, y = cohort(1500, "length-biased")
    model = varying(sampling="length-biased").fit(X, y)
    plain, robust = (
        inference.survival_prediction_interval(model, X, y, X[:2], TIMES, clusters=clusters)
        for clusters in (None, np.arange(1500))
    )
    assert_allclose(plain.high - plain.low, robust.high - robust.low, rtol=0.25)


def test_a_search_can_choose_whether_an_effect_changes():
    model = varying(None, method="spline")
    search = GridSearchCV(model, {"time_varying": [[], ["treated"]]}, cv=2).fit(*cohort(6000))
    assert search.best_params_ == {"time_varying": ["treated"]}


def test_a_rare_level_with_only_the_first_event_is_warned_of():
    X, y = cohort()
    X["treated"] = 1.0 * (~y["event"] & (np.arange(500) < 40))
    X.loc[np.argmin(np.where(y["event"], y["time"], np.inf)), "treated"] = 1
    with pytest.warns(ConvergenceWarning, match="no early or no late events"):
        varying().fit(X, y)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "partial"}, 'method="spline"'),
        ({"alpha": 0.1}, "alpha=0"),
        ({"strata": "treated"}, "both strata and time_varying"),
        ({"time_varying": "dose"}, "time_varying holds 'dose'"),
        ({"time_varying": "one"}, "same in every row"),
    ],
)
def test_what_cannot_be_fitted_is_refused(options, message):
    X, y = cohort(100)
    with pytest.raises(ValueError, match=message):
        varying().set_params(**options).fit(X.assign(one=1.0), y)


def test_a_cohort_without_events_is_refused():
    X, y = cohort(100, "length-biased")
    y["event"] = False
    with pytest.raises(ValueError, match="two or more distinct times"):
        varying(sampling="length-biased").fit(X, y)


def test_the_default_aft_method_names_the_spline_for_a_fitted_rate():
    with pytest.raises(ValueError, match='method="spline"'):
        LBAcceleratedFailureTime(sampling="prevalent").fit(*cohort(100, "prevalent"))
