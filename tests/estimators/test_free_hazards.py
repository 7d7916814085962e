import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.metrics import roc_auc_score

from benchmarks.validation import hazards_design as design
from sklbias import (
    LBGradientBoosting,
    LengthBiasedNPMLE,
    MisfitWarning,
    make_target,
    metrics,
    predict_distribution,
)
from sklbias.datasets import make_prevalent_cohort
from sklbias.model_selection import cross_val_check
from tests.estimators.test_boosting import one_thread  # noqa: F401

pytestmark = pytest.mark.filterwarnings("error:::lightgbm")

X, Y = make_prevalent_cohort(400, model="cox", coef=(1.5, -1, 0), random_state=0)
STEPS = make_target(time=np.ceil(8 * Y["time"]), event=Y["event"], entry=np.floor(8 * Y["entry"]))
EITHER = pytest.mark.parametrize("y", [Y, STEPS], ids=["exact", "steps"])


def fit(X=X, y=Y, weight=None, **options):
    defaults = {"sampling": "left-truncated", "hazards": "free", "random_state": 0}
    defaults |= {"max_iter": 20, "learning_rate": 0.3}
    return LBGradientBoosting(**defaults | options).fit(X, y, weight)


def test_churn_at_a_renewal_is_found():
    rng = np.random.default_rng(0)
    model = fit(*design.customers(rng, 12_000), max_iter=60)
    new, y = design.customers(rng, 12_000)
    entry = y["entry"]
    churn = 1 - predict_distribution(model, new, given=entry).survival(entry[:, None] + 1)[:, 0]
    truth = design.churn(new)[np.arange(len(y)), entry.astype(int)]
    renewing, left = truth > 0.15, y["event"] & (y["time"] == entry + 1)
    assert churn[renewing].mean() == pytest.approx(truth[renewing].mean(), abs=0.03)
    assert roc_auc_score(left, churn) > roc_auc_score(left, truth) - 0.02
    assert model.findings_ == ()


def test_an_effect_that_reverses_is_found_from_late_entries():
    rng = np.random.default_rng(0)
    group, met = rng.integers(2, size=12_000), rng.exponential(size=12_000)
    early, late = np.where(group, 1.0, 0.25), np.where(group, 0.25, 1.0)
    time, entry = np.where(met < early, met / early, 1 + (met - early) / late), rng.random(12_000)
    entry = np.maximum(3 * entry - 1, 0)
    seen = time > entry
    y = make_target(time=time[seen], event=np.ones(seen.sum()), entry=entry[seen])
    predicted = predict_distribution(fit(group[seen, None], y, max_iter=40), [[0], [1]])
    truth = np.exp(-np.array([[0.125, 0.2, 1.25], [0.5, 0.8, 1.25]]))
    assert_allclose(predicted.survival([0.5, 0.8, 2]), truth, atol=0.02)


def test_with_nothing_to_split_steps_give_the_product_limit_curve():
    y, weight, times = STEPS, np.full(400, 1e4), np.arange(1, 12)
    found = fit(np.ones((400, 1)), y, weight).predict_survival_function([[1]], times, True)
    curve = LengthBiasedNPMLE("left-truncated").fit(None, y)
    assert_allclose(found, curve.predict_survival_function(None, times, True), atol=1e-4)


def test_a_step_in_which_nothing_happened_is_still_a_step():
    model = fit(np.ones((400, 1)), np.resize([1.0, 2, 3, 7], 400), sampling="unbiased")
    survival = model.predict_survival_function([[1]], np.arange(1, 7), return_array=True)[0]
    assert model.df_ == 7 and np.all(np.diff(survival) < 0)
    assert_allclose(survival, [0.75, 0.5, 0.25, 0.25, 0.25, 0.25], atol=0.005)


def test_many_empty_steps_add_up_to_less_than_one_event():
    time = np.r_[np.arange(1.0, 11).repeat(10), np.full(300, 240)]
    model = fit(np.ones((400, 1)), make_target(time=time, event=time < 240), sampling="unbiased")
    survival = predict_distribution(model, [[1]]).survival([10, 240])[0]
    assert_allclose(survival, 0.75, atol=1 / 400)
    unseen = make_target(time=[100.0, 200], event=[True, True])
    assert np.isfinite(model.score(np.ones((2, 1)), unseen))


