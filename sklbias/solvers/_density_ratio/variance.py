"""Variances under the full likelihood, from products with its information matrix."""

import numpy as np

from sklbias._typing import Array
from sklbias.solvers._density_ratio.full import point_at
from sklbias.solvers._density_ratio.information import Information
from sklbias.solvers._density_ratio.likelihood import Likelihood
from sklbias.solvers._density_ratio.problem import Problem

# The error of a variance is of the order of the square of this.
_ACCURACY = 3e-4


class FullVariance:
    """The inverse information at a maximum, in the slopes and the positive masses."""

    def __init__(self, problem: Problem, slopes: Array, log_masses: Array) -> None:
        self._problem, self._slopes, self._log_masses = problem, slopes, log_masses
        self._point = point_at(Likelihood(problem), slopes, log_masses)
        self._information = Information(self._point)
        self._n_subjects = problem.cohort.weight.sum()

    def _solve(self, gradient: Array) -> tuple[Array, Array]:
        solution, residual, solved = self._information.solve(gradient, _ACCURACY)
        if not solved:
            raise ValueError(
                "The information matrix is singular, so there are no standard errors: the fit is "
                "not at a maximum, or some coefficient has no finite estimate."
            )
        return solution, residual

    def of_slopes(self) -> Array:
        """The inverse of the profile information."""
        n_masses, n_slopes = len(self._log_masses), len(self._slopes)
        covariance = np.zeros((n_slopes, n_slopes))
        residuals = np.empty((n_slopes, n_masses + n_slopes))
        for k in range(n_slopes):
            gradient = np.zeros(n_masses + n_slopes)
            gradient[n_masses + k] = 1
            solution, residuals[k] = self._solve(gradient)
            # Correcting the earlier solutions by their residuals makes every error second order.
            corrected = covariance[:k, k] + residuals[:k] @ solution
            covariance[k] = solution[n_masses:]
            covariance[k, :k] = covariance[:k, k] = corrected
        return covariance / self._n_subjects

    def of_survival(self, covariates: Array, cuts: Array) -> Array:
        """The variance of the mass from each cut on, for one row of whitened covariates."""
        problem = self._problem
        exponent = self._point.tilt.log_scale + problem.link @ (
            covariates @ problem.as_matrix(self._slopes)
        )
        tilted = np.exp(exponent - exponent.max())
        tilted /= tilted @ self._point.masses
        distinct, index = np.unique(cuts, return_inverse=True)
        variances = np.zeros(len(distinct))
        for k, cut in enumerate(distinct):
            later = np.arange(len(tilted)) >= cut
            survival = tilted[later] @ self._point.masses[later]
            if 1e-12 < survival < 1 - 1e-12:
                by_mass = tilted * (later - survival)
                by_slope = np.outer((by_mass * self._point.masses) @ problem.link, covariates)
                gradient = np.r_[by_mass, by_slope.ravel()]
                variances[k] = gradient @ self._solve(gradient)[0]
        return variances[index] / self._n_subjects
