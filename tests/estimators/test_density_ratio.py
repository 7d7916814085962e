import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder

from sklbias import DensityRatioRegressor, LengthBiasedNPMLE, make_target
from sklbias.datasets import load_channing_house, load_leukemia, make_prevalent_cohort
from sklbias.inference import summary, survival_prediction_interval
from sklbias.numerics import _low_rank
from sklbias.numerics._series_sums import Series
from sklbias.solvers._density_ratio import terms
from tests import twins
from tests.cohorts import SAMPLINGS, tied_cohort

LINKS = [
    ("identity", lambda t: t[:, None]),
    ("log", lambda t: np.log(t)[:, None]),
    ("sqrt", lambda t: np.sqrt(t)[:, None]),
    (-0.5, lambda t: (t[:, None] ** -0.5 - 1) / -0.5),
    (np.log1p, lambda t: np.log1p(t)[:, None]),
    (("identity", "log"), lambda t: np.c_[t, np.log(t)]),
]


@pytest.mark.parametrize(
    ("link", "coef", "intercept"), [("identity", -0.014920, 0.285210), ("log", -0.261475, 0.748683)]
)
def test_channing_house(link, coef, intercept):
    """The expected values come from a slow, independent calculation."""
    X, y = load_channing_house()
    model = DensityRatioRegressor(link).fit((X == "Male").to_numpy(), y)
    assert_allclose(model.coef_, [coef], atol=1e-6)
    assert_allclose(model.tilt_intercept([[0], [1]]), [0, intercept], atol=1e-6)
    if link == "identity":
        assert_allclose(model.predict([[0], [1]]), [19.4713, 18.7597], atol=1e-4)


@pytest.mark.parametrize(
    ("method", "coef"),
    [
        ("full", [-0.035521, -0.040300]),
        ("pairwise", [-0.032253, -0.038020]),
        ("triplewise", [-0.032357, -0.038053]),
    ],
)
def test_leukemia(method, coef):
    """Independent values, which agree with Table 3 of Diao, Ning and Qin to about 1e-4."""
    model = DensityRatioRegressor(method=method, sampling="unbiased").fit(*load_leukemia())
    assert_allclose(model.coef_, coef, atol=1e-6)
    if method == "full":
        assert model.log_likelihood_ == pytest.approx(-87.441185, abs=1e-6)


@pytest.mark.parametrize("sampling", SAMPLINGS)
@pytest.mark.parametrize(("link", "function"), LINKS)
@pytest.mark.filterwarnings("ignore:Times are recorded")
def test_maximises_the_likelihood_as_written(link, function, sampling):
    X, y = tied_cohort(50, seed=3)
    coef, masses, maximum = twins.density_ratio(X, y, sampling, function)
    model = DensityRatioRegressor(link, sampling=sampling).fit(X, y)
    assert model.coef_.shape == ((2, 2) if isinstance(link, tuple) else (2,))
    assert model.log_likelihood_ == pytest.approx(maximum, abs=1e-6)
    assert_allclose(model.coef_.ravel(), coef.ravel(), atol=1e-4)
    assert_allclose(model.predict(X), masses @ twins.support_of(y, sampling)[0], atol=1e-4)


@pytest.mark.parametrize("sampling", SAMPLINGS)
@pytest.mark.parametrize(("censoring", "alpha"), [(0.85, 0), (0.3, 5.0)])
def test_heavy_censoring_and_the_penalty(sampling, censoring, alpha):
    X, y = tied_cohort(80, seed=1, censoring=censoring)
    coef, _, maximum = twins.density_ratio(X, y, sampling, alpha=alpha)
    model = DensityRatioRegressor(sampling=sampling, alpha=alpha).fit(X, y)
    assert_allclose(model.coef_, coef[0], atol=1e-4)
    assert model.log_likelihood_ == pytest.approx(maximum, abs=1e-5)


