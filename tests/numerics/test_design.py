import numpy as np
from numpy.testing import assert_allclose, assert_array_equal

from sklbias.numerics._design import whiten

RNG = np.random.default_rng(0)
WEIGHT = RNG.uniform(0.5, 2, 50)


def test_columns_of_any_scale_become_orthonormal():
    year = RNG.uniform(1990, 2020, 50)
    design = whiten(np.c_[year, year**2, year**3, 1e-9 * RNG.normal(size=50)], WEIGHT)
    covariance = np.cov(design.matrix.T, aweights=WEIGHT, bias=True)
    assert_allclose(covariance, np.eye(4), atol=1e-7)
    assert design.identified.all()


def test_redundant_columns_get_the_least_norm_solution():
    levels = np.eye(3)[RNG.integers(3, size=50)] * [1, 2, 5]
    X = np.c_[levels, np.full(50, 0.1), RNG.normal(size=50)]
    design = whiten(X, WEIGHT)
    assert design.rank == 3
    assert_array_equal(design.identified, [False, False, False, False, True])
    assert_allclose(
        design.basis, np.linalg.pinv(X - design.center, 1e-10) @ design.matrix, atol=1e-9
    )
