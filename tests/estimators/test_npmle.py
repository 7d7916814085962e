import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.exceptions import ConvergenceWarning
from sksurv.nonparametric import kaplan_meier_estimator

from sklbias import LengthBiasedNPMLE, make_target
from sklbias.datasets import load_channing_house, make_prevalent_cohort
from tests import twins
from tests.cohorts import SAMPLINGS, tied_cohort

# R's lbiassurv 1.1 run to 1e-13, and R's survival, at 10, 15, 20, 25 and 30 years.
CHANNING = {
    "length-biased": [0.891361, 0.751524, 0.466117, 0.196639, 0.056881],
    "left-truncated": [0.848808, 0.719889, 0.492631, 0.277320, 0.127387],
    "unbiased": [0.962494, 0.882378, 0.658954, 0.397555, 0.191882],
}
SIX = make_target(time=[4, 2, 5, 2, 3, 2], event=[1, 1, 0, 0, 1, 1], entry=[2, 0, 1, 1, 0, 1.5])


def curve(model, times):
    return model.predict_survival_function(None, times=times, return_array=True)[0]


@pytest.mark.parametrize("sampling", SAMPLINGS)
def test_channing_house_curves(sampling):
    model = LengthBiasedNPMLE(sampling).fit(*load_channing_house())
    assert_allclose(curve(model, [10, 15, 20, 25, 30]), CHANNING[sampling], atol=1e-6)


def test_channing_house_likelihood_and_means():
    """The expected values come from a slow, independent calculation."""
    model = LengthBiasedNPMLE().fit(None, load_channing_house()[1])
    assert model.log_likelihood_ == pytest.approx(-2310.118117, abs=1e-6)
    assert model.mean_ == pytest.approx(19.303218, abs=1e-6)
    assert_allclose(model.predict_mean_residual_life(None, [15]), [[7.365714]], atol=1e-6)


def test_six_rows_by_hand():
    # At 2, five are at risk (the first row enters at 2) and two die; at 3, one of three; at 4,
    # one of two. A fifth outlives 5: it stays in the curve, and sits on 5 for the mean.
    model = LengthBiasedNPMLE("left-truncated").fit(None, SIX)
    assert_allclose(curve(model, [0, 2, 3, 4, 5, 99]), [1, 0.6, 0.4, 0.2, 0.2, 0.2])
    assert_allclose(model.probabilities_, [0.4, 0.2, 0.2, 0.2])
    assert model.mean_ == pytest.approx(3.2)
    assert_allclose(model.predict_quantile(None, [0, 0.4, 0.41, 0.8, 0.9]), [[2, 2, 3, 4, np.inf]])
    assert_allclose(model.predict_mean_residual_life(None, [0, 2, 2.5, 5]), [[3.2, 2, 1.5, 0]])


def test_without_censoring_the_mean_is_harmonic():
    assert LengthBiasedNPMLE().fit(None, [1, 2, 2, 4]).mean_ == pytest.approx(4 / 2.25)


@pytest.mark.parametrize("sampling", SAMPLINGS)
@pytest.mark.parametrize("seed", range(2))
def test_maximises_the_likelihood_as_written(sampling, seed):
    _, y = tied_cohort(seed=seed)
    _, masses, maximum = twins.density_ratio(np.empty((len(y), 0)), y, sampling)
    model = LengthBiasedNPMLE(sampling).fit(None, y)
    assert model.log_likelihood_ == pytest.approx(maximum, abs=1e-6)
    assert model.mean_ == pytest.approx(masses[0] @ twins.support_of(y, sampling)[0], abs=1e-5)


def test_equals_scikit_survival_with_delayed_entry():
    _, y = make_prevalent_cohort(300, model="aft", random_state=0)
    times, expected = kaplan_meier_estimator(y["event"], y["time"], y["entry"])
    assert_allclose(curve(LengthBiasedNPMLE("left-truncated").fit(None, y), times), expected)


@pytest.mark.parametrize("sampling", SAMPLINGS)
def test_recovers_the_population(sampling):
    _, y, truth = make_prevalent_cohort(
        20_000, model="aft", censoring=0.45, sampling=sampling, random_state=1, return_truth=True
    )
    everyone = np.array([(a, b) for a in (0, 1) for b in np.linspace(-0.995, 0.995, 200)])
    model, times = LengthBiasedNPMLE(sampling).fit(None, y), [0.5, 1, 2, 4]
    assert_allclose(curve(model, times), truth.survival(everyone, times).mean(axis=0), atol=0.016)
    assert model.mean_ == pytest.approx(truth.mean(everyone).mean(), rel=0.025)


def test_warns_if_stopped_short_of_the_certificate():
    with pytest.warns(ConvergenceWarning, match="optimality gap"):
        LengthBiasedNPMLE(max_iter=1).fit(*load_channing_house())


@pytest.mark.parametrize("event", [[1, 1, 1, 1], [1, 0, 1, 1]])
def test_an_empty_risk_set_is_named(event):
    y = make_target(time=[1, 2.5, 6, 7], event=event, entry=[0, 0, 4, 5])
    with pytest.warns(UserWarning, match="empty after time 2.5"):
        LengthBiasedNPMLE("left-truncated").fit(None, y)


def test_the_values_of_x_are_ignored():
    X, y = load_channing_house()
    model = LengthBiasedNPMLE().fit(X, y)
    assert_allclose(model.predict(X[:3]), [model.mean_] * 3)
