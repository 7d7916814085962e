import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.compose import make_column_transformer
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import SplineTransformer

from sklbias import LBAcceleratedFailureTime, LBProportionalHazards, make_target
from sklbias.cohort._validate import as_cohort
from sklbias.datasets import make_prevalent_cohort
from sklbias.inference import proportional_hazards_test
from tests.cohorts import SAMPLINGS, tied_cohort
from tests.solvers.cox import twin
from tests.solvers.differences import by_point, by_weight

pytestmark = pytest.mark.filterwarnings("ignore:.*risk set")


def table(X, y, sampling="length-biased", weight=None, method="auto", **options):
    model = LBProportionalHazards(sampling, method=method).fit(X, y, weight)
    return proportional_hazards_test(model, X, y, sample_weight=weight, **options)


@pytest.mark.parametrize(
    ("sampling", "method"),
    [*((each, "auto") for each in (*SAMPLINGS, "prevalent")), ("length-biased", "spline")],
)
def test_names_the_feature_that_drifts(sampling, method):
    # Weibull times of shape 1.2 or 2.5 by the second feature, recruited at a steady rate.
    rng = np.random.default_rng(0)
    X = np.c_[rng.normal(size=6000), rng.integers(2, size=6000)]
    time = (rng.exponential(size=6000) * np.exp(-0.5 * X[:, 0])) ** (1 / (1.2 + 1.3 * X[:, 1]))
    entry = rng.uniform(0, 8, 6000) * (sampling != "unbiased")
    kept = np.flatnonzero(entry < time)[:600]
    y = make_target(time=time[kept], entry=entry[kept])
    found = table(X[kept], y, sampling, method=method)["p_value"]
    assert max(found["x1"], found["global"]) < 1e-4
    assert found["x0"] > 0.01


def test_the_weighted_equation_has_the_sandwich_of_its_score(monkeypatch):
    monkeypatch.setattr("sklbias.solvers._cox.influence.Influence.leverage", lambda self: 0.0)
    X, y = tied_cohort(30)
    model, cohort = LBProportionalHazards(ties="breslow").fit(X, y), as_cohort(y, "length-biased")

    def scores(coef, cohort):
        risk = np.exp(X @ coef)
        return sum(
            np.outer([1, now], events @ (X - at_risk * risk @ X / (at_risk @ risk))).ravel()
            for _, now, events, _, at_risk in twin.terms(cohort, "breslow")
        )

    slope = by_point(lambda coef: scores(coef, cohort), model.coef_)
    influence = by_weight(lambda c: scores(model.coef_, c), cohort)
    influence = influence[:, 2:] - influence[:, :2] @ np.linalg.solve(slope[:, :2], slope[:, 2:])
    score, variance = scores(model.coef_, cohort)[2:], influence.T @ influence
    expected = [*score**2 / np.diag(variance), score @ np.linalg.solve(variance, score)]
    found = proportional_hazards_test(model, X, y, transform="identity")["statistic"]
    assert_allclose(found, expected, rtol=1e-5)


@pytest.mark.parametrize("transform", ["km", "rank"])
@pytest.mark.parametrize("sampling", SAMPLINGS)
def test_weights_are_repeated_rows(sampling, transform):
    X, y = tied_cohort(90, model="cox")
    counts = (np.arange(90) + 1) % 3
    rows = np.repeat(np.arange(90), counts)
    weighted = table(X, y, sampling, counts, transform=transform)
    assert_allclose(weighted, table(X[rows], y[rows], sampling, transform=transform), rtol=1e-6)


@pytest.mark.parametrize("sampling", ["length-biased", "left-truncated", "trend"])
def test_clusters_undo_copies(sampling):
    X, y = make_prevalent_cohort(300, model="cox", random_state=0)
    rows = np.repeat(np.arange(300), 4)
    clustered = table(X[rows], y[rows], sampling, clusters=rows)
    single = table(X, y, sampling, clusters=np.arange(300))
    assert_allclose(clustered["statistic"], single["statistic"], rtol=0.3, atol=0.1)


def test_a_spline_term_is_tested_whole_and_a_constant_not_at_all():
    X, y = make_prevalent_cohort(300, model="cox", random_state=0)
    X = np.c_[X, np.full(300, 0.1)]
    coding = make_column_transformer((SplineTransformer(3), [1]), remainder="passthrough")
    model = make_pipeline(coding, LBProportionalHazards()).fit(X, y)
    found = proportional_hazards_test(model, X, y)
    assert found["df"].to_dict() == {"x1": 4, "x0": 1, "x2": 0, "global": 5}
    assert found["p_value"].isna().tolist() == [False, False, True, False]


def test_a_curve_that_falls_to_zero_early_goes_on():
    X, y = tied_cohort(60)
    y = make_target(time=np.r_[1, y["time"][1:] + 2], entry=np.r_[0, y["entry"][1:] + 2])
    without = table(X[1:], y[1:], "left-truncated")
    assert_allclose(table(X, y, "left-truncated"), without, rtol=1e-6)


def test_what_cannot_be_tested_is_refused():
    X, y = make_prevalent_cohort(100, model="cox", random_state=0)
    with pytest.raises(ValueError, match="is for LBProportionalHazards"):
        proportional_hazards_test(LBAcceleratedFailureTime().fit(X, y), X, y)
    with pytest.raises(ValueError, match="penalised"):
        proportional_hazards_test(LBProportionalHazards(alpha=0.1).fit(X, y), X, y)
    with pytest.raises(ValueError, match="transform must be"):
        table(X, y, transform="sqrt")
    with pytest.raises(ValueError, match="positive event times"):
        table(X, np.arange(100), "unbiased", transform="log")
    with pytest.raises(ValueError, match="follow-up"):
        table(*make_prevalent_cohort(100, model="cox", follow_up=False, random_state=0))
