"""The density ratio regression estimator."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
from scipy.special import softmax
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.validation import check_is_fitted

from sklbias._checks import check_choice, check_number
from sklbias._typing import Array
from sklbias._warnings import refitting, warn
from sklbias.cohort._cohort import Cohort
from sklbias.distributions._tilted import TiltedDistributions
from sklbias.estimators._regressor import SurvivalRegressor
from sklbias.numerics._ties import count_up_to
from sklbias.solvers._density_ratio.composite import composite_covariance, fit_composite
from sklbias.solvers._density_ratio.conditional import Conditional
from sklbias.solvers._density_ratio.full import DensityRatioFit, fit_full
from sklbias.solvers._density_ratio.links import link_parts
from sklbias.solvers._density_ratio.problem import Problem, make_problem
from sklbias.solvers._density_ratio.variance import FullVariance
from sklbias.solvers._npmle.fit import fit_npmle

_COMPOSITE = ("pairwise", "triplewise")
_LARGE_COHORT = 50_000


class DensityRatioRegressor(SurvivalRegressor):
    """Regression in which covariates tilt an unspecified distribution of times.

    The population density is ``p(t | x) = p0(t) * exp(alpha(x) + link(t) * x @ coef_)``. With an
    increasing link, a positive coefficient means longer times. Group indicators give the two-arm
    and k-arm models of Shen, Ning and Qin (2012); uncensored data give the regression of Diao,
    Ning and Qin (2012).

    Without length bias, mass beyond the end of follow-up is given the link of the last time. That
    inflates the coefficients if much of the population outlives the study, and ``fit`` then warns.

    Parameters
    ----------
    link : {"identity", "log", "sqrt"}, float, callable or tuple of these, default="identity"
        The function of time. A number is a Box-Cox power. A callable takes an array of times. A
        tuple gives every covariate one coefficient on each link.
    method : {"full", "conditional", "pairwise", "triplewise"}, default="full"
        The likelihood. ``"full"`` is the most precise, and covers any data. ``"conditional"``
        compares arms (the distinct rows of ``X``) by their event times. The last two need
        uncensored data, of at most 20,000 and 1,000 rows.
    sampling : {"length-biased", "left-truncated", "unbiased"}, default="length-biased"
        How subjects came into the cohort.
    alpha : float, default=0.0
        The ridge penalty: ``alpha / 2`` times the sum of the squared coefficients is taken from
        the log-likelihood. Each link is scaled to unit variance for this, so the unit of time does
        not matter; the units of ``X`` do.
    tol : float, default=1e-8
        Stop when the gradient for one subject, in the metric of the information, is this small.
    max_iter : int, default=200
        The most Newton steps to take.

    Attributes
    ----------
    coef_ : ndarray of shape (n_features,), or (n_links, n_features) for a tuple
        In the units of ``X`` and of the link. If ``X`` is rank deficient, those of least norm.
    unique_times_ : ndarray of shape (n_times,)
        The distinct times, of events and censoring alike.
    probabilities_ : ndarray of shape (n_times,)
        The population masses on them at ``X = 0``; the last includes any mass left beyond it.
    log_likelihood_ : float
        The full log-likelihood at the estimate, without the penalty; the conditional one if that
        is the method.
    n_iter_ : int

    Examples
    --------
    >>> from sklbias import DensityRatioRegressor
    >>> from sklbias.datasets import load_channing_house
    >>> X, y = load_channing_house()
    >>> model = DensityRatioRegressor(link="log").fit(X[["sex"]] == "Male", y)
    >>> model.coef_.round(3)
    array([-0.261])
    """

    def __init__(
        self,
        link: Any = "identity",
        method: str = "full",
        sampling: str = "length-biased",
        alpha: float = 0.0,
        *,
        tol: float = 1e-8,
        max_iter: int = 200,
    ) -> None:
        self.link = link
        self.method = method
        self.sampling = sampling
        self.alpha = alpha
        self.tol = tol
        self.max_iter = max_iter

    def tilt_intercept(self, X: Any) -> Array:
        """Return ``alpha(x)``, the constant that makes each row's tilted masses sum to 1.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_features)

        Returns
        -------
        ndarray of shape (n_samples,)
            The papers' ``alpha_u``, which is 0 at ``X = 0``.
        """
        check_is_fitted(self)
        X = self._check_X(X, reset=False)
        at_zero = self._distributions(np.zeros_like(X[:1])).log_normaliser()
        at_rows = self._distributions(X).log_normaliser()
        return at_zero - at_rows + X @ self._to_effects @ self._link_origin

    def _check_parameters(self) -> None:
        super()._check_parameters()
        link_parts(self.link)
        check_choice("method", self.method, ("full", "conditional", *_COMPOSITE))
        check_number("alpha", self.alpha, at_least=0)

    def _problem(self, X: Array, cohort: Cohort) -> Problem:
        return make_problem(X, cohort, self.link, self.alpha)

    def _slopes(self, problem: Problem) -> Array:
        return problem.from_coef @ self.coef_.ravel()

    def _solve(self, problem: Problem, slopes: Array | None, **more: Any) -> DensityRatioFit:
        options = {"tol": self.tol, "max_iter": self.max_iter, "slopes": slopes, **more}
        if self.method == "full":
            fit = fit_full(problem, **options)
        elif self.method == "conditional":
            fit = Conditional(problem).fit(**options)
        else:
            fit = fit_composite(problem, self.method, **options)
        if trouble := _diagnose(fit, problem):
            warn(trouble, ConvergenceWarning)
        return fit

    def _fit(self, X: Array, cohort: Cohort, start: Any) -> None:
        if any(part != "identity" for part in link_parts(self.link)):
            cohort.require_positive_times(
                f"link={self.link!r}", 'Use link="identity".', or_zero=True
            )
        problem = self._problem(X, cohort)
        if start is None and self.method == "full":
            start = self._fit_to_a_few(X, cohort)
        fit = self._solve(problem, None if start is None else start._slopes(problem))
        coef = (problem.to_coef @ fit.slopes).reshape(-1, X.shape[1])
        self.coef_ = coef if isinstance(self.link, tuple | list) else coef[0]
        self.log_likelihood_, self.n_iter_ = fit.log_likelihood, fit.n_iter
        self._trouble = _diagnose(fit, problem)
        _warn_of_unseen_tail(problem)

        # The baseline is kept at the centre of the covariates: at X = 0 it may have underflowed.
        self._center, self._log_masses = problem.design.center, fit.log_masses
        self._to_effects = problem.design.basis @ problem.as_matrix(fit.slopes)
        self._times, self._open_ended = problem.times, problem.open_ended
        self._link_values, self._link_origin = problem.link, problem.link_origin
        at_zero = softmax(fit.log_masses - problem.link @ (self._center @ self._to_effects))
        n_times = len(self.unique_times_)
        self.probabilities_ = np.bincount(
            np.minimum(problem.support, n_times - 1), at_zero, n_times
        )

    def _fit_to_a_few(self, X: Array, cohort: Cohort) -> Any:
        """A start that saves half of the steps on a large cohort; None if there is none."""
        if len(cohort) >= _LARGE_COHORT and X.shape[1] <= 20:
            rows = np.arange(0, len(cohort), 23)
            with suppress(ValueError), refitting():
                few = self._unfitted_copy()
                few._fit_rows(X[rows], cohort.take(rows), None)
                return few
        return None

    def _distributions(self, X: Array) -> TiltedDistributions:
        kept = np.isfinite(self._log_masses)
        effects = (X - self._center) @ self._to_effects
        baseline = self._times[kept], self._link_values[kept], self._log_masses[kept]
        return TiltedDistributions(*baseline, self._open_ended, effects)

    def _covariance(self, X: Array, cohort: Cohort) -> Array:
        self._require_estimate()
        problem = self._problem(X, cohort)
        slopes = self._slopes(problem)
        if self.method == "full":
            covariance = FullVariance(problem, slopes, self._log_masses).of_slopes()
        elif self.method == "conditional":
            covariance = Conditional(problem).covariance(slopes)
        else:
            covariance = composite_covariance(problem, self.method, slopes)
        return problem.to_coef @ covariance @ problem.to_coef.T

    def _profile(self, X: Array, cohort: Cohort) -> Callable[[Array, Array], float] | None:
        if self.method in _COMPOSITE:
            return None
        self._require_estimate()
        problem = self._problem(X, cohort)
        estimate = self._slopes(problem)

        def profile(positions: Array, values: Array) -> float:
            if len(positions) == 0:
                return self.log_likelihood_
            slopes, free = problem.restrict(estimate, positions, values)
            return self._solve(problem, slopes, free=free).log_likelihood

        return profile

    def _ratio_is_chi_squared(self, cohort: Cohort) -> bool:
        return self.method == "full" or bool(cohort.event.all())

    def _survival_std_error(
        self, X: Array, cohort: Cohort, X_new: Array, times: Array
    ) -> Array | None:
        if self.method != "full":
            return None
        self._require_estimate()
        problem = self._problem(X, cohort)
        variance = FullVariance(problem, self._slopes(problem), self._log_masses)
        cuts = count_up_to(self._times[:-1] if self._open_ended else self._times, times)
        rows, index = np.unique(X_new, axis=0, return_inverse=True)
        whitened = (rows - problem.design.center) @ problem.design.basis
        return np.sqrt([variance.of_survival(row, cuts) for row in whitened])[index.ravel()]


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
