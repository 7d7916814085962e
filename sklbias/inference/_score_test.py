"""The chi-squared statistic of a score, for the tests that Cox's risk sets give."""

import numpy as np

from sklbias._typing import Array
from sklbias.inference._clusters import sandwich
from sklbias.solvers._cox.rows import CoxRows


class ScoreTest:
    """A score in whitened coordinates, with its ``information`` and any ``influence`` on it.

    Given the influence of each subject, the variance is their sandwich.
    """

    def __init__(
        self, rows: CoxRows, score: Array, information: Array, influence: Array | None
    ) -> None:
        self._score, self._information, self._variance = score, information, information
        self._negligible = 1e-11 * rows.event_weight.sum()
        if influence is not None:
            self._variance = sandwich(influence, rows.cohort.weight, rows.cohort.clusters)

    def along(self, directions: Array) -> tuple[float, int]:
        """The statistic for orthonormal directions, and how many of them the data can speak of."""
        curvature, axes = np.linalg.eigh(directions.T @ self._information @ directions)
        known = curvature > self._negligible
        if not known.any():
            return np.nan, 0
        basis = directions @ axes[:, known] / np.sqrt(curvature[known])
        spread, turn = np.linalg.eigh(basis.T @ self._variance @ basis)
        if spread[0] <= 1e-12 * spread[-1]:
            raise ValueError(
                f"There are too few clusters, or events, to estimate the variance of {len(spread)} "
                "comparisons at once. Merge groups or levels, or drop columns."
            )
        return float(np.sum((self._score @ basis @ turn) ** 2 / spread)), len(spread)
