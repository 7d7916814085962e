"""Variances under the full likelihood, from products with its information matrix."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy import sparse

from sklbias._typing import Array
from sklbias.numerics._ties import count_up_to
from sklbias.solvers._density_ratio.information import FullInformation
from sklbias.solvers._density_ratio.point import Point
from sklbias.solvers._density_ratio.problem import Support

# The error of a variance is of the order of the square of this, and that of an influence of this.
_ACCURACY = 3e-4
# Closer together at the ends, where few are at risk.
_LEVELS = np.array([0.002, 0.01, 0.03, 0.08, 0.2, 0.35, 0.5, 0.65, 0.8, 0.92, 0.98])
_MOST_NUMBERS = 2**27
_MOST_DIRECTIONS = 2000


class FullVariance:
    """The inverse information at a maximum, in the positive masses, the coefficients and ``h``."""

    def __init__(self, point: Point) -> None:
        self.point, self.problem, self._beta = point, point.likelihood.problem, point.tilt.beta
        self._information, self._n_subjects = (
            FullInformation(point),
            self.problem.cohort.weight.sum(),
        )

    def _solve(self, gradient: Array, accuracy: float = _ACCURACY) -> tuple[Array, Array]:
        solution, residual, solved = self._information.solve(gradient, accuracy)
        if not solved:
            raise ValueError(
                "The information matrix is singular, so there are no standard errors: the fit is "
                "not at a maximum, or some coefficient has no finite estimate."
            )
        return solution, residual

    def _unit(self, k: int) -> Array:
        """The gradient of the kth parameter after the masses."""
        gradient = np.zeros(len(self.point.gradient))
        gradient[len(self.point.masses) + k] = 1
        return gradient

    def of_beta(self) -> Array:
        """The inverse of the profile information."""
        covariance = np.zeros((len(self._beta),) * 2)
        residuals = np.empty((len(self._beta), len(self.point.gradient)))
        for k in range(len(self._beta)):
            solution, residuals[k] = self._solve(self._unit(k))
            # Correcting the earlier solutions by their residuals makes every error second order.
            corrected = covariance[:k, k] + residuals[:k] @ solution
            covariance[k] = self.point.parts(solution)[1]
            covariance[k, :k] = covariance[:k, k] = corrected
        return covariance / self._n_subjects

    def response(self, k: int) -> Array:
        """The direction whose score is the influence on the kth parameter after the masses."""
        return self._solve(self._unit(k), _ACCURACY / 100)[0]

    def influence(self) -> Array:
        """How one subject of each row moves the coefficients."""
        scores = [self.point.row_scores(self.response(k)) for k in range(len(self._beta))]
        return np.reshape(scores, (-1, len(self.problem.cohort))).T / self._n_subjects

    def of_survival(
        self, points: slice, covariates: Array, cuts: Array, start: int = 0
    ) -> tuple[Array, Array]:
        """The share from each cut on of the mass from ``start`` on, and its variance.

        That is for one row of whitened covariates, in the stratum that has ``points``.
        """
        problem, points = self.problem, slice(points.start + start, points.stop)
        link, masses = problem.link[points], self.point.masses[points]
        if len(masses) == 0:
            return np.ones(len(cuts)), np.zeros(len(cuts))
        effect = covariates @ problem.as_matrix(self._beta)
        exponent = self.point.tilt.log_scale[points] + link @ effect
        tilted = np.exp(exponent - exponent.max())
        tilted /= tilted @ masses
        distinct, index = np.unique(cuts - start, return_inverse=True)
        shares, variances = np.zeros((2, len(distinct)))
        for k, cut in enumerate(distinct):
            later = np.arange(len(tilted)) >= cut
            shares[k] = tilted[later] @ masses[later]
            if 1e-12 < shares[k] < 1 - 1e-12:
                gradient = np.zeros(len(self.point.gradient))
                by_mass, by_beta, _ = self.point.parts(gradient)
                by_mass[points] = tilted * (later - shares[k])
                by_beta[:] = np.outer((by_mass[points] * masses) @ link, covariates).ravel()
                variances[k] = gradient @ self._solve(gradient)[0]
        return shares[index], variances[index] / self._n_subjects


@dataclass(frozen=True)
class Sieve:
    """The log masses, ``beta`` and parameters of ``h`` move by ``directions @ step``.

    A curve's influence function is the score in one direction of the log masses, which is smooth
    but for a jump at the curve's time. Functions that are linear between such times, and between
    some quantiles, follow it closely. The exact directions of ``beta`` and of ``h`` are added.
    """

    directions: sparse.csc_array
    influence: Array
    covariance: Array


def make_sieve(variance: FullVariance, times: Array) -> Sieve | None:
    """Linearise the fit, for curves at ``times``; None if that would take too much memory."""
    problem, point, n_masses = variance.problem, variance.point, len(variance.point.masses)
    pieces = sparse.block_diag(
        [_pieces(each, point.masses[each.points], times) for each in problem.strata], format="csc"
    )
    size, n_parameters = len(point.gradient), len(point.gradient) - n_masses
    count = pieces.shape[1] + n_parameters
    if count > _MOST_DIRECTIONS or count * len(problem.cohort) > _MOST_NUMBERS:
        return None
    pieces.resize(size, pieces.shape[1])
    # The point's masses are 0 or 1, so a change in them is a change in their log.
    responses = np.reshape([variance.response(k) for k in range(n_parameters)], (-1, size)).T
    responses[:n_masses] *= point.masses[:, None]
    responses /= np.abs(responses[n_masses:]).max(axis=0, initial=0)
    directions = sparse.csc_array(sparse.hstack([responses, pieces]))

    information, scores = np.empty((count, count)), np.empty((count, len(problem.cohort)))
    transposed = directions.T
    for k, (first, last) in enumerate(pairwise(directions.indptr)):
        direction = np.zeros(size)
        direction[directions.indices[first:last]] = directions.data[first:last]
        information[k] = transposed @ point.information_times(direction)
        scores[k] = point.row_scores(direction)
    covariance = _pseudo_inverse(information) / problem.cohort.weight.sum()
    return Sieve(directions, scores.T @ covariance, covariance)


def _pieces(stratum: Support, masses: Array, times: Array) -> sparse.csc_array:
    """A level and a trend for each stretch of a stratum's positive masses."""
    kept = np.flatnonzero(masses > 0)
    own = stratum.times[kept]
    reachable = own[:-1] if stratum.open_ended else own
    cuts = np.r_[count_up_to(reachable, times), np.round(_LEVELS * len(kept))]
    cuts = np.union1d(cuts, np.searchsorted(kept, stratum.runs)).astype(np.intp)
    piece = np.repeat(np.arange(len(cuts) - 1), np.diff(cuts))
    low, high = own[cuts[:-1]][piece], own[cuts[1:] - 1][piece]
    trend = (2 * own - low - high) / np.where(high > low, high - low, np.inf)
    places = np.tile(kept, 2), np.r_[2 * piece, 2 * piece + 1]
    matrix = sparse.csc_array((np.r_[np.ones(len(kept)), trend], places))
    return matrix[:, np.flatnonzero(abs(matrix).sum(axis=0))]


def _pseudo_inverse(information: Array) -> Array:
    """Leave out what changes no curve, such as the scale of the masses."""
    diagonal = np.diag(information)
    scale = np.sqrt(np.where(diagonal > 1e-13 * diagonal.max(), diagonal, np.inf))
    curvature, axes = np.linalg.eigh((information + information.T) / 2 / scale / scale[:, None])
    kept = curvature > 1e-7
    axes = axes[:, kept] / scale[:, None]
    return axes / curvature[kept] @ axes.T
