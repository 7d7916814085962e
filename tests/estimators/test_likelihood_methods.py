"""Every likelihood method, under every sampling that models entry, works with all the rest."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse, stats
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder

from sklbias import (
    DensityRatioRegressor,
    LBAcceleratedFailureTime,
    LBProportionalHazards,
    LengthBiasedNPMLE,
    LengthBiasedSpline,
    inference,
    make_target,
    metrics,
    predict_distribution,
)
from sklbias.datasets import load_channing_house, make_prevalent_cohort
from sklbias.model_selection import cross_val_check
from tests.estimators.models import predictions
from tests.estimators.test_input import DEGENERATE

MODELS = {
    "NPMLE": LengthBiasedNPMLE(),
    "one spline": LengthBiasedSpline(),
    "Cox": LBProportionalHazards(method="spline"),
    "AFT": LBAcceleratedFailureTime("spline"),
    "Weibull": LBAcceleratedFailureTime("weibull"),
    "lognormal": LBAcceleratedFailureTime("lognormal"),
    "full ratio": DensityRatioRegressor(),
    "spline ratio": DensityRatioRegressor("log", "spline"),
}
X, Y = make_prevalent_cohort(120, model="cox", sampling="trend", incident=0.2, random_state=0)
PREVALENT = ["event", "time", "entry"]
every_model = pytest.mark.parametrize("model", MODELS.values(), ids=MODELS)
every_recruitment = pytest.mark.parametrize(
    ("sampling", "mixed"), [("trend", False), ("prevalent", False), ("prevalent", True)]
)
pytestmark = pytest.mark.filterwarnings("ignore::sklbias.StationarityWarning")


def under(model, sampling):
    return clone(model).set_params(sampling=sampling)


def rows(mixed):
    return (X, Y) if mixed else (X[~Y["incident"]], Y[~Y["incident"]][PREVALENT])


@every_model
@every_recruitment
def test_forms_units_order_weights_and_pickles_change_nothing(model, sampling, mixed):
    model, (X, y) = under(model, sampling), rows(mixed)
    expected = predictions(model.fit(X, y), X)
    assert_array_equal(predictions(pickle.loads(pickle.dumps(model)), X), expected)
    for name, value in model.__getstate__().items():
        assert isinstance(value, np.ndarray | np.generic | int | float | str | None), name

    redundant = sparse.csr_array(np.c_[X + 20_000, 1 - X[:, 0]])
    model.fit(redundant[::-1], pd.DataFrame(y[::-1]))
    assert_allclose(predictions(model, redundant), expected, atol=1e-5)
    for unit in (1e-6, 1e9):
        scaled = y.copy()
        scaled["time"], scaled["entry"] = unit * y["time"], unit * y["entry"]
        assert_allclose(predictions(model.fit(X, scaled), X, unit), expected, atol=1e-5)

    counts = np.random.default_rng(0).integers(4, size=len(y))
    repeated = predictions(model.fit(X.repeat(counts, axis=0), y.repeat(counts)), X)
    assert_allclose(predictions(model.fit(X, y, counts), X), repeated, atol=1e-5)


@every_model
def test_a_constant_rate_is_length_bias_and_all_incident_is_no_bias(model):
    X, y = rows(mixed=False)
    steady, constant = (under(model, each).fit(X, y) for each in ("length-biased", lambda a: 3))
    assert_allclose(predictions(constant, X), predictions(steady, X), atol=1e-5)
    assert constant.log_likelihood_ == pytest.approx(steady.log_likelihood_, abs=1e-5)
    y = make_target(time=y["time"], event=y["event"], entry=0, incident=True)
    expected = predictions(under(model, "unbiased").fit(X, y), X)
    for sampling in ("length-biased", "trend", "prevalent", "left-truncated"):
        assert_allclose(predictions(under(model, sampling).fit(X, y), X), expected, atol=1e-5)


@pytest.mark.parametrize(
    "sampling",
    ["length-biased", "trend", "prevalent", "left-truncated", "unbiased", lambda a: 1 / (1 + a)],
)
def test_one_degree_of_freedom_is_weibull(sampling):
    weibull = LBAcceleratedFailureTime("weibull", sampling).fit(X, Y)
    for name in ("Cox", "AFT"):
        spline = under(MODELS[name], sampling).set_params(df=1).fit(X, Y)
        assert_allclose(predictions(spline, X), predictions(weibull, X), atol=1e-5)
        assert spline.log_likelihood_ == pytest.approx(weibull.log_likelihood_, abs=1e-5)


@every_model
@pytest.mark.parametrize(("sampling", "mixed"), [("prevalent", False), ("trend", True)])
def test_scores_checks_and_inference_all_answer(model, sampling, mixed):
    X, y = rows(mixed)
    model, seeded = under(model, sampling).fit(X, y), {"n_resamples": 3, "random_state": 0}
    assert 0.5 <= metrics.concordance_score(model, X, y) < 1
    assert -0.25 < metrics.neg_integrated_brier_score(model, X, y) < 0
    assert -0.3 < metrics.neg_prognosis_brier_score(model, X, y) < 0
    assert 0 < cross_val_check(model, X, y, cv=3).pvalue <= 1
    test = inference.goodness_of_fit_test(model, X, y, groups=X[:, 0], **seeded)
    assert test.n_failed == 0
    assert inference.bootstrap(model, X, y, **seeded).n_failed == 0
    curve = inference.survival_prediction_interval(model, X, y, X[:2], [0.8], given=0.3, **seeded)
    assert_allclose(curve.estimate, predict_distribution(model, X[:2], given=0.3).survival([0.8]))
    assert np.all(curve.low < curve.high)
    if hasattr(model, "coef_"):
        wald = inference.summary(model, X, y)["p_value"].iloc[0]
        ratio = inference.likelihood_ratio_test(model, X, y, features=0).pvalue
        # Far in the tail, p-values differ by factors where their normal scores hardly do.
        assert stats.norm.isf(wald / 2) == pytest.approx(stats.norm.isf(ratio / 2), rel=0.15)


@pytest.mark.filterwarnings("ignore::UserWarning")
@every_model
@pytest.mark.parametrize("sampling", ["length-biased", "prevalent", "left-truncated"])
@pytest.mark.parametrize("case", DEGENERATE)
def test_degenerate_cohorts_give_a_finite_fit_or_name_the_cause(model, sampling, case):
    X, y = DEGENERATE[case]
    with warnings.catch_warnings():
        warnings.simplefilter("error", ConvergenceWarning)
        try:
            model = under(model, sampling).fit(X, y)
        except (ValueError, ConvergenceWarning) as problem:
            causes = "event", "tied", "separate", "equal", "every one is"
            assert any(cause in str(problem) for cause in causes)
            return
    assert not np.isnan(predictions(model, X)).any()
    assert np.isfinite(model.score(X, y))


def test_the_main_job():
    X, y = load_channing_house()
    model = make_pipeline(OneHotEncoder(), DensityRatioRegressor(sampling="prevalent"))
    links = {"densityratioregressor__link": ["identity", "sqrt", "log"]}
    search = GridSearchCV(model, links, error_score="raise").fit(X, y)
    medians = predict_distribution(search, X[:2], given=10).quantile(0.5)
    # R's curve, given survival to 10, falls to a half between 20 and 25.
    assert np.all((medians > 19) & (medians < 25))
