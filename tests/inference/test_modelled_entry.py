"""The tables of a paper from a spline fit, behind a pipeline and a search, for any entry."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.compose import make_column_transformer
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder

from sklbias import LBProportionalHazards, inference, make_target
from sklbias.datasets import make_prevalent_cohort

ROWS, Y = make_prevalent_cohort(240, model="cox", coef=(0.5, -1, 0), random_state=0)
X = pd.DataFrame({"score": ROWS[:, 1], "region": pd.cut(ROWS[:, 2], 3, labels=list("abc"))})
FRESH = np.arange(240) % 5 == 0
MIXED = make_target(time=Y["time"], event=Y["event"], entry=Y["entry"] * ~FRESH, incident=FRESH)
OWN, TWICE = np.arange(240), np.repeat(np.arange(240), 2)


def slow_growth(before):
    return np.exp(-0.05 * before)


CASES = [("trend", Y), ("prevalent", Y), (slow_growth, Y), ("length-biased", MIXED)]
every_case = pytest.mark.parametrize(("sampling", "y"), CASES, ids=["trend", "any", "known", "mix"])


def weibull(sampling):
    coding = make_column_transformer((OneHotEncoder(), ["region"]), remainder="passthrough")
    return make_pipeline(coding, LBProportionalHazards(sampling, df=1))


@every_case
def test_a_factor_is_tested_as_two_fits_compare(sampling, y):
    grid = {"lbproportionalhazards__df": [1]}
    search = GridSearchCV(weibull(sampling), grid, cv=2).fit(X, y)
    without = LBProportionalHazards(sampling, df=1).fit(X[["score"]], y)
    expected = 2 * (search.best_estimator_[-1].log_likelihood_ - without.log_likelihood_)
    for test in inference.likelihood_ratio_test, inference.wald_test:
        result = test(search, X, y, features="region")
        assert result.df == 2
        assert_allclose(result.statistic, expected, rtol=0.05)


@every_case
def test_copies_in_one_cluster_add_no_evidence(sampling, y):
    def evidence(X, y, clusters):
        model, options = weibull(sampling).fit(X, y), {"clusters": clusters}
        draws = inference.bootstrap(
            model, X, y, lambda fit: fit[-1].coef_[-1], n_resamples=3, random_state=0, **options
        )
        return np.r_[
            inference.likelihood_ratio_test(model, X, y, features="region", **options).pvalue,
            inference.wald_test(model, X, y, features="region", **options).statistic,
            draws.distribution,
        ]

    assert_allclose(evidence(X.iloc[TWICE], y[TWICE], TWICE), evidence(X, y, OWN), rtol=0.03)
