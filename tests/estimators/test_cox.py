import numpy as np
import pandas as pd
import pytest
from lifelines import CoxPHFitter
from numpy.testing import assert_allclose
from scipy import optimize, sparse, special
from sklearn.exceptions import ConvergenceWarning
from sksurv.linear_model import CoxPHSurvivalAnalysis

from sklbias import LBProportionalHazards, make_target, predict_distribution
from sklbias.datasets import load_channing_house, make_prevalent_cohort
from sklbias.inference import likelihood_ratio_test, summary
from sklbias.solvers._cox import partial
from tests.cohorts import SAMPLINGS, tied_cohort


def channing(sampling):
    X, y = load_channing_house()
    model = LBProportionalHazards(sampling, ties="breslow").fit(X == "Male", y)
    return summary(model, X == "Male", y).iloc[0]


def test_channing_under_length_bias():
    row = channing("length-biased")
    assert_allclose(row["coef"], 0.122515, atol=1e-6)  # a direct calculation, with Breslow's ties
    assert_allclose(row["std_error"], 0.170, atol=0.005)  # R's CoxPhLb 1.2.0


def test_channing_under_left_truncation():
    row = channing("left-truncated")
    assert_allclose(row[["coef", "std_error"]], [0.27264, 0.17630], atol=1e-5)  # R's survival


@pytest.mark.parametrize("ties", ["breslow", "efron"])
def test_equals_scikit_survival_when_unbiased(ties):
    X, y = tied_cohort(100, model="cox")
    y = make_target(time=y["time"], event=y["event"])
    model = LBProportionalHazards("unbiased", ties=ties).fit(X, y)
    peer = CoxPHSurvivalAnalysis(ties=ties).fit(X, y)
    assert_allclose(model.coef_, peer.coef_, atol=1e-7)
    if ties == "efron":  # the peer's curves are Breslow's under either rule
        return
    for name in ("predict_survival_function", "predict_cumulative_hazard_function"):
        found, expected = (getattr(each, name)(X, return_array=True) for each in (model, peer))
        assert_allclose(found, expected, atol=1e-7)


def test_likelihood_ratio_by_hand():
    # With r = exp(coef) the likelihood is r / (2r + 1) / (r + 1), greatest at r = 1 / sqrt(2).
    X, y, r = [[1], [0], [1]], [1, 2, 3], 0.5**0.5
    model = LBProportionalHazards("unbiased").fit(X, y)
    assert_allclose(model.coef_, np.log(r))
    expected = 2 * np.log(6 * r / (2 * r + 1) / (r + 1))
    assert_allclose(likelihood_ratio_test(model, X, y).statistic, expected)
    with pytest.raises(ValueError, match="wald_test"):
        likelihood_ratio_test(LBProportionalHazards().fit(X, y), X, y)


@pytest.mark.filterwarnings("ignore:The risk set is empty")
@pytest.mark.parametrize("sampling", SAMPLINGS)
def test_recovers_the_population(sampling):
    X, y, truth = make_prevalent_cohort(
        50_000, model="cox", censoring=0.45, sampling=sampling, random_state=0, return_truth=True
    )
    model, times = LBProportionalHazards(sampling).fit(X, y), [0.3, 0.8, 1.5]
    assert_allclose(model.coef_, truth.coef, atol=0.04)
    curves = model.predict_survival_function(X[:5], times, return_array=True)
    assert_allclose(curves, truth.survival(X[:5], times), atol=0.015)
    assert_allclose(model.predict(X[:5]), truth.mean(X[:5]), rtol=0.02)


@pytest.mark.filterwarnings("ignore:The risk set is empty")
@pytest.mark.parametrize("sampling", SAMPLINGS)
def test_log_risks_from_minus_fifty_to_fifty(sampling):
    rng = np.random.default_rng(0)
    X = rng.uniform(-1, 1, (5000, 1))
    shape = 1.2 if sampling != "unbiased" else 1  # length bias, of a Weibull of shape 5
    time = (rng.gamma(shape, size=5000) * np.exp(-50 * X[:, 0])) ** 0.2
    y = make_target(time=time, entry=time * rng.uniform(size=5000))
    model, X_new = LBProportionalHazards(sampling).fit(X, y), np.array([[-0.9], [0], [0.9]])
    assert_allclose(model.coef_, 50, rtol=0.05)
    assert_allclose(model.predict(X_new), 0.918 * np.exp(-10 * X_new[:, 0]), rtol=0.1)


@pytest.mark.parametrize("sampling", SAMPLINGS)
@pytest.mark.filterwarnings("ignore::sklbias.StationarityWarning")
def test_separation_is_named(sampling):
    X, y = np.arange(10)[:, None] // 5, make_target(time=np.arange(1, 11), entry=np.full(10, 0.5))
    with pytest.warns(ConvergenceWarning, match="separate"):
        model = LBProportionalHazards(sampling).fit(X, y)
    assert model.predict([[0]]) < 5 < model.predict([[1]])


