"""The density ratio model with masses on the observed times."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
from scipy.special import softmax
from sklearn.exceptions import ConvergenceWarning

from sklbias._typing import Array
from sklbias._warnings import refitting, warn
from sklbias.cohort._cohort import Cohort
from sklbias.distributions._tilted import TiltedDistributions
from sklbias.estimators._methods._base import Method
from sklbias.numerics._ties import count_up_to
from sklbias.sampling._choice import RISK_SETS
from sklbias.solvers._density_ratio.composite import composite_covariance, fit_composite
from sklbias.solvers._density_ratio.conditional import Conditional
from sklbias.solvers._density_ratio.full import DensityRatioFit, fit_full
from sklbias.solvers._density_ratio.links import link_parts
from sklbias.solvers._density_ratio.problem import Problem, make_problem
from sklbias.solvers._density_ratio.variance import FullVariance
from sklbias.solvers._npmle.fit import fit_npmle

_COMPOSITE = ("pairwise", "triplewise")
_LARGE_COHORT = 50_000


class Tilted(Method):
    """The full likelihood."""

    def _problem(self, X: Array, cohort: Cohort) -> Problem:
        return make_problem(X, cohort, self.model.link, self.model.alpha)

    def _slopes(self, problem: Problem) -> Array:
        return problem.from_coef @ self.model.coef_.ravel()

    def _solve(self, problem: Problem, slopes: Array | None, **more: Any) -> DensityRatioFit:
        options = {"tol": self.model.tol, "max_iter": self.model.max_iter, "slopes": slopes, **more}
        if self.model.method == "full":
            fit = fit_full(problem, **options)
        elif self.model.method == "conditional":
            fit = Conditional(problem).fit(**options)
        else:
            fit = fit_composite(problem, self.model.method, **options)
        if trouble := _diagnose(fit, problem):
            warn(trouble, ConvergenceWarning)
        return fit

    def fit(self, X: Array, cohort: Cohort, start: Any) -> None:
        if any(part != "identity" for part in link_parts(self.model.link)):
            cohort.require_positive_times(
                f"link={self.model.link!r}", 'Use link="identity".', or_zero=True
            )
        problem = self._problem(X, cohort)
        if start is None and self.model.method == "full":
            start = self._fit_to_a_few(X, cohort)
        fit = self._solve(problem, None if start is None else type(self)(start)._slopes(problem))
        coef = (problem.to_coef @ fit.slopes).reshape(-1, X.shape[1])
        self.model.coef_ = coef if isinstance(self.model.link, tuple | list) else coef[0]
        self.model.log_likelihood_, self.model.n_iter_ = fit.log_likelihood, fit.n_iter
        self.model._trouble = _diagnose(fit, problem)
        _warn_of_unseen_tail(problem)

        # The baseline is kept at the centre of the covariates: at X = 0 it may have underflowed.
        self.model._center, self.model._log_masses = problem.design.center, fit.log_masses
        self.model._to_effects = problem.design.basis @ problem.as_matrix(fit.slopes)
        self.model._times, self.model._open_ended = problem.times, problem.open_ended
        self.model._link_values, self.model._link_origin = problem.link, problem.link_origin
        at_zero = softmax(
            fit.log_masses - problem.link @ (self.model._center @ self.model._to_effects)
        )
        n_times = len(self.model.unique_times_)
        self.model.probabilities_ = np.bincount(
            np.minimum(problem.support, n_times - 1), at_zero, n_times
        )

    def _fit_to_a_few(self, X: Array, cohort: Cohort) -> Any:
        """A start that saves half of the steps on a large cohort; None if there is none."""
        if len(cohort) >= _LARGE_COHORT and X.shape[1] <= 20:
            rows = np.arange(0, len(cohort), 23)
            with suppress(ValueError), refitting():
                few = self.model._unfitted_copy()
                few._method_name = self.model._method_name
                few._fit_rows(X[rows], cohort.take(rows), None)
                return few
        return None

    def distributions(self, X: Array) -> TiltedDistributions:
        kept = np.isfinite(self.model._log_masses)
        effects = (X - self.model._center) @ self.model._to_effects
        baseline = (
            self.model._times[kept],
            self.model._link_values[kept],
            self.model._log_masses[kept],
        )
        return TiltedDistributions(*baseline, self.model._open_ended, effects)

    def covariance(self, X: Array, cohort: Cohort) -> Array:
        self.require_estimate()
        problem = self._problem(X, cohort)
        slopes = self._slopes(problem)
        if self.model.method == "full":
            covariance = FullVariance(problem, slopes, self.model._log_masses).of_slopes()
        elif self.model.method == "conditional":
            covariance = Conditional(problem).covariance(slopes)
        else:
            covariance = composite_covariance(problem, self.model.method, slopes)
        return problem.to_coef @ covariance @ problem.to_coef.T

    def profile(self, X: Array, cohort: Cohort) -> Callable[[Array, Array], float] | None:
        if self.model.method in _COMPOSITE:
            return None
        self.require_estimate()
        problem = self._problem(X, cohort)
        estimate = self._slopes(problem)

        def profile(positions: Array, values: Array) -> float:
            if len(positions) == 0:
                return self.model.log_likelihood_
            slopes, free = problem.restrict(estimate, positions, values)
            return self._solve(problem, slopes, free=free).log_likelihood

        return profile

    def ratio_is_chi_squared(self, cohort: Cohort) -> bool:
        return self.model.method == "full" or bool(cohort.event.all())

    def survival_std_error(
        self, X: Array, cohort: Cohort, X_new: Array, times: Array, given: Array | None = None
    ) -> Array | None:
        if self.model.method != "full" or given is not None:
            return None
        self.require_estimate()
        problem = self._problem(X, cohort)
        variance = FullVariance(problem, self._slopes(problem), self.model._log_masses)
        cuts = count_up_to(
            self.model._times[:-1] if self.model._open_ended else self.model._times, times
        )
        rows, index = np.unique(X_new, axis=0, return_inverse=True)
        whitened = (rows - problem.design.center) @ problem.design.basis
        return np.sqrt([variance.of_survival(row, cuts) for row in whitened])[index.ravel()]

    def tilt_intercept(self, X: Array) -> Array:
        """``alpha(x)``, relative to ``X = 0``."""
        at_zero = self.distributions(np.zeros_like(X[:1])).log_normaliser()
        at_rows = self.distributions(X).log_normaliser()
        return at_zero - at_rows + X @ self.model._to_effects @ self.model._link_origin


class Papers(Tilted):
    """The conditional and composite likelihoods, from which the baseline cancels."""

    need = RISK_SETS


def _diagnose(fit: DensityRatioFit, problem: Problem) -> str:
    """Say why the fit is not an estimate; an empty string if it is one."""
    if not np.isfinite(fit.log_likelihood):
        raise ValueError(
            "The likelihood overflowed: the effects are too strong for this link. Set alpha > 0, "
            'or use a link with a shorter tail, such as "log".'
        )
    if fit.converged:
        return ""
    cause = (
        "The likelihood has no finite maximum: the covariates separate the times, or there are too "
        f"many of them ({problem.design.rank}) for {problem.cohort.event.sum():,} events."
        if fit.unbounded
        else f"The fit did not converge in {fit.n_iter} iterations. Raise max_iter; if that does "
        "not help, the covariates may separate the times."
    )
    mend = "Raise alpha, or scale X," if problem.alpha else "Set alpha > 0"
    return f"{cause} {mend} for a finite estimate."


def _warn_of_unseen_tail(problem: Problem) -> None:
    # With few events, a censored last row leaves much mass beyond it by chance.
    if problem.open_ended and problem.n_slopes and problem.cohort.event_counts.sum() >= 30:
        beyond = fit_npmle(problem.cohort).beyond
        if beyond >= 0.1:
            warn(
                f"About {beyond:.0%} of the population outlives the last time, "
                f"{problem.times[-1]:g}. The density ratio model depends on when those events "
                "happen, and takes them to follow at once, which inflates its coefficients. "
                "LBProportionalHazards and the rank AFT model need no such assumption."
            )