@pytest.mark.parametrize(("link", "function"), LINKS)
def test_the_fitted_attributes_give_the_predictions(link, function):
    X, y = tied_cohort()
    model = DensityRatioRegressor(link).fit(X, y)
    tilt = X @ np.atleast_2d(model.coef_).T @ function(model.unique_times_).T
    masses = model.probabilities_ * np.exp(model.tilt_intercept(X)[:, None] + tilt)
    assert_allclose(masses.sum(axis=1), 1)
    assert_allclose(masses @ model.unique_times_, model.predict(X))


@pytest.mark.parametrize("sampling", SAMPLINGS)
def test_a_constant_x_gives_the_npmle(sampling):
    _, y = load_channing_house()
    X = np.full((len(y), 2), 0.3)
    model = DensityRatioRegressor(sampling=sampling).fit(X, y)
    null = LengthBiasedNPMLE(sampling).fit(X, y)
    assert_allclose(model.coef_, 0)
    assert_allclose(model.probabilities_, null.probabilities_, atol=1e-8)
    assert model.log_likelihood_ == pytest.approx(null.log_likelihood_, abs=1e-8)
    assert model.score(X, y) == pytest.approx(null.score(X, y), abs=1e-7)


@pytest.mark.filterwarnings("ignore:The risk set is empty")
@pytest.mark.parametrize("sampling", SAMPLINGS)
@pytest.mark.parametrize("link", ["identity", "log"])
def test_recovers_the_truth(link, sampling):
    X, y, truth = make_prevalent_cohort(
        20_000, link=link, censoring=0.45, sampling=sampling, random_state=0, return_truth=True
    )
    model = DensityRatioRegressor(link, sampling=sampling).fit(X, y)
    assert np.all(np.abs(model.coef_ - truth.coef) < 3.5 * summary(model, X, y)["std_error"])
    rows, times = [[0, 0], [1, 0.5]], [1, 2, 4]
    survival = model.predict_survival_function(rows, times=times, return_array=True)
    assert_allclose(survival, truth.survival(rows, times), atol=0.025)
    assert_allclose(model.predict(rows), truth.mean(rows), rtol=0.04)


@pytest.mark.parametrize("case", ["strong", "heavy tail", "two links", "left-truncated"])
def test_interpolation_does_not_change_the_fit(case, monkeypatch):
    rng = np.random.default_rng(0)
    X = rng.uniform(-1, 1, (800, 2))
    model, y = DensityRatioRegressor(), None
    if case == "strong":  # normal outcomes, whose tilt runs from about -60 to 60
        model, y = DensityRatioRegressor(sampling="unbiased"), rng.normal(X @ [7, 0])
    elif case == "heavy tail":
        y = 1 + rng.pareto(1.1 + 0.3 * X[:, 0])
    elif case == "two links":
        X, y = make_prevalent_cohort(800, censoring=0.6, random_state=0)
        model = DensityRatioRegressor(("identity", "log"))
    else:
        X, y = make_prevalent_cohort(800, model="aft", random_state=0)
        model = DensityRatioRegressor("log", sampling="left-truncated")
    coef, likelihood, means = model.fit(X, y).coef_, model.log_likelihood_, model.predict(X)
    monkeypatch.setattr(_low_rank, "_DENSE_SIZE", np.inf)
    assert_allclose(coef, model.fit(X, y).coef_, rtol=1e-6, atol=1e-8)
    assert likelihood == pytest.approx(model.log_likelihood_, abs=1e-6)
    assert_allclose(means, model.predict(X), rtol=1e-6, atol=1e-7)
    if case == "strong":
        assert_allclose(coef, [7, 0], atol=1)


def test_rows_that_enter_after_the_risk_set_empties_still_count():
    # Two cohorts that do not overlap in time multiply their likelihoods.
    X, y = tied_cohort(40, censoring=0)
    later = make_target(time=y["time"] + 100, entry=y["entry"] + 100)
    model = DensityRatioRegressor(sampling="left-truncated")
    coef, likelihood = model.fit(X, y).coef_, model.log_likelihood_
    with pytest.warns(UserWarning, match="risk set is empty"):
        model.fit(np.r_[X, X], np.r_[y, later])
    assert_allclose(model.coef_, coef, atol=1e-6)
    assert model.log_likelihood_ == pytest.approx(2 * likelihood)


