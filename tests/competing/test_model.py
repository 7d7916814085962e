"""LBCompetingRisks under every sampling, and in the rest of the package."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import quad_vec
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

from sklbias import (
    ExtrapolationWarning,
    LBCompetingRisks,
    LBProportionalHazards,
    SklbiasWarning,
    inference,
    make_target,
    predict_distribution,
)
from sklbias.datasets import make_competing_cohort
from sklbias.solvers._spline.survival import SurvivalBaseline

X, Y, TRUTH = make_competing_cohort(400, random_state=0, return_truth=True)
THREE = [[0.6, -0.5], [-0.4, 0.3], [0.0, 0.5]]
SAMPLINGS = ["length-biased", "prevalent", "left-truncated"]
TIMES = np.array([0.2, 0.6, 1.2])


def with_causes(cause):
    return make_target(time=Y["time"], entry=Y["entry"], cause=cause)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@parametrize_with_checks([LBCompetingRisks(), LBCompetingRisks("unbiased")])
def test_estimator_checks(estimator, check):
    check(estimator)


@pytest.mark.filterwarnings("ignore::sklbias.SklbiasWarning")
@pytest.mark.parametrize("sampling", SAMPLINGS)
def test_one_cause_is_the_cox_model(sampling):
    y = with_causes(np.where(Y["event"], "death", ""))
    ours = LBCompetingRisks(sampling).fit(X, y)
    cox = LBProportionalHazards(sampling, method=ours.method_).fit(X, y)
    assert_allclose(ours.coef_, [cox.coef_], atol=1e-8)
    errors = [inference.summary(model, X, y)["std_error"] for model in (ours, cox)]
    assert_allclose(*errors, rtol=1e-6)
    both = [predict_distribution(model, X[:5], given=0.3) for model in (ours, cox)]
    assert_allclose(both[0].cumulative_incidence(TIMES, "death"), 1 - both[1].survival(TIMES), 1e-6)
    assert_allclose(both[0].mean(), both[1].mean(), rtol=1e-6)
    assert_allclose(both[0].quantile([0.2, 0.7]), both[1].quantile([0.2, 0.7]), rtol=1e-6)
    assert ours.score(X, y) == pytest.approx(cox.score(X, y), rel=1e-6)


def test_the_joint_likelihood_is_the_formula_and_is_at_its_maximum():
    model = LBCompetingRisks(df=1).fit(X, Y)
    at_zero = predict_distribution(model, [[0, 0]])
    logs = np.log([at_zero.cumulative_hazard([1, np.e], k)[0] for k in (1, 2)])
    estimate = np.c_[model.coef_, logs[:, 0], logs[:, 1] - logs[:, 0]].ravel()

    def log_likelihood(point):
        table = point.reshape(2, 4)
        risk, shape = np.exp(X @ table[:, :2].T + table[:, 2]), table[:, 3]
        cumulative = risk * Y["time"][:, None] ** shape
        seen = (Y["cause"][:, None] == [1, 2]) * np.log(cumulative * shape / Y["time"][:, None])
        mean = quad_vec(lambda a: np.exp(-risk @ a**shape), 0, 20, points=[0.1, 1, 3])[0]
        return seen.sum() - cumulative.sum() - np.log(mean).sum()

    assert model.log_likelihood_ == pytest.approx(log_likelihood(estimate), abs=1e-3)
    steps = 1e-4 * np.eye(8)
    gradient = [log_likelihood(estimate + h) - log_likelihood(estimate - h) for h in steps]
    assert np.abs(gradient).max() / 2e-4 < 0.01


@pytest.mark.parametrize("sampling", ["length-biased", "left-truncated"])
def test_the_truth_is_recovered(sampling):
    X, y, truth = make_competing_cohort(6000, sampling=sampling, random_state=1, return_truth=True)
    model = LBCompetingRisks(sampling).fit(X, y)
    errors = inference.summary(model, X, y)["std_error"]
    assert (np.abs(model.coef_ - truth.coef).ravel() < 3 * errors).all()
    band = inference.survival_prediction_interval(model, X, y, X[:2], TIMES, cause=2)
    expected = truth.cumulative_incidence(X[:2], TIMES, 2)
    assert (np.abs(band.estimate - expected) < 3 * band.std_error).all()


@pytest.mark.filterwarnings("ignore::sklbias.SklbiasWarning")
@pytest.mark.parametrize("sampling", ["length-biased", "left-truncated"])
def test_incidences_and_survival_sum_to_one(sampling):
    X, y = make_competing_cohort(300, coef=THREE, random_state=2)
    model = LBCompetingRisks(sampling, strata=0).fit(X, y)
    given = np.linspace(0, 0.9, 9)
    for times in (np.r_[-1, 0, TIMES, 50], given[:, None] + TIMES - 0.3):
        predicted = predict_distribution(model, X[:9], given=given)
        each = np.array([predicted.cumulative_incidence(times, k) for k in model.causes_])
        assert_allclose(each.sum(axis=0) + predicted.survival(times), 1, atol=1e-12)
        assert each.min() >= 0
        assert np.diff(each).min() >= 0


def test_a_smooth_incidence_is_the_integral_of_hazard_times_survival():
    model, rows = LBCompetingRisks().fit(X, Y), np.array([[0, 0], [1, -3], [0, 4.0]])
    for given in (0.0, 0.5):
        predicted = predict_distribution(model, rows, given=given)
        points = np.geomspace(given + 1e-12, 1.5, 20_001)
        density = predicted.hazard(points, cause=1) * predicted.survival(points)
        expected = np.trapezoid(density, points)
        assert_allclose(predicted.cumulative_incidence(1.5, 1)[:, 0], expected, atol=3e-5)
    assert_allclose(
        predicted.hazard(TIMES, 1) + predicted.hazard(TIMES, 2), predicted.hazard(TIMES)
    )


def test_the_means_of_many_rows_are_those_of_each_alone():
    model, rows = LBCompetingRisks().fit(X, Y), X[:60] * [1, 6]
    assert_allclose(
        model.predict(rows), np.r_[model.predict(rows[:30]), model.predict(rows[30:])], 1e-6
    )


def test_weights_are_repeated_rows():
    weight = np.arange(60) % 3
    weighted = LBCompetingRisks().fit(X[:60], Y[:60], weight)
    repeated = LBCompetingRisks().fit(X[:60].repeat(weight, axis=0), Y[:60].repeat(weight))
    assert_allclose(weighted.coef_, repeated.coef_, atol=1e-7)


@pytest.mark.parametrize("sampling", ["length-biased", "left-truncated"])
def test_a_rare_cause_gets_a_finite_fit_and_a_finding(sampling):
    cause = Y["cause"].copy()
    cause[np.flatnonzero((X[:, 0] == 0) & Y["event"])[:30]] = 3
    cause[np.flatnonzero((X[:, 0] == 1) & (cause == 2))[3:]] = 1
    cause[(X[:, 0] == 0) & (cause == 2)] = 1
    with pytest.warns(ExtrapolationWarning):
        model = LBCompetingRisks(sampling, strata=0).fit(X, with_causes(cause))
    messages = " ".join(finding.message for finding in model.findings_)
    assert "cause 2 has only 3 event" in messages
    assert "cause 3 has no event in the stratum '1" in messages
    assert np.isfinite(model.predict(X)).all()
    assert predict_distribution(model, [[1, 0]]).cumulative_incidence(1, 3) < 0.02
    with pytest.warns((ConvergenceWarning, ExtrapolationWarning)):
        model = LBCompetingRisks(sampling).fit(X, with_causes(cause))
    assert "Merge rare causes" in model.findings_[0].message
    assert np.isfinite(model.coef_).all()
    with pytest.raises(ValueError, match="cause 3 has no event among the rows that have weight"):
        LBCompetingRisks(sampling).fit(X, with_causes(cause), cause != 3)


def test_errors_name_what_works():
    with pytest.raises(ValueError, match="Use one of 'spline'"):
        LBCompetingRisks(method="partial").fit(X, Y)
    with pytest.raises(ValueError, match="at least one event"):
        LBCompetingRisks().fit(X, with_causes(0 * Y["cause"]))
    with pytest.raises(ValueError, match="event has no cause"):
        LBCompetingRisks().fit(X, pd.DataFrame(Y).assign(event=True, cause=np.nan))
    with pytest.raises(ValueError, match="LBCompetingRisks"):
        predict_distribution(LBProportionalHazards().fit(X, Y), X).cumulative_incidence(1, 1)
    with pytest.raises(ValueError, match="those that the model was fitted to"):
        inference.summary(LBCompetingRisks().fit(X, Y), X, with_causes((3 - Y["cause"]) % 3))


def test_other_models_read_the_time_to_any_cause():
    plain = Y[["event", "time", "entry"]]
    for model in (LBProportionalHazards(), LBProportionalHazards(method="spline")):
        fits = [(model.fit(X, y).coef_, model.score(X, y)) for y in (Y, plain)]
        assert_allclose(np.r_[fits[0]], np.r_[fits[1]])


@pytest.mark.filterwarnings("ignore::sklbias.SklbiasWarning")
@pytest.mark.parametrize("sampling", ["length-biased", "left-truncated"])
def test_a_search_a_pickle_and_a_bootstrap(sampling):
    y = with_causes(np.array(["", "relapse", "death"])[Y["cause"]])
    pipeline = make_pipeline(StandardScaler(), LBCompetingRisks(sampling))
    search = GridSearchCV(pipeline, {"lbcompetingrisks__df": [1, 2]}, cv=2, error_score="raise")
    loaded = pickle.loads(pickle.dumps(search.fit(X, y)))
    curves = [predict_distribution(each, X[:3]) for each in (search, loaded)]
    assert_allclose(*(each.cumulative_incidence(TIMES, "death") for each in curves))
    draws = inference.bootstrap(loaded, X, y, n_resamples=40, random_state=0)
    errors = inference.summary(loaded, X, y)["std_error"]
    assert_allclose(np.ravel(draws.standard_error), errors, rtol=0.35)


def test_the_score_sees_effects_that_cancel_in_the_time_to_any_cause():
    X, y = make_competing_cohort(1000, coef=[[0, 1], [0, -1]], sampling="unbiased", random_state=0)
    model = LBCompetingRisks("unbiased").fit(X[:500], y[:500])
    swapped = make_target(time=y["time"], cause=(3 - y["cause"]) % 3)
    assert model.score(X[500:], y[500:]) > model.score(X[500:], swapped[500:]) + 0.2


@pytest.mark.parametrize("sampling", ["length-biased", "prevalent"])
def test_shared_cells_give_the_general_integrators_values(sampling):
    X, y = make_competing_cohort(200, coef=THREE, random_state=0)
    fit = LBCompetingRisks(sampling).fit(X, y).__sklbias_fit__().fit
    baseline, rng = fit.curves.baselines[0], np.random.default_rng(0)
    arguments = fit.curves.thetas[0], fit.sampling.onsets, rng.normal(0, 2, (3, 20))
    ours = baseline.log_chances(*arguments)
    general = SurvivalBaseline.log_chances(baseline, *arguments)
    for found, expected in zip(ours[:3], general[:3], strict=True):
        assert_allclose(found, expected, atol=1e-5)
    weight = rng.normal(size=20)
    assert_allclose(ours.hessian(weight), general.hessian(weight), atol=1e-4)


def test_the_standardized_incidence_is_the_populations():
    X, y, truth = make_competing_cohort(800, random_state=3, return_truth=True)
    result = inference.standardized_survival(
        LBCompetingRisks().fit(X, y), X, y, 0, [0, 1], TIMES, quantity="incidence", cause=2
    )
    even = np.linspace(-0.99, 0.99, 100)
    true = [truth.cumulative_incidence(np.c_[[x] * 100, even], TIMES, 2).mean(0) for x in (0, 1)]
    assert (np.abs(result.estimate - true) < 3 * result.std_error).all()


def test_a_cause_with_two_peaks_gets_more_knots():
    rng = np.random.default_rng(0)
    latent = np.c_[
        rng.choice([1, 5], 3000) * rng.lognormal(0, 0.15, 3000), rng.exponential(8, 3000)
    ]
    y = make_target(time=latent.min(axis=1), cause=1 + latent.argmin(axis=1))
    model, times = LBCompetingRisks("unbiased", method="spline").fit(None, y), np.arange(1, 8)
    seen = ((y["cause"] == 1) & (y["time"] <= times[:, None])).mean(axis=1)
    assert_allclose(
        predict_distribution(model, None).cumulative_incidence(times, 1)[0], seen, 0, 0.015
    )


def test_it_gets_the_findings_of_other_fits():
    X, y = make_competing_cohort(1000, sampling="trend", onset_growth=2, random_state=3)
    with pytest.warns(SklbiasWarning):
        model = LBCompetingRisks().fit(X, y)
    assert "stationarity" in [finding.kind for finding in model.findings_]
    assert LBCompetingRisks("trend").fit(X, y).findings_ == ()
