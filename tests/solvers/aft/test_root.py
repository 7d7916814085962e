import numpy as np
from numpy.testing import assert_allclose

from sklbias.solvers._aft.root import find_root
from tests.solvers.differences import by_point


def solve(function, start, **options):
    def equation(point):
        return function(point), lambda: by_point(function, point).T

    options = {"tol": 1e-10, "max_iter": 100} | options
    return find_root(equation, np.array(start), np.eye(len(start)), **options)


def test_passes_over_a_dip_that_is_not_a_root():
    # Newton's method cycles between 0 and 1 on this cubic, whose size has a minimum at 0.82.
    root = solve(lambda x: x**3 - 2 * x + 2, [1.0])
    assert root.converged
    assert_allclose(root.point, [-1.76929235], atol=1e-8)


def test_an_equation_that_is_no_gradient_from_a_rough_slope():
    slope = np.array([[0.2, 3.0], [-1.0, 2.0]])
    root = solve(lambda x: slope @ np.arctan(x - [4, -3]), [0.0, 0.0], rough=True)
    assert root.converged
    assert_allclose(root.point, [4, -3], atol=1e-8)


def test_a_flat_stretch_is_reported():
    root = solve(lambda x: np.array([x[0], max(x[1], 0) ** 3]), [1.0, -1.0])
    assert root.flat and not root.converged


def test_no_root_is_reported():
    root = solve(lambda x: 2 + np.tanh(x), [0.0], max_iter=30)
    assert not root.converged and root.n_iter == 30 and np.isfinite(root.point).all()
