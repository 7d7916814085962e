import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.optimize import minimize
from scipy.special import softmax
from sklearn.compose import make_column_transformer
from sklearn.decomposition import PCA
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler, TargetEncoder

from sklbias import DensityRatioRegressor, LBProportionalHazards, LengthBiasedNPMLE
from sklbias.datasets import load_channing_house, load_leukemia, make_prevalent_cohort
from sklbias.inference import bootstrap, summary, survival_prediction_interval, wald_test
from tests import twins
from tests.cohorts import SAMPLINGS, tied_cohort


@pytest.fixture(scope="module")
def leukemia():
    X, y = load_leukemia()
    return DensityRatioRegressor(sampling="unbiased").fit(X, y), X, y


def test_leukemia_standard_errors(leukemia):
    """Independent values; the intervals and p-values are those of Diao, Ning and Qin."""
    table = summary(*leukemia)
    assert list(table) == ["coef", "std_error", "ci_low", "ci_high", "p_value"]
    assert list(table.index) == ["log10_wbc", "ag"]
    assert table.attrs["method"] == "wald"
    assert_allclose(table["std_error"], [0.014143, 0.016201], atol=1e-6)
    assert_allclose(
        table[["ci_low", "ci_high"]], [[-0.0632, -0.0078], [-0.0721, -0.0085]], atol=1e-4
    )
    assert_allclose(table["p_value"], [0.012, 0.013], atol=5e-4)


@pytest.mark.parametrize("sampling", SAMPLINGS)
def test_variances_invert_the_dense_information(sampling):
    X, y = tied_cohort(45, seed=3)
    model = DensityRatioRegressor(("identity", "log"), sampling=sampling).fit(X, y)
    link = lambda t: np.c_[t, np.log(t)]  # noqa: E731
    times, points = twins.support_of(y, sampling)
    coef, fitted, _ = twins.density_ratio(X, y, sampling, link)
    used = fitted.max(axis=0) > 1e-8
    baseline = np.log(fitted[0, used]) - link(times[used]) @ coef @ X[0]

    def masses(point, rows):
        result = np.zeros((len(rows), len(times)))
        tilt = rows @ point[:4].reshape(2, 2).T @ link(times[used]).T
        result[:, used] = softmax(np.r_[0, point[4:]] + tilt, axis=1)
        return result

    point = np.r_[coef.ravel(), baseline[1:] - baseline[0]]
    curvature = twins.hessian(lambda at: twins.log_likelihood(masses(at, X), y, sampling), point)
    covariance = np.linalg.inv(-curvature)
    table = summary(model, X, y)
    assert table.index.names == ["link", "feature"]
    assert_allclose(table["std_error"], np.sqrt(np.diag(covariance)[:4]), rtol=1e-3)

    survival = lambda at: masses(at, X[:1])[0] @ (points > 1.5)  # noqa: E731
    moves = 1e-6 * np.eye(len(point))
    slope = np.array([survival(point + move) - survival(point - move) for move in moves]) / 2e-6
    result = survival_prediction_interval(model, X, y, X[:1], [1.5])
    assert result.std_error[0, 0] == pytest.approx(np.sqrt(slope @ covariance @ slope), rel=1e-3)
    assert result.low < result.estimate < result.high


def test_profile_limits_are_where_a_direct_profile_drops(leukemia):
    model, X, y = leukemia
    table = summary(model, X, y, method="profile", confidence_level=0.9)
    times, counts = np.unique(y["time"], return_counts=True)
    rows, own = X.to_numpy(), np.searchsorted(times, y["time"])

    def profile(first):
        def loss(point):
            effects = (rows - rows.mean(axis=0)) @ [first, point[0] / 50]
            chances = softmax(point[1:] + np.outer(effects, times), axis=1)
            return -np.log(chances[np.arange(len(y)), own]).sum()

        return -minimize(loss, np.r_[0, np.log(counts)]).fun

    for limit in table.loc["log10_wbc", ["ci_low", "ci_high"]]:
        deviance = 2 * (model.log_likelihood_ - profile(limit))
        assert deviance == pytest.approx(stats.chi2.ppf(0.9, 1), abs=1e-3)
    expected = stats.chi2.sf(2 * (model.log_likelihood_ - profile(0)), 1)
    assert table.loc["log10_wbc", "p_value"] == pytest.approx(expected, rel=1e-3)


def test_the_three_methods_agree_in_a_large_cohort():
    X, y = make_prevalent_cohort(1000, model="cox", sampling="unbiased", random_state=0)
    model = LBProportionalHazards(sampling="unbiased").fit(X, y)
    wald, profile = (summary(model, X, y, method=method) for method in ("wald", "profile"))
    drawn = summary(model, X, y, method="bootstrap", n_resamples=200, random_state=0)
    assert (
        drawn.attrs.items()
        >= {"method": "bootstrap", "confidence_level": 0.95, "n_failed": 0}.items()
    )
    assert_allclose(profile[["ci_low", "ci_high"]], wald[["ci_low", "ci_high"]], atol=0.005)
    assert_allclose(drawn["std_error"], wald["std_error"], rtol=0.15)
    assert_allclose(drawn["p_value"], 2 / 201)


