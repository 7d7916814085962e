import numpy as np
import pytest
from numpy.testing import assert_allclose

from sklbias.datasets import CompetingPopulation, load_mgus, make_competing_cohort

COEF = [[0.6, -0.5], [-0.4, 0.3], [0, 0.5]]
TIMES = np.array([0.3, 0.7, 1.5])


def test_unbiased_rows_follow_the_true_incidences():
    X, y, truth = make_competing_cohort(
        40_000, coef=COEF, censoring=0, sampling="unbiased", random_state=0, return_truth=True
    )
    true = [truth.cumulative_incidence(X[:4000], TIMES, k) for k in (1, 2, 3)]
    assert_allclose(sum(true) + truth.survival(X[:4000], TIMES), 1, atol=1e-7)
    for k in (1, 2, 3):
        seen = (y["cause"] == k) @ (y["time"][:, None] <= TIMES).astype(float) / len(y)
        assert_allclose(seen, true[k - 1].mean(axis=0), atol=0.01)


def test_length_biased_rows_are_the_population_weighted_by_time():
    _, whole = make_competing_cohort(60_000, censoring=0, sampling="unbiased", random_state=0)
    _, y = make_competing_cohort(30_000, censoring=0, random_state=1)
    expected = np.average([whole["time"], whole["cause"]], axis=1, weights=whole["time"])
    assert_allclose([y["time"].mean(), y["cause"].mean()], expected, atol=0.01)
    assert np.mean(y["entry"] / y["time"]) == pytest.approx(0.5, abs=0.01)


def test_the_share_censored_and_the_errors():
    _, y = make_competing_cohort(5000, censoring=0.6, random_state=0)
    assert np.mean(y["cause"] == 0) == pytest.approx(0.6, abs=0.02)
    with pytest.raises(ValueError, match="a row for each cause"):
        make_competing_cohort(coef=[0.5, 0.1])
    with pytest.raises(ValueError, match=r"\(1, 2, 3\)"):
        CompetingPopulation(np.array(COEF)).cumulative_incidence([[0, 0]], 1, 4)


def test_mgus():
    X, y = load_mgus()
    assert X.shape == (1371, 2)
    # The first patient was 88 at diagnosis, and died 30 months later.
    assert y[0].tolist() == (True, 90.5, 88, "death")
