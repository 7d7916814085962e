import numpy as np
import pytest
from scipy.special import expit

from sklbias.numerics._newton import maximise


def logistic(share):
    def derivatives(point):
        chance = expit(point)
        value = share * point[0] - np.logaddexp(0, point[0])
        return value, share - chance, np.diag(chance * (1 - chance))

    return derivatives


def test_finds_the_maximum_from_a_start_where_plain_newton_diverges():
    found = maximise(logistic(0.2), np.array([8.0]), tol=1e-10, max_iter=50)
    assert found.converged
    assert found.point[0] == pytest.approx(np.log(0.25))


def test_reports_a_supremum_at_infinity():
    found = maximise(logistic(1.0), np.zeros(1), tol=1e-8, max_iter=100)
    assert found.unbounded
    assert not found.converged
