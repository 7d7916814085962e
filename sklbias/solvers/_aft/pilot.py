"""A rough first fit of ``log T = x @ coef + error``, in whose units the AFT solvers work."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sklbias._typing import Array
from sklbias.cohort._cohort import Cohort
from sklbias.numerics._design import Design, row_blocks

# Log times closer than this are the same: far above their rounding error, in any unit.
_RESOLUTION = 1e-9
_BANDWIDTH = 0.3


@dataclass(frozen=True, eq=False)
class Pilot:
    """Least squares on the events, with no correction for the sampling.

    A solver looks for a ``point``, at which the residuals are ``residual - design.matrix @ point``.
    Neither depends on the unit of time or on the units and origins of the covariates.

    Attributes
    ----------
    fitted, residual
        The log times are ``fitted + spread * residual``.
    spanned
        Whether the covariates vary among the events in every way that they vary at all.
    exact
        Whether every residual is zero, which leaves nothing to solve.
    """

    design: Design
    cohort: Cohort
    slopes: Array
    intercept: float
    spread: float
    fitted: Array
    residual: Array
    spanned: bool
    exact: bool

    def standardize(self, times: Array, rows: Array | slice = slice(None)) -> Array:
        """The residuals of other times, with ``rows`` on the last axis; 0 gives minus infinity."""
        with np.errstate(divide="ignore"):
            residuals = np.log(times)
        residuals -= self.fitted[rows]
        residuals /= self.spread
        return residuals

    def coef(self, point: Array) -> Array:
        """The coefficients in the user's units."""
        return self.design.basis @ (self.slopes + self.spread * point)

    def point(self, coef: Array | None) -> Array:
        """The inverse of :meth:`coef`; None stands for this fit."""
        if coef is None:
            return np.zeros(self.design.rank)
        return (self.design.reduce(coef) - self.slopes) / self.spread

    @cached_property
    def bandwidth(self) -> float:
        """How far to smooth the residuals: a fraction of their own standard error."""
        return max(_BANDWIDTH * self._uncertainty, self._coarseness)

    @property
    def wide_bandwidth(self) -> float:
        """The bandwidth for the Jacobian of an equation, which is noisier than its root."""
        return max(3 * _BANDWIDTH * self._uncertainty, self._coarseness)

    @cached_property
    def _n_distinct(self) -> int:
        """A sample size that is the same for weights as for repeated rows."""
        return 1 + int(np.sum(np.diff(np.sort(self.residual)) * self.spread > _RESOLUTION))

    @property
    def _uncertainty(self) -> float:
        return float(np.sqrt(max(self.design.rank, 1) / self._n_distinct))

    @property
    def _coarseness(self) -> float:
        """The smoothing that blurs the steps of a clock on which different rows often tie.

        Their ranks all swap together as a coefficient passes 0, a jump that would trap the root.
        """
        times = self.cohort.unique_times
        if len(times) < 2 or self._n_distinct < 1.2 * len(times):
            return 0.0
        gap = np.average(np.log(np.gradient(np.log(times))), weights=self.cohort.event_counts)
        return min(0.4 * float(np.exp(gap)) / self.spread, 1.0)


def fit_pilot(design: Design, cohort: Cohort, *, all_rows: bool = False) -> Pilot:
    """Fit the finite log times of the events or else of ``all_rows``."""
    response = np.log(cohort.time)
    weight = cohort.weight * (cohort.event | all_rows)
    intercept, slopes, rank = weighted_least_squares(design.matrix, response, weight)
    fitted = intercept + design.matrix @ slopes
    residual = response - fitted
    spread = np.sqrt(np.average(residual**2, weights=weight))
    if spread <= _RESOLUTION:
        spread = np.sqrt(np.average(residual**2, weights=cohort.weight))
    exact = bool(spread <= _RESOLUTION)
    spread = 1.0 if exact else float(spread)
    spanned = rank == design.rank
    return Pilot(
        design, cohort, slopes, intercept, spread, fitted, residual / spread, spanned, exact
    )


def weighted_least_squares(
    matrix: Array, response: Array, weight: Array
) -> tuple[float, Array, int]:
    """Return the intercept, the slopes of least norm and the rank, for whitened covariates."""
    share = weight / weight.sum()
    center, level = share @ matrix, share @ response
    covariance, crossed = np.zeros((len(center), len(center))), np.zeros(len(center))
    for block in row_blocks(*matrix.shape):
        centered = matrix[block] - center
        weighted = centered * share[block, None]
        covariance += weighted.T @ centered
        crossed += (response[block] - level) @ weighted
    variance, axes = np.linalg.eigh(covariance)
    keep = variance > 1e-12
    slopes = axes[:, keep] @ (crossed @ axes[:, keep] / variance[keep])
    return float(level - center @ slopes), slopes, int(keep.sum())


def leverage(matrix: Array, weight: Array, emphasis: Array | float) -> Array:
    """The hat value, below 1, of one subject of each row in a fit weighted by ``emphasis``."""
    each = emphasis / np.sum(weight * emphasis)
    centered = matrix - (weight * each) @ matrix
    inverse = np.linalg.pinv((centered.T * (weight * each)) @ centered, hermitian=True)
    distance = np.einsum("ij,ij->i", centered @ inverse, centered)
    return np.minimum(np.minimum(weight, 1) * each * (1 + distance), 0.99)
