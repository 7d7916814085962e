"""The discrete density ratio fit with modelled entries, incident rows and strata."""

from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose

from sklbias import DensityRatioRegressor, LengthBiasedNPMLE, make_target
from sklbias.datasets import load_channing_house, make_prevalent_cohort
from sklbias.inference import summary
from tests import twins
from tests.cohorts import tied_cohort

ROW, TIMES, GIVEN = np.array([[1, 0.3, 1]]), np.array([1.2, 2.1]), 0.8


def area_bias(times):
    return 1 + 2 * times


class Twin:
    """The likelihood as written, in the coefficients, the parameters of h and the log masses."""

    def __init__(self, sampling, n_incident):
        X, y = tied_cohort(70, seed=4)
        self.incident, self.stratum = np.arange(70) < n_incident, np.arange(70) % 2
        self.time, self.event = np.ceil(y["time"] * 2) / 2, y["event"]
        self.entry = np.where(self.incident, 0, y["entry"] + 0.1 * np.abs(X[:, 1]))
        y = make_target(time=self.time, event=self.event, entry=self.entry, incident=self.incident)
        self.X = np.c_[X, self.stratum]
        self.model = DensityRatioRegressor(sampling=sampling, strata=2).fit(self.X, y)
        self.fit = self.model.__sklbias_fit__()
        self.cohort, self.points = self.fit.training_cohort(y, None), self.model.unique_times_
        self.positive = self.model.probabilities_ > 0
        logs = np.log(self.model.probabilities_[self.positive])
        self.estimate = np.r_[self.model.coef_, self.fit.sampling.parameters, logs]
        self.rates = cache(self._rates)

    def _rates(self, parameters):
        onsets = self.fit.sampling.onsets.at(np.array(parameters))
        return onsets.length(self.points), np.log(onsets.rate(self.entry))

    def masses(self, point, X, extra=0.0):
        baseline = np.zeros(self.positive.shape) + extra
        baseline[self.positive] += np.exp(point[-self.positive.sum() :])
        return baseline[X[:, 2].astype(int)] * np.exp(np.outer(X[:, :2] @ point[:2], self.points))

    def rows(self, point, extra=0.0):
        masses, time = self.masses(point, self.X, extra), self.time[:, None]
        lengths, log_rates = self.rates(tuple(point[2 : -self.positive.sum()]))
        seen = np.where(self.event[:, None], self.points == time, self.points >= time)
        entered = np.where(
            self.incident, -np.log(masses.sum(1)), log_rates - np.log(masses @ lengths)
        )
        return np.log((masses * seen).sum(axis=1)) + entered

    def curve(self, point, given=0.0):
        masses = self.masses(point, ROW)[0]
        return (self.points > TIMES[:, None]) @ masses / masses[self.points > given].sum()

    def slope(self, function):
        moves = 1e-5 * np.eye(len(self.estimate))
        changes = [
            function(self.estimate + move) - function(self.estimate - move) for move in moves
        ]
        return np.array(changes) / 2e-5


@pytest.mark.filterwarnings("ignore:Times are recorded", "ignore::sklbias.StationarityWarning")
@pytest.mark.parametrize(
    ("sampling", "n_incident"),
    [(area_bias, 0), ("length-biased", 20), ("trend", 0), ("prevalent", 0), ("prevalent", 20)],
)
def test_the_estimate_and_all_its_errors_are_those_of_the_likelihood(sampling, n_incident):
    twin = Twin(sampling, n_incident)
    maximum, scores = twin.rows(twin.estimate).sum(), twin.slope(twin.rows)
    assert twin.model.log_likelihood_ == pytest.approx(maximum, abs=1e-7)
    assert_allclose(scores.sum(axis=1), 0, atol=1e-4)
    for empty in np.eye(twin.positive.size)[~twin.positive.ravel()]:
        assert twin.rows(twin.estimate, 1e-6 * empty.reshape(2, -1)).sum() <= maximum + 1e-10

    curvature = twins.hessian(lambda point: twin.rows(point).sum(), twin.estimate, 1e-3)
    covariance = np.linalg.pinv(-curvature, rcond=1e-7, hermitian=True)
    ask, data = twin.fit.fit, (twin.X, twin.cohort)
    assert_allclose(ask.covariance(*data), covariance[:2, :2], rtol=1e-3)
    assert_allclose(ask.influence(*data), scores.T @ covariance[:, :2], atol=1e-4)
    for given in (GIVEN, 0.0):
        slope = twin.slope(lambda point, given=given: twin.curve(point, given))
        errors = np.sqrt(np.diag(slope.T @ covariance @ slope))
        found = ask.survival_std_error(*data, ROW, TIMES, np.array([given]) if given else None)
        assert_allclose(found[0], errors, rtol=1e-3)

    linear = ask.linearise(*data, TIMES)
    steps = 1e-6 * np.eye(len(linear.covariance))
    moved = np.array([linear.distributions(step, ROW).survival(TIMES)[0] for step in steps])
    moved = (moved - twin.curve(twin.estimate)) / 1e-6
    assert_allclose(linear.coef @ linear.covariance @ linear.coef.T, covariance[:2, :2], rtol=1e-3)
    assert_allclose(linear.influence @ moved, scores.T @ covariance @ slope, atol=1e-4)

    step = 0.02 * covariance[0, 0] ** 0.5
    profile = ask.profile(*data)
    drops = [maximum - profile(np.array([0]), twin.estimate[:1] + move) for move in (step, -step)]
    assert sum(drops) == pytest.approx(0.02**2, rel=1e-2)