def test_a_pipeline_or_search_reports_its_output_names():
    X, y = load_leukemia()
    columns = make_column_transformer(
        (OneHotEncoder(drop="first"), ["ag"]), remainder=StandardScaler()
    )
    model = make_pipeline(columns, DensityRatioRegressor(sampling="unbiased"))
    search = GridSearchCV(model, {"densityratioregressor__link": ["identity"]}, cv=3).fit(X, y)
    table = summary(search, X, y)
    assert list(table.index) == ["onehotencoder__ag_2", "remainder__log10_wbc"]
    assert table["std_error"].iloc[0] == pytest.approx(0.016201, abs=1e-6)


@pytest.mark.parametrize("method", ["wald", "profile"])
def test_what_is_not_identified_is_marked(method):
    X, y = load_leukemia()
    coded = pd.get_dummies(X, columns=["ag"]).assign(constant=3.0)
    model = DensityRatioRegressor(sampling="unbiased").fit(coded, y)
    with pytest.warns(UserWarning, match=r"\['ag_1', 'ag_2', 'constant'\] are not identified"):
        table = summary(model, coded, y, method=method)
    assert table.iloc[1:, 1:].isna().all(axis=None)
    assert_allclose(table.iloc[0], summary(model.fit(X, y), X, y, method=method).iloc[0], rtol=1e-4)


def test_a_penalised_fit_gets_no_p_values():
    X, y = tied_cohort()
    model = DensityRatioRegressor(alpha=1.0).fit(X, y)
    with pytest.warns(UserWarning, match="penalised"):
        table = summary(model, X, y, n_resamples=10, random_state=0)
    assert table["p_value"].isna().all()
    spread = bootstrap(model, X, y, n_resamples=10, random_state=0).standard_error
    assert_allclose(table["std_error"], spread)
    with pytest.raises(ValueError, match="not valid for a penalised fit"):
        summary(model, X, y, method="wald")


def test_other_rows_or_weights_are_refused(leukemia):
    model, X, y = leukemia
    with pytest.raises(ValueError, match="those that the model was fitted to"):
        summary(model, X[:20], y[:20])
    with pytest.raises(ValueError, match="those that the model was fitted to"):
        summary(model, X, y, sample_weight=np.full(len(y), 2))
    assert_allclose(summary(model, X[::-1], y[::-1]), summary(model, X, y), rtol=1e-6)


def test_refusals_say_what_to_use():
    X, y = load_channing_house()
    with pytest.raises(ValueError, match=r"no coefficients.*mean_interval"):
        summary(LengthBiasedNPMLE().fit(X, y), X, y)
    male = X == "Male"
    with pytest.raises(ValueError, match='Use method="wald"'):
        summary(DensityRatioRegressor(method="conditional").fit(male, y), male, y, method="profile")


def test_prediction_intervals_by_both_methods_agree():
    X, y = make_prevalent_cohort(400, random_state=0)
    model = make_pipeline(StandardScaler(), DensityRatioRegressor()).fit(X, y)
    arguments = model, X, y, X[:2], [0, 1.5, 1e6]
    wald = survival_prediction_interval(*arguments)
    drawn = survival_prediction_interval(
        *arguments, method="bootstrap", n_resamples=80, random_state=0
    )
    assert (wald.method, drawn.method) == ("wald", "bootstrap")
    assert_allclose(wald.std_error, drawn.std_error, rtol=0.25)
    assert_allclose(wald.low[:, [0, 2]], [[1, 0]] * 2)


def test_other_covariates_or_parameters_are_refused():
    X, y = tied_cohort(80)
    model = DensityRatioRegressor().fit(X, y)
    for other in (X[::-1], X[:, ::-1], 2 * X, X + 1):
        with pytest.raises(ValueError, match="X must be what the model was fitted to"):
            summary(model, other, y)
    with pytest.raises(ValueError, match="fitted with link='identity', since changed"):
        summary(model.set_params(link="log"), X, y)


def test_a_cross_fitted_step_leaves_only_the_bootstrap():
    _, y = tied_cohort(80, censoring=0)
    levels, times = np.arange(80)[:, None] % 4, y["time"]
    model = make_pipeline(TargetEncoder(target_type="continuous"), DensityRatioRegressor())
    with pytest.raises(ValueError, match="TargetEncoder"):
        summary(model.fit(levels, times), levels, times)
    with pytest.warns(UserWarning, match="TargetEncoder"):
        assert bootstrap(model, levels, times, n_resamples=4, random_state=0).n_failed == 0


def test_the_bootstrap_keeps_the_meaning_of_the_features():
    X, y = make_prevalent_cohort(300, random_state=0)
    model = make_pipeline(StandardScaler(), PCA(), DensityRatioRegressor()).fit(X, y)
    drawn = summary(model, X, y, method="bootstrap", n_resamples=60, random_state=0)
    assert_allclose(drawn["std_error"], summary(model, X, y)["std_error"], rtol=0.3)


def test_strata_have_no_coefficient_and_absorb_what_is_constant_within_them():
    rows, y = make_prevalent_cohort(200, model="cox", random_state=0)
    X = pd.DataFrame({"site": np.where(rows[:, 0], "a", "b"), "dose": rows[:, 1]})
    model = LBProportionalHazards(strata="site")
    alone = summary(model.fit(X, y), X, y)
    assert list(alone.index) == ["dose"]
    assert "2 strata" in repr(alone)
    with pytest.raises(ValueError, match="names strata"):
        wald_test(model, X, y, features="site")
    X["altitude"] = 0.1 + 0.7 * rows[:, 0]
    with pytest.warns(UserWarning, match=r"\['altitude'\] are not identified"):
        assert_allclose(summary(model.fit(X, y), X, y)[:1], alone, rtol=1e-5)
