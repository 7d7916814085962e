"""What must hold on any small cohort."""

import traceback
import warnings

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning

from sklbias import (
    DensityRatioRegressor,
    LBAcceleratedFailureTime,
    LBProportionalHazards,
    LengthBiasedNPMLE,
    make_target,
)
from tests.cohorts import SAMPLINGS

MODELS = [
    LengthBiasedNPMLE(),
    LBProportionalHazards(),
    *(DensityRatioRegressor(method=m) for m in ("full", "conditional", "pairwise", "triplewise")),
    DensityRatioRegressor("log", alpha=0.5),
    *(
        LBAcceleratedFailureTime(method=m)
        for m in ("rank", "weighted-rank", "least-squares", "buckley-james", "lognormal", "weibull")
    ),
]
ROWS = st.tuples(st.integers(0, 2), st.integers(1, 12), st.floats(0, 1), st.booleans())


@st.composite
def cohorts(draw):
    x, time, share, event = np.transpose(draw(st.lists(ROWS, min_size=1, max_size=20)))
    event = np.maximum(event, draw(st.booleans()))
    return x[:, None], make_target(time=time, event=event, entry=np.floor(share * time))


def fit(model, X, y):
    """The fit and whether it found an estimate; no fit if it was refused in our own words."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        warnings.simplefilter("always", ConvergenceWarning)
        try:
            model = clone(model).fit(X, y)
        except ValueError as error:
            origin = traceback.extract_tb(error.__traceback__)[-1]
            assert "sklbias" in origin.filename
            assert origin.line.startswith("raise")
            return None, False
    return model, not any(each.category is ConvergenceWarning for each in caught)


@pytest.mark.parametrize("model", MODELS, ids=repr)
@settings(
    max_examples=25,
    deadline=None,
    derandomize=True,
    database=None,
    suppress_health_check=[HealthCheck.too_slow],
)
@given(cohorts(), st.sampled_from(SAMPLINGS), st.sampled_from([1 / 12, 365.25]))
def test_any_small_cohort(model, cohort, sampling, unit):
    X, y = cohort
    model, originals = clone(model).set_params(sampling=sampling), (X.copy(), y.copy())
    fitted, is_estimate = fit(model, X, y)
    assert_array_equal(X, originals[0])
    assert_array_equal(y, originals[1])
    if fitted is None:
        return

    times = np.r_[0, np.pi / 3 + np.arange(13)]
    curves = fitted.predict_survival_function(X, times, return_array=True)
    assert_array_equal(curves[:, 0], 1)
    assert np.all(np.diff(curves) <= 0)
    assert curves.min() >= 0
    assert np.all((fitted.predict(X) > 0) & np.isfinite(fitted.predict(X)))
    assert np.isfinite(fitted.score(X, y))

    if is_estimate:
        other = make_target(time=y["time"] * unit, event=y["event"], entry=y["entry"] * unit)
        moved = fit(model, X[::-1] + 2000, other[::-1])[0]
        again = moved.predict_survival_function(X + 2000, times * unit, return_array=True)
        assert_allclose(again, curves, atol=1e-4)
