"""Variances under the full likelihood, from products with its information matrix."""

from functools import cached_property

import numpy as np

from sklbias._typing import Array
from sklbias.solvers._density_ratio.information import FullInformation
from sklbias.solvers._density_ratio.likelihood import FullLikelihood
from sklbias.solvers._density_ratio.point import Point
from sklbias.solvers._density_ratio.problem import Problem

# The error of a variance is of the order of the square of this, and that of an influence of this.
_ACCURACY = 3e-4


class FullVariance:
    """The inverse information at a maximum, in the positive masses, the coefficients and ``h``."""

    def __init__(self, problem: Problem, beta: Array, log_masses: Array) -> None:
        self._problem, self._beta = problem, beta
        self.point = Point.at(FullLikelihood(problem), beta, log_masses)
        self._n_subjects = problem.cohort.weight.sum()

    @cached_property
    def _information(self) -> FullInformation:
        return FullInformation(self.point)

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
        influence = np.empty((len(self._problem.cohort), len(self._beta)))
        for k, column in enumerate(influence.T):
            column[:] = self.point.row_scores(self.response(k))
        return influence / self._n_subjects

    def of_survival(
        self, points: slice, covariates: Array, cuts: Array, start: int = 0
    ) -> tuple[Array, Array]:
        """The share from each cut on of the mass from ``start`` on, and its variance.

        That is for one row of whitened covariates, in the stratum that has ``points``.
        """
        problem, points = self._problem, slice(points.start + start, points.stop)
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
