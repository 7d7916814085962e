"""The full likelihood of the density ratio model with masses on the observed times."""

import numpy as np

from sklbias._typing import Array
from sklbias.cohort._cohort import Cohort
from sklbias.distributions._base import Distributions
from sklbias.fits._fit import Linearisation
from sklbias.fits._settings import Settings
from sklbias.numerics._ties import count_up_to
from sklbias.sampling._base import Sampling
from sklbias.solvers._density_ratio.full import DiscreteSolution, fit_full
from sklbias.solvers._density_ratio.likelihood import FullLikelihood, Lengths
from sklbias.solvers._density_ratio.method import DiscreteRatio
from sklbias.solvers._density_ratio.point import Point
from sklbias.solvers._density_ratio.problem import Problem
from sklbias.solvers._density_ratio.variance import FullVariance, make_sieve


class Tilted(DiscreteRatio):
    """It takes every sampling, and fits any parameters of the rate of onsets."""

    @staticmethod
    def _maximise(
        problem: Problem, beta: Array | None, settings: Settings, free: Array | None = None
    ) -> DiscreteSolution:
        return fit_full(problem, settings.tol, settings.max_iter, beta, free)

    def point(self, X: Array, cohort: Cohort) -> Point:
        """The likelihood of the training rows, at the estimate."""
        problem = self._problem(X, cohort)
        beta, lengths = self.beta_in(problem), Lengths(self.sampling, problem.times)
        log_masses = self.log_masses - problem.offset_tilt(beta)
        return Point.at(FullLikelihood(problem), beta, log_masses, lengths)

    def _variance(self, X: Array, cohort: Cohort) -> tuple[Problem, FullVariance]:
        variance = FullVariance(self.point(X, cohort))
        return variance.problem, variance

    def covariance(self, X: Array, cohort: Cohort) -> Array:
        problem, variance = self._variance(X, cohort)
        return problem.to_coef @ variance.of_beta() @ problem.to_coef.T

    def influence(self, X: Array, cohort: Cohort) -> Array:
        problem, variance = self._variance(X, cohort)
        return variance.influence() @ problem.to_coef.T

    def linearise(self, X: Array, cohort: Cohort, times: Array) -> Linearisation | None:
        problem, variance = self._variance(X, cohort)
        if (sieve := make_sieve(variance, times)) is None:
            return None

        def distributions(step: Array, rows: Array) -> Distributions:
            masses, beta, _ = variance.point.parts(sieve.directions @ step)
            log_masses = self.log_masses + masses + problem.offset_tilt(beta)
            moved = problem.design.basis @ problem.as_matrix(beta)
            return self._curves(rows, log_masses, self.to_effects + moved)

        def sampling(step: Array) -> Sampling:
            rates = variance.point.parts(sieve.directions @ step)[2]
            return self.sampling.at(self.sampling.parameters + rates)

        n_masses = len(problem.times)
        coef = problem.to_coef @ sieve.directions[n_masses : n_masses + problem.n_beta].toarray()
        return Linearisation(sieve.influence, sieve.covariance, coef, distributions, sampling)

    def survival_std_error(
        self, X: Array, cohort: Cohort, X_new: Array, times: Array, given: Array | None = None
    ) -> Array:
        problem, variance = self._variance(X, cohort)
        strata = {stratum.code: stratum for stratum in problem.strata}
        given = np.full(len(X_new), -np.inf) if given is None else given
        cases, index = np.unique(np.c_[X_new, given], axis=0, return_inverse=True)
        features, codes = self.split(cases[:, :-1])
        variances = np.empty((len(cases), len(times)))
        for k, row in enumerate(features):
            code = 0 if codes is None else int(codes[k])
            points, beyond = self._points(code), self.beyond[code]
            own = problem.times[points]
            cuts = count_up_to(own, np.r_[times, cases[k, -1]])
            has_ended = cuts == len(own)
            cuts = np.minimum(cuts, len(own) - 1) if beyond else cuts
            aligned = row - problem.design.center[list(strata).index(code)]
            shares, variances[k] = variance.of_survival(
                points, aligned @ problem.design.basis, cuts[:-1], cuts[-1]
            )
            if 0 < beyond < 1 and not has_ended[-1]:
                # The last mass is split as the rows at the last time are, which is binomial.
                last = strata[code].cohort
                split = beyond * (1 - beyond) / (last.event_counts[-1] + last.censored_counts[-1])
                at_end = beyond**2 * variances[k] + split * shares**2
                variances[k] = np.where(has_ended[:-1], at_end, variances[k])
        return np.sqrt(variances)[index.ravel()]