def test_the_linearisation_of_many_masses_is_near_the_exact_errors():
    X, y = make_prevalent_cohort(300, sampling="prevalent", censoring=0.5, random_state=0)
    fit = DensityRatioRegressor(sampling="prevalent").fit(X, y).__sklbias_fit__()
    data = X, fit.training_cohort(y, None)
    linear, curve = (
        fit.fit.linearise(*data, TIMES),
        fit.distributions(X[:1]).survival(TIMES),
    )
    steps = 1e-6 * np.eye(len(linear.covariance))
    slope = np.vstack([linear.distributions(each, X[:1]).survival(TIMES) - curve for each in steps])
    errors = np.sqrt(np.diag(slope.T @ linear.covariance @ slope)) / 1e-6
    assert_allclose(errors, fit.fit.survival_std_error(*data, X[:1], TIMES)[0], rtol=0.02)


@pytest.mark.parametrize("sampling", [area_bias, "trend", "prevalent"])
def test_a_constant_x_gives_the_npmle(sampling):
    _, y = load_channing_house()
    X, times = np.ones((len(y), 1)), [10, 20, y["time"].max()]
    model, null = DensityRatioRegressor(sampling=sampling).fit(X, y), LengthBiasedNPMLE(sampling)
    assert model.log_likelihood_ == pytest.approx(null.fit(X, y).log_likelihood_, abs=1e-7)
    curves = [each.predict_survival_function(X[:1], times, True) for each in (model, null)]
    assert_allclose(*curves, atol=1e-6)
    if sampling == "trend":  # from a profile over the NPMLE on the clock H(t)
        assert model.onset_growth_ == pytest.approx(0.002982, abs=1e-6)


def test_a_constant_rate_is_length_bias_and_all_incident_is_no_bias():
    X, y = tied_cohort()
    incident = make_target(time=y["time"], event=y["event"], incident=np.ones(len(y), bool))
    for target, sampling, same in (
        (y, lambda a: 3.0, "length-biased"),
        (incident, "trend", "unbiased"),
    ):
        found, expected = (
            DensityRatioRegressor(sampling=s).fit(X, target) for s in (sampling, same)
        )
        assert_allclose(found.coef_, expected.coef_, atol=1e-7)
        assert found.log_likelihood_ == pytest.approx(expected.log_likelihood_)


@pytest.mark.parametrize(("sampling", "incident"), [("trend", 0.0), ("prevalent", 0.3)])
def test_recovers_the_truth(sampling, incident):
    X, y, truth = make_prevalent_cohort(
        20_000, sampling=sampling, incident=incident, random_state=0, return_truth=True
    )
    model = DensityRatioRegressor(sampling=sampling).fit(X, y)
    assert np.all(np.abs(model.coef_ - truth.coef) < 3.5 * summary(model, X, y)["std_error"])
    curves = model.predict_survival_function(X[:2], TIMES, True)
    assert_allclose(curves, truth.survival(X[:2], TIMES), atol=0.025)


def test_a_survey_gives_coefficients_and_warns_of_its_curves():
    X, y = make_prevalent_cohort(3000, follow_up=False, random_state=0)
    with pytest.warns(UserWarning, match='no follow-up.*method="spline"'):
        model = DensityRatioRegressor().fit(X, y)
    assert np.all(np.abs(model.coef_ - [0.5, -0.5]) < 3 * summary(model, X, y)["std_error"])


