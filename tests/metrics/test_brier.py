import numpy as np
import pytest
from numpy.testing import assert_allclose
from sksurv import metrics as peer

from sklbias import LengthBiasedNPMLE, make_target
from sklbias.datasets import make_prevalent_cohort
from sklbias.metrics import brier_score
from tests.cohorts import SAMPLINGS, tied_cohort

TIMES = np.array([0.6, 1.0, 1.75, 2.5])


def guesses(n):
    return np.random.default_rng(0).uniform(size=(n, len(TIMES)))


def test_unbiased_equals_scikit_survival_with_ties():
    _, y = tied_cohort(200)
    plain = y[["event", "time"]]
    expected = peer.brier_score(plain, plain, guesses(200), TIMES)[1]
    assert_allclose(brier_score(y, guesses(200), TIMES, sampling="unbiased"), expected)


def test_length_biased_by_hand():
    # Follow-ups are 1, 2+ and 3, so 1 - G halves at 2: W(2) = 2 and W(6) = 4.
    y = make_target(time=[2, 3, 6], entry=[1, 1, 3], event=[1, 0, 1])
    assert_allclose(brier_score(y, [0.3, 0.0, 0.9], 4), [(2 * 0.3**2 + 0.1**2) / 3])


def test_left_truncated_by_hand():
    # The first death takes half of the mass; the other two rows share the rest at time 3.
    y = make_target(time=[2, 5, 6], entry=[0, 1, 2.5])
    score = brier_score(y, [0.4, 0.9, 0.7], 3, sampling="left-truncated")
    assert_allclose(score, [0.4**2 / 2 + 0.1**2 / 4 + 0.3**2 / 4])


@pytest.mark.parametrize("sampling", SAMPLINGS)
def test_equals_the_score_in_the_uncensored_population(sampling):
    X, y, truth = make_prevalent_cohort(
        60_000, model="aft", sampling=sampling, random_state=0, return_truth=True
    )
    population = np.c_[np.arange(400) % 2, np.linspace(-1, 1, 400)]
    alive = truth.survival(population, TIMES)
    for predict in (truth.survival, lambda X, times: truth.survival(-X, times)):
        guess = predict(population, TIMES)
        expected = np.mean(alive * (1 - guess) ** 2 + (1 - alive) * guess**2, axis=0)
        score = brier_score(y, predict(X, TIMES), TIMES, sampling=sampling)
        assert_allclose(score, expected, atol=0.005)


@pytest.mark.parametrize("sampling", SAMPLINGS[:2])
def test_prefers_the_truth_to_kaplan_meier(sampling):
    X, y, truth = make_prevalent_cohort(
        5000, model="aft", coef=[0], sampling=sampling, random_state=0, return_truth=True
    )
    naive = LengthBiasedNPMLE("unbiased").fit(None, y).predict_survival_function(None, TIMES, True)
    curves = truth.survival(X[:1], TIMES), naive
    right, wrong = (brier_score(y, curve, TIMES, sampling=sampling) for curve in curves)
    assert (right < wrong).all()
    right, wrong = (brier_score(y, curve, TIMES, sampling="unbiased") for curve in curves)
    assert (right > wrong).all()


@pytest.mark.parametrize("sampling", SAMPLINGS)
def test_weights_are_repeated_rows_in_any_unit(sampling):
    _, y = tied_cohort(60)
    counts = np.random.default_rng(1).integers(0, 4, 60)
    scaled = make_target(time=y["time"] / 3, entry=y["entry"] / 3, event=y["event"])
    assert_allclose(
        brier_score(scaled, guesses(60), TIMES / 3, sampling=sampling, sample_weight=counts),
        brier_score(y.repeat(counts), guesses(60).repeat(counts, 0), TIMES, sampling=sampling),
    )


@pytest.mark.parametrize("sampling", SAMPLINGS)
def test_times_outside_the_data(sampling):
    y = make_target(time=[1, 2, 3], entry=[0.5, 0.5, 1], event=[1, 0, 1])
    assert_allclose(brier_score(y, [0.9, 0.2], [0, 99], sampling=sampling), [0.01, 0.04])


@pytest.mark.parametrize("sampling", SAMPLINGS)
def test_no_events(sampling):
    y = make_target(time=[1, 2], entry=[0.5, 0.5], event=[0, 0])
    with pytest.warns(UserWarning, match="no event"):
        assert_allclose(brier_score(y, [0.9, 0.8], [0.7, 5], sampling=sampling), [0.01, 0.04])


@pytest.mark.parametrize(
    ("survival", "message"),
    [
        (np.ones((2, 2)), "one row for each of the 3"),
        ([50, 20], "probabilities"),
        ([0.5, np.nan], "probabilities"),
        ([print, print], "return_array=True"),
    ],
)
def test_bad_predictions(survival, message):
    with pytest.raises(ValueError, match=message):
        brier_score([1, 2, 3], survival, [1, 2])


def test_censoring_without_entry_names_another_metric():
    with pytest.raises(ValueError, match="log_likelihood_score"):
        brier_score(make_target(time=[1, 2], event=[1, 0]), [0.5], [1])
