"""Causes that end at the same times, against counts and Efron's steps taken one by one."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from sklbias import LBCompetingRisks, inference, make_target, predict_distribution
from sklbias.datasets import make_competing_cohort

pytestmark = pytest.mark.filterwarnings("ignore::sklbias.SklbiasWarning")


def twice(counts):
    """Two equal groups: so many end in each cause at time 1, and the rest are censored at 2."""
    cause = np.tile(np.repeat([1, 2, 0], counts), 2)
    X = np.repeat([0.0, 1], sum(counts))[:, None]
    return X, make_target(time=1 + (cause == 0), cause=cause)


def stepped():
    X, y = make_competing_cohort(60, sampling="left-truncated", random_state=1)
    y = make_target(time=np.ceil(y["time"] * 4), entry=np.floor(y["entry"] * 4), cause=y["cause"])
    return np.c_[X, np.arange(60) % 2], y


@pytest.mark.parametrize("counts", [(300, 300, 400), (100, 800, 100), (1, 500, 499)])
def test_a_null_covariate_leaves_the_counted_shares_and_their_binomial_errors(counts):
    (X, y), shares = twice(counts), np.array(counts) / 1000
    model = LBCompetingRisks("unbiased").fit(X, y)
    assert_allclose(model.coef_, 0, atol=1e-9)
    for cause, share in zip([1, 2, None], shares, strict=True):
        band = inference.survival_prediction_interval(model, X, y, [[0.5]], [1], cause=cause)
        assert_allclose(band.estimate, share, atol=3e-4)
        assert_allclose(band.std_error, np.sqrt(share * (1 - share) / 2000), rtol=0.005)


def test_the_jumps_are_efrons_steps_over_all_causes():
    (X, y), weight = stepped(), 1 + np.arange(60) % 3
    model = LBCompetingRisks("left-truncated", strata=2).fit(X, y, weight)
    times = np.unique(y["time"])
    for row in (0, 1):
        stratum, predicted = X[:, 2] == X[row, 2], predict_distribution(model, X[[row]])
        for cause, coef in zip(model.causes_, model.coef_, strict=True):
            risk, jumps = stratum * weight * np.exp((X - X[row])[:, :2] @ coef[:2]), []
            for time in times:
                ends = stratum & (y["time"] == time) & y["event"]
                total, d = risk @ ((y["entry"] < time) & (time <= y["time"])), weight @ ends
                own = weight @ (ends & (y["cause"] == cause))
                jumps.append(sum(own / d / (total - j / d * (risk @ ends)) for j in range(d)))
            assert_allclose(predicted.cumulative_hazard(times, cause)[0], np.cumsum(jumps))


def test_clustered_errors_are_the_derivative_in_the_weights():
    (X, y), weight = stepped(), np.resize([0.9, 1.1], 60)
    X, new = X[:, :1], [[0.3]]

    def incidence(weight):
        model = LBCompetingRisks("left-truncated").fit(X, y, weight)
        return predict_distribution(model, new).cumulative_incidence(4, 1).item()

    model = LBCompetingRisks("left-truncated").fit(X, y, weight)
    moves = [(incidence(weight + h) - incidence(weight - h)) / 2e-3 for h in 1e-3 * np.eye(60)]
    band = inference.survival_prediction_interval(
        model, X, y, new, [4], cause=1, sample_weight=weight, clusters=np.arange(60)
    )
    # The reported error is enlarged a little for leverage.
    assert 1 <= band.std_error.item() / np.linalg.norm(weight * moves) < 1.05


def test_with_no_covariates_a_cause_has_nelson_and_aalens_hazard():
    y = make_target(time=[1, 2, 3, 4] * 10, cause=[1, 2, 1, 2] * 10)
    predicted = predict_distribution(LBCompetingRisks("unbiased").fit(None, y), None)
    times = [1, 2, 3, 4]
    assert_allclose(predicted.cumulative_hazard(times, 2)[0], [0, 1 / 3, 1 / 3, 4 / 3])
    assert_allclose(predicted.cumulative_hazard(times)[0], [*-np.log([0.75, 0.5, 0.25]), np.inf])
    assert_allclose(predicted.cumulative_incidence(times, 2)[0], [0, 0.25, 0.25, 0.5])
    later = predict_distribution(LBCompetingRisks("unbiased").fit(None, y), None, given=2)
    assert_allclose(later.cumulative_hazard([3, 4], 2)[0], [0, 1])
    assert_allclose([later.mean(), later.quantile(0.9), predicted.mean()], [[3.5], [4], [2.5]])
