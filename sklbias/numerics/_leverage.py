"""How much of a fit rests on one cluster of rows."""

import numpy as np

from sklbias._typing import Array
from sklbias.numerics._sums import sums_by


def cluster_leverage(influence: Array, covariance: Array, weight: Array, clusters: Array) -> Array:
    """For each row: its cluster's share of the information, in the direction that it moves the fit.

    A row's information is taken to be the outer product of its score, which is its ``influence``
    times the inverse of the ``covariance``.
    """
    totals = sums_by(clusters, influence * weight[:, None], int(clusters.max()) + 1)
    scores = totals @ np.linalg.pinv(covariance, hermitian=True)
    own = np.bincount(clusters, weight * np.sum(influence * scores[clusters], axis=1) ** 2)
    whole = np.sum(totals * scores, axis=1)
    return np.divide(own, whole, out=np.zeros(len(own)), where=whole > 0)[clusters]