def test_a_time_may_be_zero_but_not_negative():
    model = LBProportionalHazards("unbiased")
    assert np.isfinite(model.fit([[1], [0], [1]], [0, 1, 2]).predict([[0]]))
    with pytest.raises(ValueError, match="negative"):
        model.fit([[1], [0], [1]], [-1, 1, 2])


def fitted(sampling, X, y, weight=None, **options):
    """The coefficients, their errors and a curve, in one array."""
    model = LBProportionalHazards(sampling, **options).fit(X, y, weight)
    table = summary(model, X, y, sample_weight=weight)
    curve = model.predict_survival_function(X[:1], [0.5, 1, 1.5], return_array=True)
    return np.r_[table["coef"], table["std_error"], curve[0]]


@pytest.mark.parametrize("sampling", SAMPLINGS)
def test_weights_are_repeated_rows_under_efrons_rule(sampling):
    X, y = tied_cohort(60, model="cox")
    counts = 1 + np.arange(60) % 7
    rows = np.repeat(np.arange(60), counts)
    assert_allclose(fitted(sampling, X, y, counts), fitted(sampling, X[rows], y[rows]), rtol=1e-7)


@pytest.mark.filterwarnings("ignore:.*weights are not integers")
def test_fractional_weights_take_the_rule_of_lifelines_and_r():
    X, y = tied_cohort(60, model="cox")
    frame = pd.DataFrame(X).join(pd.DataFrame(y)).assign(weight=np.linspace(0.3, 4, 60))
    theirs = CoxPHFitter().fit(frame.drop(columns="entry"), "time", "event", weights_col="weight")
    model = LBProportionalHazards("unbiased").fit(X, y, frame["weight"])
    assert_allclose(model.coef_, theirs.params_, atol=1e-5)


@pytest.mark.parametrize("sampling", SAMPLINGS)
def test_efrons_rule_mends_coarse_times(sampling):
    X, y = make_prevalent_cohort(20_000, model="cox", coef=[1], sampling=sampling, random_state=0)
    entry = np.round(y["entry"] * 10) if "entry" in y.dtype.names else np.zeros(len(y))
    coarse = make_target(
        time=np.maximum(np.round(y["time"] * 10), 1), event=y["event"], entry=entry
    )
    kept = (coarse["time"] > entry) | (sampling != "left-truncated")
    efron, breslow = (
        LBProportionalHazards(sampling, ties=ties).fit(X[kept], coarse[kept]).coef_[0]
        for ties in ("efron", "breslow")
    )
    assert breslow < 0.93
    assert_allclose(efron, 1, atol=0.05)


@pytest.mark.filterwarnings("ignore:.*risk set")
@pytest.mark.parametrize("outlier", [150, 5000])
def test_a_late_entrant_of_very_high_risk(outlier):
    rng = np.random.default_rng(0)
    x, entry = np.r_[outlier, rng.lognormal(size=199)], np.r_[65, rng.uniform(40, 70, 199)]
    y = make_target(entry=entry, follow_up=rng.exponential(20 * np.exp(-0.3 * x)) + 1e-6)
    at_risk = (y["entry"] < y["time"][:, None]) & (y["time"][:, None] <= y["time"])

    def loss(coef):
        return np.sum(special.logsumexp(np.where(at_risk, coef * x, -np.inf), axis=1) - coef * x)

    model = LBProportionalHazards("left-truncated").fit(x[:, None], y)
    assert_allclose(model.coef_, optimize.minimize_scalar(loss, (0, 1)).x, rtol=1e-5)
    jumps = 1 / (at_risk[1:, 1:] @ np.exp(model.coef_ * x[1:]))
    found = model.predict_cumulative_hazard_function([[0]], [70], return_array=True)
    assert_allclose(found, jumps[y["time"][1:] <= 70].sum())


def test_start_and_stop_rows_give_a_time_varying_covariate():
    # The hazard is 1 until a treatment that comes at a random time, and exp(-1) from then on.
    rng = np.random.default_rng(0)
    treated_at, untreated = rng.exponential(size=(2, 5000))
    reach = treated_at < untreated
    after = treated_at[reach] + rng.exponential(np.e, reach.sum())
    y = make_target(
        entry=np.r_[np.zeros(5000), treated_at[reach]],
        time=np.r_[np.minimum(treated_at, untreated), after],
        event=np.r_[~reach, np.ones(len(after))],
    )
    model = LBProportionalHazards("left-truncated").fit(np.arange(len(y))[:, None] >= 5000, y)
    assert_allclose(model.coef_, -1, atol=0.1)
    assert_allclose(predict_distribution(model, [[0]]).survival([1]), np.exp(-1), atol=0.03)