@pytest.mark.parametrize("method", ["full", "conditional", "pairwise", "triplewise"])
def test_separation_is_named_and_the_penalty_mends_it(method):
    X, y = np.repeat([[0], [1]], 6, axis=0), np.arange(1.0, 13)
    with pytest.warns(ConvergenceWarning, match=r"separate the times.*alpha > 0"):
        model = DensityRatioRegressor(method=method).fit(X, y)
    assert np.isfinite(model.predict(X)).all()
    with pytest.raises(ValueError, match="no standard errors"):
        summary(model, X, y)
    assert 0 < model.set_params(alpha=1.0).fit(X, y).coef_[0] < 2


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"link": "logit"}, "link must be"),
        ({"link": ()}, "link must be"),
        ({"link": ("log", 0)}, "collinear"),
        ({"link": lambda t: 1.0}, "one number for each time"),
        ({"link": lambda t: np.log(t - 1)}, "not finite at the time"),
        ({"link": float}, "must take an array"),
        ({"alpha": -1}, "alpha must be"),
        ({"method": "em"}, "method must be"),
    ],
)
def test_bad_parameters(parameters, message):
    with pytest.raises(ValueError, match=message):
        DensityRatioRegressor(**parameters).fit(*tied_cohort())


def test_the_main_job():
    X, y = load_channing_house()
    model = make_pipeline(OneHotEncoder(), DensityRatioRegressor())
    search = GridSearchCV(model, {"densityratioregressor__link": ["identity", "sqrt", "log"]})
    best = search.fit(X, y).best_estimator_
    curves = best.predict_survival_function(X[:2], times=[10, 20], return_array=True)
    assert np.isfinite(search.cv_results_["mean_test_score"]).all()
    assert_allclose(curves, [[0.891, 0.466]] * 2, atol=0.04)  # close to the pooled estimate


@pytest.mark.parametrize("link", ["identity", "log"])
def test_a_grid_search_finds_the_true_link(link):
    """A small version of the link choice study in benchmarks/validation."""
    search = GridSearchCV(DensityRatioRegressor(), {"link": ["identity", "log"]}, refit=False)
    X, y = make_prevalent_cohort(400, coef=(3, -3), link=link, random_state=0)
    assert search.fit(X, y).best_params_["link"] == link
    assert np.isfinite(search.cv_results_["mean_test_score"]).all()


def test_the_identity_link_takes_any_real_outcome():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(4000, 1))
    y = rng.normal(0.5 * X[:, 0])
    model = DensityRatioRegressor(sampling="unbiased").fit(X, y)
    assert model.coef_[0] == pytest.approx(0.5, abs=0.06)
    curve = model.predict_survival_function([[0]])[0]
    assert_allclose(curve([-9, -1, 0, 1]), stats.norm.sf([-9, -1, 0, 1]), atol=0.025)
    assert np.isfinite(model.score(X, 3 * y))
    with pytest.raises(ValueError, match='link="identity"'):
        DensityRatioRegressor("sqrt", sampling="unbiased").fit(X, y)


def test_warns_if_much_of_the_population_outlives_the_study():
    X, y = make_prevalent_cohort(300, censoring=0, sampling="unbiased", random_state=0)
    end = np.quantile(y["time"], 0.7)
    y = make_target(time=np.minimum(y["time"], end), event=y["time"] <= end)
    with pytest.warns(UserWarning, match="30% of the population outlives the last time"):
        DensityRatioRegressor(sampling="unbiased").fit(X, y)


@pytest.mark.parametrize("sampling", SAMPLINGS[1:])
@pytest.mark.parametrize("seed", range(4))
def test_a_level_with_no_events_has_no_finite_coefficient(sampling, seed):
    X, y = make_prevalent_cohort(300, random_state=seed)
    level = np.isin(np.arange(300), np.flatnonzero(~y["event"])[:4])
    with pytest.warns(ConvergenceWarning, match="alpha > 0"):
        DensityRatioRegressor(sampling=sampling).fit(np.c_[X, level], y)


