"""The correction for few or uneven clusters."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.base import clone

from sklbias import LBAcceleratedFailureTime, LBProportionalHazards
from sklbias.datasets import make_prevalent_cohort
from sklbias.inference import covariance, likelihood_ratio_test, summary, wald_test

X, Y = make_prevalent_cohort(200, model="cox", coef=(0.3, 0), random_state=0)
CLUSTERS = (np.arange(200) ** 2 // 1700).astype(int)
COUNT, OPTIONS = 24, {"clusters": CLUSTERS, "small_sample": True}


def test_it_agrees_with_the_formulas_on_each_clusters_own_influence():
    model = LBAcceleratedFailureTime(method="weibull", tol=1e-12).fit(X, Y)
    moved = [clone(model).fit(X, Y, 1 + 1e-4 * np.equal(CLUSTERS, k)).coef_ for k in range(COUNT)]
    parts = (moved - model.coef_) / 1e-4
    variance = parts.T @ parts * COUNT / (COUNT - 1)
    assert_allclose(covariance(model, X, Y, **OPTIONS), variance, rtol=2e-3)
    # Satterthwaite: twice the squared mean of the sum of squares, over its variance.
    df = np.minimum(2 * np.sum(parts**2, 0) ** 2 / (COUNT * np.var(parts**2, 0)), COUNT - 1)
    low = stats.t.ppf(0.025, df, model.coef_, np.diag(variance) ** 0.5)
    assert df.min() < 20
    assert_allclose(summary(model, X, Y, **OPTIONS)["ci_low"], low, rtol=2e-3)
    # Hotelling's statistic, for a Wishart matrix whose entries vary as much in all.
    white = np.linalg.solve(np.linalg.cholesky(parts.T @ parts), parts.T).T
    df = min(6 / (COUNT * np.var(white[:, :, None] * white[:, None], 0).sum()), COUNT - 1)
    statistic = model.coef_ @ np.linalg.solve(variance, model.coef_)
    expected = stats.f.sf(statistic * (df - 1) / (2 * df), 2, df - 1)
    assert_allclose(wald_test(model, X, Y, **OPTIONS).pvalue, expected, rtol=0.01)


def test_a_cox_fits_errors_come_near_those_from_leaving_each_cluster_out():
    model = LBProportionalHazards("left-truncated").fit(X, Y)
    left = [clone(model).fit(X, Y, np.not_equal(CLUSTERS, k)).coef_ for k in range(COUNT)]
    table, plain = summary(model, X, Y, **OPTIONS), summary(model, X, Y, clusters=CLUSTERS)
    assert_allclose(table["std_error"], np.linalg.norm(left - model.coef_, axis=0), rtol=0.05)
    assert (table["std_error"] > 1.04 * plain["std_error"]).all()
    assert "small-sample" in repr(table)
    assert "small-sample" not in repr(plain)
    assert_allclose(wald_test(model, X, Y, features=0, **OPTIONS).pvalue, table["p_value"].iloc[0])
    ratio = likelihood_ratio_test(model, X, Y, features=0, **OPTIONS)
    assert_allclose(ratio.pvalue, table["p_value"].iloc[0], rtol=0.1)


def test_it_needs_a_sandwich():
    model = LBProportionalHazards("left-truncated").fit(X, Y)
    for function, options in [
        (summary, {}),
        (likelihood_ratio_test, {}),
        (summary, {"clusters": CLUSTERS, "method": "bootstrap"}),
    ]:
        with pytest.raises(ValueError, match="needs clusters"):
            function(model, X, Y, small_sample=True, **options)