def test_cutting_rows_into_periods_changes_nothing():
    X, y = tied_cohort(80, model="cox")
    kept = y["entry"] < y["time"]
    X, y = X[kept], y[kept]
    middle = (y["entry"] + y["time"]) / 2
    early = make_target(entry=y["entry"], time=middle, event=np.zeros(len(y)))
    late = make_target(entry=middle, time=y["time"], event=y["event"])
    cut = fitted("left-truncated", np.r_[X, X], np.r_[early, late])
    assert_allclose(cut, fitted("left-truncated", X, y))


def test_matched_pairs_are_a_logistic_regression_on_their_differences():
    rng = np.random.default_rng(0)
    x, shared = rng.normal(size=(2000, 2)), rng.normal(size=(2000, 1))
    time = rng.exponential(np.exp(2 * shared - x))
    # A covariate's origin may differ between strata, and one that is constant in them is idle.
    X = np.c_[(x + 1e4 * shared).ravel(), np.repeat(shared, 2), np.arange(4000) // 2]
    model = LBProportionalHazards("unbiased", strata=2).fit(X, time.ravel())
    ahead = (x[:, 0] - x[:, 1]) * np.sign(time[:, 1] - time[:, 0])
    expected = optimize.brentq(lambda coef: ahead @ special.expit(-coef * ahead), 0, 5)
    assert_allclose(model.coef_, [expected, 0], rtol=1e-7)
    first = model.predict_cumulative_hazard_function(X[:2], [time[0].min()], return_array=True)
    assert_allclose(first[:, 0], special.softmax(expected * x[0]))


def test_a_stratum_without_events_or_without_rows():
    X, y = tied_cohort(60)
    stratum = np.where(np.arange(60) < 5, 2, ~y["event"] & (np.arange(60) > 40))
    model = LBProportionalHazards(strata=2).fit(np.c_[X, stratum], y, stratum != 2)
    assert_allclose(model.predict([[0, 0, 1]]), y["time"][stratum == 1].max())
    with pytest.raises(ValueError, match="stratum '2' has no baseline"):
        model.predict([[0, 0, 2]])


@pytest.mark.filterwarnings("ignore:.*risk set")
@pytest.mark.parametrize("strata", [None, -1])
@pytest.mark.parametrize("sampling", SAMPLINGS)
def test_sparse_levels_give_the_dense_fit(sampling, strata, monkeypatch):
    X, y = tied_cohort(600, model="cox")
    levels = np.eye(40)[np.arange(600) % 40]
    X = sparse.csr_array(np.c_[levels, 20_000 + 10 * X[:, 1], X[:, 0]])
    thin = LBProportionalHazards(sampling, strata=strata).fit(X, y)
    for module in ("solvers._cox.sparse", "numerics._design"):
        monkeypatch.setattr(f"sklbias.{module}.is_thin", lambda X: False)
    dense = LBProportionalHazards(sampling, strata=strata).fit(X, y)
    assert_allclose(thin.coef_, dense.coef_, atol=1e-7)
    assert_allclose(thin.predict(X[:5]), dense.predict(X[:5].toarray()), rtol=1e-7)


def test_a_sparse_level_without_events_is_named():
    _, y = tied_cohort(600, model="cox")
    level = np.where(y["event"], 1 + np.arange(600) % 29, np.arange(600) % 30)
    with pytest.warns(ConvergenceWarning, match="no event.*alpha"):
        LBProportionalHazards("unbiased").fit(sparse.csr_array(np.eye(30)[level]), y)


@pytest.mark.parametrize("sampling", SAMPLINGS)
def test_starting_from_a_sample_changes_nothing(sampling, monkeypatch):
    X, y = tied_cohort(1500, model="cox")
    X = np.c_[X, np.arange(1500) % 3]
    expected = fitted(sampling, X, y, strata=2)
    monkeypatch.setattr(partial, "_SAMPLED_EVENTS", 200)
    assert_allclose(fitted(sampling, X, y, strata=2), expected, atol=1e-8)


def test_too_many_columns_are_refused_at_once():
    with pytest.raises(ValueError, match=r"20,000 columns.*alpha > 0"):
        LBProportionalHazards("unbiased").fit(sparse.eye_array(20, 20_000), np.arange(1, 21))


def test_separation_by_a_continuous_covariate_is_named():
    x = np.random.default_rng(0).normal(size=(300, 1))
    with pytest.warns(ConvergenceWarning, match="separate.*alpha"):
        model = LBProportionalHazards("unbiased").fit(x, np.exp(x[:, 0]))
    assert np.isfinite(model.predict(x)).all()
