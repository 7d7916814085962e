"""The areas under a smooth curve of competing causes, which all rows get in one pass."""

import numpy as np
import pytest
from scipy.integrate import quad

from sklbias import LBCompetingRisks, make_target
from sklbias.metrics._models import fitted_model


def test_tail_areas_match_adaptive_quadrature():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(400, 1))
    times = rng.weibull([0.7, 2.5], (400, 2)) * np.exp(X * [0.5, -0.3])
    y = make_target(time=times.min(axis=1), cause=1 + times.argmin(axis=1))
    model = LBCompetingRisks("unbiased", method="spline").fit(X, y)
    predicted = fitted_model(model).distributions(np.array([[-2.0], [0.0], [2.0]]))
    starts = np.array([1.5, 0.0, 1e-12, 0.3])
    areas = predicted.tail_area(np.r_[starts, -1.0, 1e9])
    for row, found in enumerate(areas):
        curve = predicted.take(np.r_[row]).survival
        expected = [quad(lambda t, s=curve: s(np.r_[t]).item(), a, 30, epsabs=0)[0] for a in starts]
        assert found == pytest.approx([*expected, expected[1] + 1, 0], rel=1e-6, abs=1e-15)