def test_mass_censored_after_the_window_of_entries_lies_beyond_the_last_time():
    X, y = make_prevalent_cohort(800, sampling="prevalent", censoring=0, random_state=0)
    end = np.quantile(y["time"], 0.6)
    X, y = X[y["entry"] < 0.7 * end], y[y["entry"] < 0.7 * end]
    y = make_target(time=np.minimum(y["time"], end), event=y["time"] <= end, entry=y["entry"])
    with pytest.warns(UserWarning, match='outlives the last time.*method="spline"'):
        model = DensityRatioRegressor(sampling="prevalent").fit(X, y)
    before, after = model.predict_survival_function(X[:1], [end * (1 - 1e-9), 2 * end], True)[0]
    assert after == pytest.approx(before) and after > 0.05


@pytest.mark.parametrize(
    ("method", "sampling", "censoring"),
    [
        ("full", "length-biased", 0.3),
        ("full", "left-truncated", 0.3),
        ("conditional", "length-biased", 0.3),
        ("pairwise", "left-truncated", 0),
        ("triplewise", "unbiased", 0),
    ],
)
@pytest.mark.filterwarnings("ignore:Times are recorded", "ignore:.*are not identified")
def test_a_shifted_copy_in_its_own_stratum_changes_nothing(method, sampling, censoring):
    X, y = tied_cohort(45, seed=2, censoring=censoring)
    X = X[:, :1] if method == "conditional" else X
    alone = DensityRatioRegressor("log", method, sampling).fit(X, y)
    # The last column is constant in each stratum, and so has no coefficient.
    both = np.c_[np.repeat([0, 1], 45), np.r_[X, X + 5], np.repeat([-0.1, 0.1], 45)]
    model = DensityRatioRegressor("log", method, sampling, strata=0).fit(both, np.r_[y, y])
    assert_allclose(model.coef_, np.r_[alone.coef_, 0], atol=1e-6)
    assert model.log_likelihood_ == pytest.approx(2 * alone.log_likelihood_)
    assert_allclose(model.predict(both), np.tile(alone.predict(X), 2), rtol=1e-6)
    errors = summary(model, both, np.r_[y, y])["std_error"][:-1] * 2**0.5
    assert_allclose(errors, summary(alone, X, y)["std_error"], rtol=1e-3 if censoring else 0.1)
    tilt = np.outer(both[:, 1:] @ model.coef_, np.log(model.unique_times_))
    masses = model.probabilities_[both[:, 0].astype(int)] * np.exp(tilt)
    assert_allclose(-np.log(masses.sum(axis=1)), model.tilt_intercept(both), atol=1e-9)


def test_matched_pairs_are_a_logistic_regression_and_the_full_likelihood_warns():
    rng = np.random.default_rng(0)
    pair, x = np.arange(120) // 2, rng.normal(size=120)
    X, y = np.c_[pair, x], rng.normal(0.5 * x + rng.normal(size=60)[pair])
    model = DensityRatioRegressor(method="pairwise", sampling="unbiased", strata=0).fit(X, y)
    product = (x[::2] - x[1::2]) * (y[::2] - y[1::2])
    swapped = 1 / (1 + np.exp(model.coef_ * product))
    scores, own = swapped * product, swapped * (1 - swapped) * product**2
    assert scores.sum() == pytest.approx(0, abs=1e-5)
    expected = np.linalg.norm(scores / (own.sum() - own))
    assert summary(model, X, y)["std_error"].item() == pytest.approx(expected, rel=1e-4)
    with pytest.warns(
        UserWarning, match='strata have too few events.*: 2 on average.*method="pairwise"'
    ):
        model.set_params(method="full").fit(X, y)


def test_a_stratum_with_no_weight_has_no_baseline():
    X, y = tied_cohort(60)
    X = np.c_[X, np.arange(60) % 3]
    model = DensityRatioRegressor(strata=2).fit(X, y, X[:, 2] != 1)
    kept = X[:, 2] != 1
    expected = DensityRatioRegressor(strata=2).fit(X[kept], y[kept]).predict(X[kept])
    assert_allclose(model.predict(X[kept]), expected)
    with pytest.raises(ValueError, match="stratum '1' took part"):
        model.predict(X)


@pytest.mark.parametrize("n", [1, 4])
@pytest.mark.parametrize("sampling", ["length-biased", "left-truncated", "unbiased"])
@pytest.mark.parametrize("method", ["full", "pairwise", "triplewise"])
def test_a_constant_x_and_one_time_put_all_the_mass_on_it(method, sampling, n):
    X, y = np.ones((n, 3)), make_target(time=[2.0] * n, event=[True] * n, entry=[1.0] * n)
    model = DensityRatioRegressor(method=method, sampling=sampling).fit(X, y)
    assert_allclose(model.coef_, 0)
    assert_allclose(model.predict(X), 2)