def test_events_at_time_0_are_a_step_or_are_refused():
    time, same = np.r_[np.zeros(80), np.arange(1.0, 321)], np.ones((400, 1))
    with pytest.raises(ValueError, match=r"80 of the rows.*add 1 to every time"):
        fit(same, time, sampling="unbiased")
    for y, first in ((time + 1, 1), (np.ceil(time / 30), 0)):
        predicted = predict_distribution(fit(same, y, sampling="unbiased"), [[1]])
        assert predicted.survival(first) == pytest.approx(0.8, abs=0.005)


def test_times_that_are_all_tied_are_one_step():
    assert_allclose(fit(y=np.full(400, 3.0), sampling="unbiased").predict(X), 3)


def test_one_interval_is_the_exponential_fit():
    rate = predict_distribution(fit(np.ones((400, 1)), df=1), [[1]]).hazard(1.0)
    assert rate == pytest.approx(Y["event"].sum() / (Y["time"] - Y["entry"]).sum(), rel=0.02)


def test_an_anniversary_among_days_keeps_its_whole_drop():
    rng = np.random.default_rng(0)
    time = np.ceil(rng.exponential(900, 5000))
    time[(time >= 365) & (rng.random(5000) < 0.4)] = 365
    model = fit(np.ones((5000, 1)), time, sampling="unbiased")
    dropped = 1 - predict_distribution(model, [[1]], given=364).survival(365)
    assert dropped == pytest.approx(np.mean(time[time >= 365] == 365), abs=0.002)
    assert model.findings_ == ()


def test_the_log_likelihood_is_that_of_the_predictions():
    model, time = fit(y=STEPS), STEPS["time"][:, None]
    before, after = predict_distribution(model, X, given=STEPS["entry"]).survival(time - [1, 0]).T
    expected = np.log(np.where(STEPS["event"], before - after, after)).sum()
    assert model.log_likelihood_ == pytest.approx(expected)


def test_it_stops_early_on_noise_though_each_subject_has_many_cells():
    model = fit(np.random.default_rng(0).normal(size=(400, 5)), STEPS, max_iter=200)
    assert model.n_iter_ == max(model.validation_score_.argmax(), 1) < 10
    assert model.validation_score_[-1] < model.validation_score_[0]


@EITHER
def test_the_form_of_the_rows_changes_nothing(y):
    model = fit(y=y, splitter="best")
    expected, thin = model.predict(X), sparse.csr_array(X)
    assert_array_equal(pickle.loads(pickle.dumps(model)).predict(X), expected)
    assert_array_equal(fit(X[::-1], y[::-1], splitter="best").predict(X), expected)
    assert_allclose(fit(thin, y, splitter="best").predict(thin), expected)
    years = make_target(time=y["time"] / 12, event=y["event"], entry=y["entry"] / 12)
    assert_allclose(12 * fit(y=years, splitter="best").predict(X), expected, rtol=1e-5)


@EITHER
def test_weights_count_as_repeated_rows(y):
    weight, coarse = np.arange(400) % 3, X[:, :2].round()
    rows, options = np.repeat(np.arange(400), weight), {"early_stopping": False, "max_depth": 2}
    options |= {"min_samples_leaf": 1, "max_iter": 3, "splitter": "best", "df": 5 if y is Y else 99}
    weighted, repeated = fit(coarse, y, weight, **options), fit(coarse[rows], y[rows], **options)
    assert_allclose(weighted.predict(coarse), repeated.predict(coarse), rtol=1e-4)


@EITHER
def test_it_is_scored_and_checked_like_any_model(y):
    model, null = fit(y=y), fit(np.ones((400, 3)), y)
    for score in (LBGradientBoosting.score, metrics.neg_integrated_brier_score):
        assert score(model, X, y) > score(null, X, y)
    times = np.quantile(y["time"], [0.2, 0.6])
    curves = [curve(times) for curve in model.predict_survival_function(X[:3])]
    assert_allclose(curves, model.predict_survival_function(X[:3], times, return_array=True))
    assert cross_val_check(model, X, y, cv=3).pvalue > 0.001
    assert model.feature_importances_.shape == (3,)


