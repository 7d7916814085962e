import numpy as np
from numpy.testing import assert_allclose

from sklbias.numerics._leverage import cluster_leverage


def test_unit_residuals_give_the_hat_matrix_and_copies_share_it():
    X = np.random.default_rng(0).normal(size=(20, 3))
    covariance = np.linalg.inv(X.T @ X)
    hat, own, twice = np.diag(X @ covariance @ X.T), np.arange(20), np.repeat(np.arange(20), 2)
    assert_allclose(cluster_leverage(X @ covariance, covariance, np.ones(20), own), hat)
    covariance /= 2 * 50
    found = cluster_leverage(X[twice] @ covariance, covariance, np.full(40, 50.0), twice)
    assert_allclose(found, hat[twice])