@pytest.mark.filterwarnings("ignore:The risk set", "ignore:About")
@pytest.mark.parametrize("sampling", [*SAMPLINGS, "prevalent"])
def test_series_do_not_change_the_fit(sampling, monkeypatch):
    X, y = make_prevalent_cohort(3500, censoring=0.5, sampling=sampling, random_state=0)
    model = DensityRatioRegressor(sampling=sampling)
    monkeypatch.setattr(Series, "table_size", lambda *_: 0)
    coef, likelihood = model.fit(X, y).coef_, model.log_likelihood_
    monkeypatch.setattr(terms, "_FEWEST_FOR_SERIES", np.inf)
    assert_allclose(coef, model.fit(X, y).coef_, atol=1e-7)
    assert likelihood == pytest.approx(model.log_likelihood_, abs=1e-6)


@pytest.mark.filterwarnings("ignore:About", "ignore:.*risk set")
def test_a_late_entrant_of_very_high_risk_cancels_nothing():
    rng = np.random.default_rng(13)
    x, age = rng.lognormal(0, 1.5, 300), rng.uniform(40, 70, 300)
    left = rng.exponential(20 * np.exp(-0.3 * x)) + 0.003
    y = make_target(entry=age, follow_up=np.minimum(left, 10), event=left <= 10)
    model = DensityRatioRegressor(sampling="left-truncated").fit(x[:, None], y)
    times = twins.support_of(y, "left-truncated")[0]

    def direct(coef):
        masses = np.exp(
            model._fit.log_masses + np.outer(x * coef - x.mean() * model.coef_, times - 40)
        )
        return twins.log_likelihood(masses, y, "left-truncated")

    assert direct(model.coef_) == pytest.approx(model.log_likelihood_, abs=1e-6)
    assert direct(model.coef_ + 1e-8) == pytest.approx(direct(model.coef_ - 1e-8), abs=1e-10)


@pytest.mark.filterwarnings("ignore:.*risk set")
def test_an_early_death_in_a_risk_set_of_one_changes_nothing_after_it():
    X, y = make_prevalent_cohort(150, random_state=0)
    y = make_target(time=y["time"] + 5, event=y["event"], entry=y["entry"] + 5)
    early = np.r_[X, X[:1]], np.r_[y, make_target(time=[1.0], event=[True], entry=[0.5])]
    found = []
    for rows, target in ((X, y), early):
        model = DensityRatioRegressor(sampling="left-truncated").fit(rows, target)
        curve = survival_prediction_interval(model, rows, target, X[:1], [6.5, 8], given=5.5)
        found.append(np.r_[model.coef_, curve.estimate[0], curve.low[0], curve.high[0]])
    assert_allclose(*found, rtol=1e-5)


def test_rounding_is_warned_of_only_where_it_moves_a_coefficient():
    """Against the fit to the exact times, rounding one way moves this one by about one error."""
    X, y = make_prevalent_cohort(4000, coef=(1, -0.5), link="log", random_state=0)
    step, model = np.median(y["time"]) / 10, DensityRatioRegressor("log")
    exact = summary(model.fit(X, y), X, y)

    def shift(of_entry, of_time):
        entry, time = of_entry(y["entry"] / step), np.maximum(of_time(y["time"] / step), 1)
        model.fit(X, make_target(time=time * step, event=y["event"], entry=entry * step))
        return np.max(np.abs(model.coef_ - exact["coef"]) / exact["std_error"])

    with pytest.warns(UserWarning, match='rounded up, and the entries down.*method="spline"'):
        assert shift(np.floor, np.ceil) > 0.6
    with pytest.warns(UserWarning, match="rounded up, and the entries up: add -"):
        assert shift(np.ceil, np.ceil) > 0.6
    with pytest.warns(UserWarning, match="rounded down, and the entries down: add 0"):
        assert shift(np.floor, np.floor) > 0.6
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert shift(np.round, np.round) < 0.3
