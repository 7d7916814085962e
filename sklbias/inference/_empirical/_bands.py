"""The threshold for a deviance, and the one at which several intervals hold at once.

Each deviance tends to ``Z**2``, where the ``Z`` are standard normal with the correlations of the
estimates, so the largest tends to ``max(Z**2)`` (Hollander, McKeague and Yang 1997).
"""

import numpy as np
from scipy.special import chdtrc, chdtri, stdtr, stdtrit

from sklbias._typing import Array

_BLOCKS, _BLOCK_SIZE = 8, 2500


class Pointwise:
    """The law of one deviance: chi-squared on one degree of freedom."""

    def threshold(self, level: float) -> float:
        return float(chdtri(1, 1 - level))

    def pvalues(self, deviances: Array) -> Array:
        return chdtrc(1, deviances)


class Studentized(Pointwise):
    """The law of one deviance whose scale is itself estimated: the square of Student's t."""

    def __init__(self, degrees_of_freedom: float) -> None:
        self._degrees = max(degrees_of_freedom, 1.0)

    def threshold(self, level: float) -> float:
        return float(stdtrit(self._degrees, (1 - level) / 2) ** 2)

    def pvalues(self, deviances: Array) -> Array:
        return 2 * stdtr(self._degrees, -np.sqrt(deviances))


class Simultaneous(Pointwise):
    """The law of the largest deviance, by simulation, kept between its two exact bounds.

    Those are the law of one deviance and Šidák's law for independent ones. A quantity with no
    variance, such as survival before the first event, does not move the threshold.
    """

    def __init__(self, covariance: Array, rng: np.random.Generator) -> None:
        variance = np.diag(covariance)
        varies = variance > 1e-20 * variance.max()
        spread = np.sqrt(variance[varies])
        correlation = covariance[np.ix_(varies, varies)] / np.outer(spread, spread)
        # The symmetric root, unlike the eigenvectors, moves little when rounding moves the matrix.
        values, axes = np.linalg.eigh(correlation)
        root = axes * np.sqrt(np.where(values > 1e-9, values, 0)) @ axes.T
        largest = [
            np.abs(root @ rng.standard_normal((len(root), _BLOCK_SIZE))).max(axis=0, initial=0)
            for _ in range(_BLOCKS)
        ]
        self._draws, self._count = np.sort(np.concatenate(largest)) ** 2, max(len(root), 1)

    def threshold(self, level: float) -> float:
        independent = super().threshold(level ** (1 / self._count))
        if level > self._last_level:
            return independent
        simulated = np.quantile(self._draws, level)
        return float(np.clip(simulated, super().threshold(level), independent))

    def pvalues(self, deviances: Array) -> Array:
        single = super().pvalues(deviances)
        independent = -np.expm1(self._count * np.log1p(-np.minimum(single, 1 - 1e-16)))
        below = np.searchsorted(self._draws, deviances) / len(self._draws)
        return np.maximum(np.minimum(1 - np.minimum(below, self._last_level), independent), single)

    @property
    def _last_level(self) -> float:
        """Past this level too few draws remain to tell, and the bound for independence is used."""
        return 1 - 10 / len(self._draws)
