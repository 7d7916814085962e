"""Maximum likelihood for lognormal and Weibull times."""

from dataclasses import dataclass

import numpy as np

from sklbias._typing import Array
from sklbias.cohort._cohort import Cohort
from sklbias.distributions._error_laws import ErrorLaw
from sklbias.numerics._design import Design, whiten
from sklbias.numerics._newton import Maximum, maximize
from sklbias.solvers._aft.likelihood import Estimates, Likelihood
from sklbias.solvers._aft.pilot import fit_pilot

# The scale reported for an exact fit, whose likelihood grows without end as the scale shrinks.
_LEAST_SCALE = 1e-6
# A row's exact curvature can be negative, and is raised to this share of the mean size.
_LEAST_CURVATURE = 0.05


@dataclass(frozen=True)
class ParametricFit:
    """A likelihood, and where the search for its maximum ended."""

    likelihood: Likelihood
    search: Maximum

    @property
    def estimates(self) -> Estimates:
        return self.likelihood.estimates(self.search.point)

    @property
    def _total(self) -> float:
        return float(self.likelihood.pilot.cohort.weight.sum())

    @property
    def log_likelihood(self) -> float:
        """The whole sum over the rows, with every ``log h(A)``."""
        return float(self._total * (self.search.value + self.likelihood.constant))

    def covariance(self) -> Array:
        """Of the likelihood's unknowns."""
        return np.linalg.pinv(self._total * self.search.information, hermitian=True)


def make_likelihood(
    design: Design, cohort: Cohort, law: ErrorLaw, offset: Array | float = 0.0
) -> Likelihood:
    """Where entry is modelled a censored time tells much, and there may be no events at all."""
    return Likelihood(fit_pilot(design, cohort, offset, all_rows=cohort.sampling.favours_long), law)


def fit_parametric(
    likelihood: Likelihood, start: Estimates | None = None, *, tol: float, max_iter: int
) -> ParametricFit:
    """Maximise the likelihood. The rate of onsets of a ``start`` must be the cohort's own kind."""
    pilot = likelihood.pilot
    sampling, zeros = pilot.cohort.sampling, np.zeros(1 + pilot.design.rank)
    if pilot.exact:
        point = np.r_[zeros, 1 / _LEAST_SCALE, sampling.parameters]
        value, _, information = likelihood(point)
        return ParametricFit(likelihood, Maximum(point, value, information, 1, False, True))
    # A wide first guess keeps an outlier's exp(z) from swamping the other rows.
    wide = np.r_[zeros, 4 / max(pilot.residual.max(), 4), sampling.parameters]
    inexact = sampling.favours_long and not sampling.onsets.is_steady
    for first in [wide] if start is None else [likelihood.point(*start), wide]:
        with np.errstate(all="ignore"):
            search = maximize(likelihood, first, tol=tol, max_iter=max_iter, inexact=inexact)
        if np.isfinite(search.value):
            break
    return ParametricFit(likelihood, search)


class ParametricProfile:
    """The loss as a function of a score that shifts each row's ``log T``, for a penalty to weigh.

    The location, the scale and any rate of onsets are refitted at each call, from ``fit``, the
    last good one. A call returns the weighted negative log-likelihood, which is infinite at a wild
    score, with its gradient and a positive curvature.
    """

    def __init__(self, law: ErrorLaw, cohort: Cohort) -> None:
        self._law, self._cohort = law, cohort
        self._design = whiten(np.empty((len(cohort), 0)), cohort.weight)
        self.fit = self._refit(0.0, None)

    def _refit(self, score: Array | float, start: Estimates | None) -> ParametricFit:
        likelihood = make_likelihood(self._design, self._cohort, self._law, score)
        return fit_parametric(likelihood, start, tol=1e-8, max_iter=100)

    def __call__(self, score: Array) -> tuple[float, Array, Array]:
        refused, weight = (np.inf, np.zeros(len(score)), np.zeros(len(score))), self._cohort.weight
        if not np.abs(score).max() < 1e4:
            return refused
        with np.errstate(all="ignore"):
            # The last fit is a poor start if the scores have moved by many times its scale.
            moved = np.abs(score - self._score).max() / self.fit.estimates.scale
            near = self.fit.search.converged and moved < 20
            fit = self._refit(score, self.fit.estimates if near else None)
            slope, bend = fit.likelihood.in_location(fit.search.point)
        if not np.isfinite(fit.log_likelihood + slope.sum() + bend.sum()):
            return refused
        if fit.search.converged or not self.fit.search.converged:
            self.fit = fit
        least = _LEAST_CURVATURE * np.average(np.abs(bend), weights=weight)
        return -fit.log_likelihood, -slope * weight, np.maximum(-bend, least) * weight

    @property
    def _score(self) -> Array:
        pilot = self.fit.likelihood.pilot
        return pilot.fitted - pilot.intercept
