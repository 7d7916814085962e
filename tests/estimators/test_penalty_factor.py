import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.exceptions import ConvergenceWarning
from sksurv.linear_model import CoxnetSurvivalAnalysis
from sksurv.util import Surv

from tests.estimators.test_penalised import MODELS, WIDE, X, Y, fit

pytestmark = pytest.mark.filterwarnings("ignore:The risk set is")


@pytest.mark.parametrize(("l1_ratio", "alpha"), [(1, 10), (0, 1e10)])
@pytest.mark.parametrize("name", MODELS)
def test_a_column_that_is_never_shrunk_ends_at_its_own_fit(name, l1_ratio, alpha):
    model = fit(name, alpha=alpha, l1_ratio=l1_ratio, penalty_factor=[1, 0, 1, 1, 1, 1, 1, 1])
    alone = fit(name, X[:, [1]], alpha=0)
    assert_allclose(model.coef_, np.eye(8)[1] * alone.coef_, atol=1e-4)
    assert_allclose(model.predict(X), alone.predict(X[:, [1]]), rtol=1e-3)


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("l1_ratio", [0.5, 1])
def test_cox_equals_coxnet_with_factors_that_average_one(l1_ratio, form):
    factors = np.r_[0, 2, np.resize([0.5, 1.5], 206)]
    options = {"l1_ratio": l1_ratio, "penalty_factor": factors}
    peer = CoxnetSurvivalAnalysis(alphas=[0.2], tol=1e-16, **options)
    expected = peer.fit(WIDE, Surv.from_arrays(Y["event"], Y["time"])).coef_[:, 0]
    model = fit("partial", form(WIDE), sampling="unbiased", alpha=0.2, **options)
    assert_allclose(model.coef_, expected, atol=1e-5)


@pytest.mark.parametrize(("l1_ratio", "power"), [(0, 0.5), (1, 1)])
@pytest.mark.parametrize(
    ("name", "rows", "options"),
    [("partial", WIDE, {"alpha": 0.3}), ("tilted", X, {"link": ("log", "identity")})],
)
def test_a_factor_is_a_change_of_units(name, rows, options, l1_ratio, power):
    factors = np.resize([0.5, 1, 3], rows.shape[1])
    model = fit(name, rows, l1_ratio=l1_ratio, penalty_factor=factors, **options)
    rescaled = fit(name, rows / factors**power, l1_ratio=l1_ratio, **options)
    assert model.coef_.any()
    assert_allclose(model.coef_, rescaled.coef_ / factors**power, atol=1e-5)


def test_factors_go_by_name_or_position_and_skip_strata():
    frame = pd.DataFrame(np.c_[np.arange(80) % 2, X[:, :3]], columns=["site", *"abc"])
    first, *others = (
        fit("partial", frame, strata="site", penalty_factor=given).coef_
        for given in ([1, 0, 2], [9, 1, 0, 2], {"b": 0, 3: 2}, pd.Series({"c": 2, "b": 0}))
    )
    assert_array_equal(others, [first] * 3)


@pytest.mark.parametrize("given", [[1, 0], 0, [-1] * 8, [np.nan] * 8, {"age": 0}, {0: "a"}, "a"])
def test_bad_factors_are_refused(given):
    with pytest.raises(ValueError, match="penalty_factor"):
        fit("partial", penalty_factor=given)


@pytest.mark.parametrize("name", ["partial", "hazards", "weibull"])
def test_a_level_with_no_event_has_no_unshrunk_estimate(name):
    rows = np.c_[~Y["event"] & (np.arange(80) % 2 == 0), X]
    with pytest.warns(ConvergenceWarning, match="penalty_factor is 0 has no finite"):
        fit(name, rows, sampling="unbiased", penalty_factor={0: 0})


def test_a_lasso_has_no_warning_to_silence(monkeypatch):
    """Another thread may reset the filters at any moment, so nothing may rely on them."""
    raised = []
    monkeypatch.setattr(warnings, "warn", lambda *args, **_: raised.append(args))
    assert fit("partial", WIDE, alpha=0.03, l1_ratio=1).coef_.any()
    assert not [each for each in raised if ConvergenceWarning in each]


def test_the_first_column_of_a_binary_factor_takes_its_whole_effect():
    coded, plain = (fit("partial", each, l1_ratio=1) for each in (np.c_[X, 1 - X[:, 0]], X))
    assert plain.coef_[0] != 0 == coded.coef_[-1]
    assert_allclose(coded.coef_[:-1], plain.coef_, atol=1e-8)


def test_a_labelled_series_is_not_read_by_position():
    given = pd.Series([0, 1, 1, 1, 1, 1, 1, 1], list("hgfedcba"))
    with pytest.raises(ValueError, match=r"penalty_factor holds 'h'.*X has no names"):
        fit("partial", penalty_factor=given)
