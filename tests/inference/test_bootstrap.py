import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, OneHotEncoder, StandardScaler

from sklbias import (
    DensityRatioRegressor,
    LBAcceleratedFailureTime,
    LBProportionalHazards,
    LengthBiasedNPMLE,
)
from sklbias.inference import bootstrap
from tests.cohorts import tied_cohort

X, Y = tied_cohort(80)


def test_the_error_of_a_plain_mean_matches_its_formula():
    times = np.random.default_rng(0).gamma(2, size=200)
    model = LengthBiasedNPMLE("unbiased").fit(None, times)
    result = bootstrap(model, None, times, n_resamples=800, random_state=0)
    error = times.std() / np.sqrt(200)
    assert result.estimate == pytest.approx(times.mean())
    assert result.standard_error == pytest.approx(error, rel=0.08)
    assert (result.low, result.high) == pytest.approx(
        times.mean() + 1.96 * error * np.r_[-1, 1], abs=0.03
    )


def test_weights_count_as_subjects():
    times, weight = np.array([1.0, 2, 3, 4]), np.array([100, 0, 200, 100])
    model = LengthBiasedNPMLE("unbiased").fit(None, times, weight)
    result = bootstrap(model, None, times, sample_weight=weight, n_resamples=800, random_state=0)
    assert result.standard_error == pytest.approx(np.repeat(times, weight).std() / 20, rel=0.08)


@pytest.mark.parametrize(
    "estimator", [DensityRatioRegressor(), LBAcceleratedFailureTime(), LBProportionalHazards()]
)
def test_a_weighted_refit_equals_a_pipeline_on_repeated_rows(estimator):
    pipeline = make_pipeline(FunctionTransformer(), clone(estimator)).fit(X, Y)
    repeated = bootstrap(pipeline, X, Y, n_resamples=6, random_state=0)
    weighted = bootstrap(estimator.fit(X, Y), X, Y, n_resamples=6, random_state=0)
    assert repeated.distribution.shape == (6, 2)
    assert_allclose(repeated.distribution, weighted.distribution, atol=1e-5)


def test_every_step_is_refitted_and_strata_keep_their_size():
    model = make_pipeline(StandardScaler(), LengthBiasedNPMLE()).fit(X, Y)
    options = {"stratify": X[:, 0], "n_resamples": 10, "random_state": 0}
    means = bootstrap(model, X, Y, lambda fit: fit[0].mean_, **options).distribution
    assert_allclose(means[:, 0], X[:, 0].mean())
    assert len(np.unique(means[:, 1])) == 10
    assert_allclose(model[0].mean_, X.mean(axis=0))


def test_the_draws_do_not_depend_on_n_jobs_even_with_a_lambda_link():
    model = DensityRatioRegressor(lambda times: np.log1p(times)).fit(X, Y)
    serial = bootstrap(model, X, Y, n_resamples=8, random_state=1)
    parallel = bootstrap(model, X, Y, n_resamples=8, random_state=1, n_jobs=2)
    assert_array_equal(serial.distribution, parallel.distribution)


@pytest.mark.parametrize("in_pipeline", [False, True])
@pytest.mark.parametrize("statistic", [None, lambda fit: 1.0])
def test_a_rare_level_that_is_not_drawn_is_counted_as_a_failure(in_pipeline, statistic):
    rare = np.argsort(np.abs(Y["time"] - np.median(Y["time"])) + 9 * ~Y["event"])[0]
    levels = pd.DataFrame(
        {"site": np.where(np.arange(80) == rare, "c", np.where(X[:, 0], "a", "b"))}
    )
    model = make_pipeline(OneHotEncoder(drop="first"), DensityRatioRegressor()).fit(levels, Y)
    arguments = (model, levels) if in_pipeline else (model[-1], model[0].transform(levels))
    with pytest.warns(UserWarning, match=r"of 30 resamples failed.*level is not drawn"):
        result = bootstrap(*arguments, Y, statistic, n_resamples=30, random_state=0)
    assert 4 <= result.n_failed <= 18  # a row is missed with a chance of 0.37
    assert len(result.distribution) == 30 - result.n_failed


def test_a_statistic_that_always_fails_is_an_error():
    with pytest.raises(ValueError, match=r"5 of 5 resamples failed.*not finite"):
        bootstrap(LengthBiasedNPMLE().fit(X, Y), X, Y, lambda fit: np.nan, n_resamples=5)


def test_the_progress_bar_shows_on_request(capsys):
    model = LengthBiasedNPMLE().fit(X, Y)
    bootstrap(model, X, Y, n_resamples=5)
    assert capsys.readouterr().err == ""
    bootstrap(model, X, Y, n_resamples=5, verbose=True)
    assert "5/5" in capsys.readouterr().err


def test_censoring_groups_are_carried_into_the_refits():
    groups = X[:, 0].astype(int)
    model = LBProportionalHazards().fit(X, Y, censoring_groups=groups)
    grouped = bootstrap(model, X, Y, n_resamples=4, random_state=0).distribution
    with pytest.raises(ValueError, match="same order"):
        bootstrap(model, X[::-1], Y[::-1])
    pooled = bootstrap(model.fit(X, Y), X, Y, n_resamples=4, random_state=0).distribution
    assert np.abs(grouped - pooled).min() > 1e-6


def test_the_statistic_gets_a_pipeline_even_if_it_has_nothing_to_refit():
    model = make_pipeline("passthrough", LengthBiasedNPMLE()).fit(None, Y)
    options = {"n_resamples": 4, "random_state": 0}
    drawn = bootstrap(model, None, Y, lambda fit: fit[-1].mean_, **options).distribution
    assert_allclose(drawn, bootstrap(model[-1], None, Y, **options).distribution)
