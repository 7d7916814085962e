"""The NPMLE under a known or fitted rate of onsets, and in cohorts with incident rows."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special
from sklearn.exceptions import ConvergenceWarning

from sklbias import LengthBiasedNPMLE, make_target
from sklbias.cohort._validate import as_cohort
from sklbias.datasets import load_channing_house, make_prevalent_cohort
from sklbias.solvers._npmle import profile
from sklbias.solvers._npmle.fit import fit_npmle
from sklbias.solvers._npmle.population import average_survival
from sklbias.solvers._npmle.profile import Counts, rate_information
from sklbias.solvers._npmle.recruitment import Recruitment


def small_cohort(n=25, n_incident=0, seed=0):
    rng = np.random.default_rng(seed)
    incident = np.arange(n) < n_incident
    life = rng.gamma(4 - incident, size=n)
    entry = life * rng.beta(1, 1.5, n) * ~incident
    end = entry + rng.uniform(1, 6, n)
    return make_target(
        time=np.minimum(life, end), event=life <= end, entry=entry, incident=incident
    )


def direct_fit(y, fits_growth):
    """Maximise the likelihood as written, over masses on the times and a growth of onsets."""
    times, prevalent = np.sort(y["time"]), ~y["incident"]
    seen = np.where(y["event"][:, None], times == y["time"][:, None], times >= y["time"][:, None])

    def loss(x):
        masses, growth = x[1:] ** 2 / (x[1:] @ x[1:]), x[0] * fits_growth
        chance = masses @ (times * special.exprel(-growth * times))
        rates = -growth * y["entry"].sum()
        return prevalent.sum() * np.log(chance) - np.log(seen @ masses).sum() - rates

    found = optimize.minimize(loss, np.r_[0, np.ones(len(y))], jac="3-point", tol=1e-8)
    return -found.fun, found.x[0], found.x[1:] ** 2 / (found.x[1:] @ found.x[1:])


def test_the_trend_at_channing_house_is_the_reference_profile():
    # From a profile over the length-biased NPMLE on the clock H(t).
    _, y = load_channing_house()
    model = LengthBiasedNPMLE("trend").fit(None, y)
    curve = model.predict_survival_function(None, [10, 15, 20, 25, 30], True)[0]
    assert_allclose(curve, [0.893356, 0.755186, 0.471310, 0.201397, 0.059326], atol=1e-6)
    assert model.onset_growth_ == pytest.approx(0.002982, abs=1e-6)
    assert model.onset_growth_std_error_ == pytest.approx(0.0078, abs=5e-5)
    assert 2 * (model.log_likelihood_ + 2310.118117) == pytest.approx(0.1455, abs=1e-4)


@pytest.mark.parametrize(
    ("sampling", "n_incident"), [("trend", 0), ("trend", 8), ("length-biased", 8)]
)
def test_the_fit_is_the_direct_maximum(sampling, n_incident):
    y = small_cohort(n_incident=n_incident)
    log_likelihood, growth, masses = direct_fit(y, sampling == "trend")
    model = LengthBiasedNPMLE(sampling).fit(None, y)
    assert model.log_likelihood_ == pytest.approx(log_likelihood, abs=1e-7)
    assert getattr(model, "onset_growth_", 0) == pytest.approx(growth, abs=1e-5)
    assert_allclose(model.probabilities_, masses, atol=1e-5)


@pytest.mark.parametrize("n_incident", [0, 8])
def test_a_constant_rate_is_length_bias(n_incident):
    y = small_cohort(n_incident=n_incident)
    known, steady = (LengthBiasedNPMLE(s).fit(None, y) for s in (lambda a: 7.0, "length-biased"))
    assert_allclose(known.probabilities_, steady.probabilities_, atol=1e-9)
    assert known.log_likelihood_ == pytest.approx(steady.log_likelihood_)


def test_area_bias_weights_whole_times_by_their_inverse_square():
    time = np.array([1.0, 2, 4])
    model = LengthBiasedNPMLE(lambda a: 2 * a).fit(None, time)
    assert_allclose(model.probabilities_, np.array([16, 4, 1]) / 21)


@pytest.mark.parametrize("sampling", ["length-biased", "trend", "prevalent", np.exp])
def test_all_rows_incident_is_kaplan_meier(sampling):
    y = small_cohort(n_incident=25)
    ours, plain = (LengthBiasedNPMLE(s).fit(None, y) for s in (sampling, "unbiased"))
    assert_allclose(ours.probabilities_, plain.probabilities_)


def test_those_censored_after_the_window_of_onsets_lie_beyond_the_last_time():
    # Past the window every time is as likely to be recruited, so this is Kaplan-Meier's curve.
    y = make_target(time=[2, 3, 4, 4, 4], event=[1, 1, 1, 0, 0], entry=[0.5] * 5)
    model = LengthBiasedNPMLE(lambda a: a <= 1).fit(None, y)
    assert_allclose(model.predict_survival_function(None, [3, 4, 9], True), [[0.6, 0.4, 0.4]])


@pytest.mark.parametrize("n_incident", [0, 20])
def test_the_information_is_the_curvature_of_the_held_fits(n_incident):
    cohort = as_cohort(small_cohort(80, n_incident), "prevalent")
    fit = fit_npmle(cohort)
    times, onsets = cohort.unique_times, fit.sampling.onsets
    recruitment = Recruitment.of(cohort, onsets).balanced(times, fit.probabilities)
    counts = Counts(times, cohort.event_counts, cohort.censored_counts)
    size = len(onsets.parameters)
    covariance = np.linalg.inv(rate_information(counts, fit.probabilities, recruitment)[0])[
        :size, :size
    ]
    step = 1e-3 * np.random.default_rng(0).normal(size=size)
    for moved in (onsets.at(onsets.parameters + step), onsets.at(onsets.parameters - step)):
        held = fit_npmle(replace(cohort, sampling=moved), hold_rate=True)
        fall = fit.log_likelihood - held.log_likelihood
        assert 2 * fall == pytest.approx(step @ np.linalg.solve(covariance, step), rel=5e-3)


@pytest.mark.parametrize("incident", [0, 0.3])
def test_a_large_cohort_recovers_the_truth_with_or_without_pooling(incident, monkeypatch):
    rng = np.random.default_rng(0)
    life, entry = rng.gamma(4, 0.5, 80_000), rng.gamma(2, 1, 80_000)
    from_onset = np.arange(80_000) < 8000 * incident
    entry[from_onset] = 0
    rows = np.flatnonzero(life > entry)[:12_000]
    life, entry, from_onset = life[rows], entry[rows], from_onset[rows]
    time = np.minimum(life, entry + rng.exponential(2, 12_000))
    y = make_target(time=time, event=time == life, entry=entry, incident=from_onset)
    quick = LengthBiasedNPMLE("prevalent").fit(None, y)
    curve = quick.predict_survival_function(None, [1, 2, 3], True)[0]
    assert_allclose(curve, special.gammaincc(4, [2, 4, 6]), atol=0.015)
    monkeypatch.setattr(profile, "MANY_TIMES", 10**6)
    slow = LengthBiasedNPMLE("prevalent").fit(None, y)
    assert quick.log_likelihood_ == pytest.approx(slow.log_likelihood_, abs=1e-9 * len(y))


def test_weights_are_repeated_rows():
    y, weight = small_cohort(40, 10), np.arange(40) % 3
    weighted = LengthBiasedNPMLE("trend").fit(None, y, weight)
    repeated = LengthBiasedNPMLE("trend").fit(None, np.repeat(y, weight))
    assert_allclose(weighted.probabilities_, repeated.probabilities_, atol=1e-9)


def test_a_rate_that_the_rows_do_not_determine_is_named():
    # Everyone enters just before the same event time, as if onsets had all but stopped since.
    y = make_target(time=[1.0, 2, 3, 4], entry=[1 - 1e-9, 2 - 1e-9, 3 - 1e-9, 4 - 1e-9])
    with pytest.warns(ConvergenceWarning, match="rate of onsets"):
        LengthBiasedNPMLE("trend").fit(None, y)


def test_a_survey_is_sent_to_the_spline_and_not_blamed_for_having_no_events():
    _, y = make_prevalent_cohort(100, follow_up=False, random_state=0)
    with pytest.warns(UserWarning, match="no follow-up.*LengthBiasedSpline") as caught:
        LengthBiasedNPMLE().fit(None, y)
    assert len(caught) == 1


def test_the_curve_as_sampled_is_that_of_the_whole_times_in_a_mixed_cohort():
    y = small_cohort(40, 15)
    y["event"] = True
    times = np.array([2.0, 3.0, 5.0])
    cohort = as_cohort(y, "trend")
    fit = fit_npmle(cohort)
    recruitment = Recruitment.of(cohort, fit.sampling.onsets).balanced(fit.times, fit.probabilities)
    sampled = fit.probabilities * recruitment.cost(fit.times)
    ours = sampled @ (fit.times[:, None] > times) / sampled.sum()
    assert_allclose(ours, np.mean(y["time"][:, None] > times, axis=0), atol=1e-7)


def test_the_average_over_a_mixed_cohort_is_the_population_s():
    # Half the population has mean 1 and half mean 3: incident rows are 2 to 2, prevalent 1 to 3.
    chance, incident = np.array([1.0, 1, 3, 3, 1, 3, 3, 3]), np.arange(8) < 4
    y = make_target(time=np.ones(8), entry=0.5 * ~incident, incident=incident)
    cohort = as_cohort(y, "length-biased")
    assert_allclose(average_survival(cohort, np.ones(1), 1.0 * (chance > 2)[:, None], chance), 0.5)
