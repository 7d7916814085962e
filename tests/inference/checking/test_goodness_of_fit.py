import numpy as np
import pytest
from numpy.testing import assert_array_equal
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from sklbias import (
    DensityRatioRegressor,
    LBAcceleratedFailureTime,
    LBProportionalHazards,
    LengthBiasedNPMLE,
)
from sklbias.datasets import make_prevalent_cohort
from sklbias.inference import goodness_of_fit_test
from tests.cohorts import SAMPLINGS, tied_cohort

FEW = {"n_resamples": 2, "random_state": 0}


def test_statistic_is_the_area_between_the_curves():
    X, y = make_prevalent_cohort(150, model="aft", random_state=0)
    model = DensityRatioRegressor().fit(X, y)
    start, end = y["time"].min(), np.quantile(y["time"][y["event"]], 0.95, method="inverted_cdf")
    times, expected = start + (end - start) * (np.arange(40) + 0.5) / 40, 0

    def length_biased(model, X):
        knots = model.unique_times_
        masses = -np.diff(model.predict_survival_function(X, knots[:-1], True), prepend=1, append=0)
        return (masses * knots) @ (knots[:, None] > times) / (masses @ knots)[:, None]

    for arm in (X[:, 0] == 0, X[:, 0] == 1):
        fitted = length_biased(model, X[arm]).mean(axis=0)
        free = length_biased(LengthBiasedNPMLE().fit(None, y[arm]), None)
        expected += arm.sum() * np.mean((fitted - free) ** 2)
    result = goodness_of_fit_test(model, X, y, groups=X[:, 0], **FEW)
    assert result.statistic == pytest.approx(expected, rel=1e-3)


@pytest.mark.filterwarnings("ignore:Events at the moment")
@pytest.mark.parametrize("sampling", SAMPLINGS)
@pytest.mark.parametrize(
    ("estimator", "truth"),
    [
        (DensityRatioRegressor, "density-ratio"),
        (LBAcceleratedFailureTime, "aft"),
        (LBProportionalHazards, "cox"),
    ],
)
def test_a_right_model_looks_like_its_resamples(estimator, truth, sampling):
    X, y = make_prevalent_cohort(1000, model=truth, sampling=sampling, random_state=0)
    model = make_pipeline(StandardScaler(), estimator(sampling=sampling)).fit(X, y)
    result = goodness_of_fit_test(model, X, y, n_resamples=5, random_state=0)
    assert result.n_failed == 0
    assert 1 / 4 < result.statistic / np.median(result.null_distribution) < 4


def test_default_groups_find_an_effect_with_no_slope():
    X, y = make_prevalent_cohort(400, model="aft", coef=(0.5, 1), random_state=0)
    X[:, 1] = np.sqrt((X[:, 1] + 1) / 2) * (-1) ** np.arange(400)
    model = LBProportionalHazards().fit(X, y)
    result = goodness_of_fit_test(model, X, y, n_resamples=19, random_state=0)
    assert result.pvalue == 1 / 20
    assert result.statistic > 2 * result.null_distribution.max()


@pytest.mark.parametrize("sampling", SAMPLINGS)
def test_weights_count_as_rows_and_the_seed_fixes_the_draws(sampling):
    X, y = tied_cohort(100)
    counts = 1 + np.arange(100) % 3
    model = LBProportionalHazards(sampling=sampling).fit(X, y, counts)
    weighted = goodness_of_fit_test(model, X, y, sample_weight=counts, **FEW)
    again = goodness_of_fit_test(model, X, y, sample_weight=counts, **FEW)
    assert_array_equal(weighted.null_distribution, again.null_distribution)
    X, y = X.repeat(counts, 0), y.repeat(counts)
    repeated = goodness_of_fit_test(model.fit(X, y), X, y, **FEW)
    assert weighted.statistic == pytest.approx(repeated.statistic, rel=1e-4)


def test_one_curve_for_all_needs_groups():
    X, y = make_prevalent_cohort(200, model="aft", coef=[1], random_state=0)
    model = LengthBiasedNPMLE().fit(X, y)
    with pytest.raises(ValueError, match="groups="):
        goodness_of_fit_test(model, X, y)
    result = goodness_of_fit_test(model, X, y, groups=X[:, 0], n_resamples=19, random_state=0)
    assert result.pvalue == 1 / 20
    with pytest.raises(ValueError, match="fitted to"):
        goodness_of_fit_test(model, X[1:], y[1:])
    with pytest.raises(ValueError, match="at least 10 events"):
        goodness_of_fit_test(model.fit(X[:8], y[:8]), X[:8], y[:8])
