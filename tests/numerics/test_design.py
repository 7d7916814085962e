import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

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


@pytest.mark.parametrize("container", [np.asarray, sparse.csr_array])
def test_within_strata_of_sparse_or_dense_columns(container):
    rows = np.arange(3000)
    strata, weight = rows % 7, RNG.uniform(0.5, 2, 3000)
    X = np.c_[np.eye(40)[rows % 40], 0.1 * strata, 0.3 * (strata == 2), 1e9 + RNG.normal(size=3000)]
    design = whiten(container(X), weight, strata)
    assert design.rank == 40
    assert_array_equal(np.flatnonzero(design.identified), [42])
    assert_allclose(design.matrix.T * weight @ design.matrix / weight.sum(), np.eye(40), atol=1e-5)
    assert_allclose(weight * (strata == 3) @ design.matrix / weight.sum(), 0, atol=1e-5)


@pytest.mark.parametrize("container", [np.asarray, sparse.csr_array])
def test_a_sum_rounded_to_single_precision_is_still_redundant(container):
    parts = 100 + RNG.normal(size=(50, 2))
    X = np.c_[parts, parts.sum(axis=1)].astype(np.float32).astype(float)
    assert whiten(container(X), WEIGHT).rank == 2