def test_constraints_hold_at_every_time():
    frame = pd.DataFrame({"site": np.where(X[:, 0], "a", "b"), "dose": X[:, 1]})
    model = fit(frame, monotonic_cst={"dose": 1}, interaction_cst="no_interactions")
    grid = pd.DataFrame({"site": [*"a" * 9, *"b" * 9], "dose": np.tile(np.linspace(-1, 1, 9), 2)})
    a, b = np.split(predict_distribution(model, grid).hazard([0.3, 0.8, 1.5]), 2)
    assert np.diff(a, axis=0).max() < 1e-12 and np.ptp(a[:, 1]) > 0.1
    assert np.ptp(a / b, axis=0).max() < 1e-9


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
def test_contributions_sum_to_the_log_hazard_ratio(form):
    model = fit(form(X), hazards="proportional")
    found, hazard = model.predict_contributions(form(X)), predict_distribution(model, X).hazard(1)
    assert found.shape == (400, 4) and np.ptp(found[:, -1]) == 0
    assert np.ptp(found.sum(axis=1) - np.log(hazard[:, 0])) < 1e-9


@EITHER
def test_free_contributions_sum_to_the_log_hazard_at_their_time(y):
    model, time = fit(y=y), y["time"]
    found, predicted = model.predict_contributions(X, time), predict_distribution(model, X)
    if y is Y:
        hazard = predicted.hazard(time[:, None])
    else:
        hazard = np.diff(predicted.cumulative_hazard(time[:, None] - [1, 0]))
    assert found.shape == (400, 5) and np.ptp(found[:, -1]) == 0
    assert_allclose(found.sum(axis=1), np.log(hazard[:, 0]), atol=1e-9)


@pytest.mark.parametrize("hazards", ["proportional", "free"])
def test_noise_contributes_little(hazards):
    features, y = make_prevalent_cohort(3000, model="cox", coef=(1.5, -1, 0), random_state=1)
    model = fit(features, y, hazards=hazards, max_iter=100, learning_rate=0.1)
    sizes = np.abs(model.predict_contributions(features[:300], 0.7)[:, :3]).sum(axis=0)
    assert sizes[2] < 0.05 * sizes.sum()


def test_what_cannot_be_done_is_refused_with_the_way_round():
    with pytest.raises(ValueError, match='Use sampling="left-truncated" or "unbiased"'):
        fit(sampling="length-biased")
    with pytest.raises(ValueError, match="hazards must be one of"):
        fit(hazards="any")
    with pytest.raises(ValueError, match="Pass time="):
        fit().predict_contributions(X)
    with pytest.raises(ValueError, match="one for each of the 400 rows"):
        fit().predict_contributions(X, [1, 2])
    many = 1.0 + np.arange(400_000) % 250
    with pytest.raises(ValueError, match=r"50,200,000 rows.*fewer intervals with df="):
        fit(np.zeros((400_000, 1)), many, sampling="unbiased")


def test_a_proportional_fit_to_renewals_points_to_free_hazards():
    customers = design.customers(np.random.default_rng(0), 12_000)
    with pytest.warns(MisfitWarning, match='hazards="free"'):
        fit(*customers, hazards="proportional")
    assert fit(hazards="proportional").findings_ == ()


def test_a_proportional_baseline_goes_flat_for_the_cured():
    rng = np.random.default_rng(0)
    group, entry = rng.integers(2, size=20_000), rng.uniform(0, 15, 20_000)
    met = np.minimum(rng.exponential(size=20_000) / np.exp(0.7 * group), 1)
    with np.errstate(divide="ignore"):
        left = 2 * (-np.log1p(-met)) ** (1 / 1.5) - entry
    seen = left > 0
    y = make_target(entry=entry[seen], follow_up=left[seen].clip(max=5), event=left[seen] <= 5)
    predicted = predict_distribution(
        fit(group[seen, None], y, hazards="proportional"), [[0]], given=2
    )
    left_to_meet = np.exp(-((np.array([2, 5, 18]) / 2) ** 1.5))
    truth = np.exp(left_to_meet[1:] - left_to_meet[0])
    assert_allclose(predicted.survival([5, 18])[0], truth, atol=0.03)
