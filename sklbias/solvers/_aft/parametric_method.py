"""The accelerated failure time model with lognormal or Weibull times."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from sklbias._typing import Array
from sklbias.cohort._cohort import Cohort
from sklbias.distributions._error_laws import ERROR_LAWS, ErrorLaw
from sklbias.distributions._parametric import ParametricDistributions
from sklbias.fits._fit import Linearisation
from sklbias.fits._log_linear import SEPARATED, LogLinear
from sklbias.fits._settings import Settings
from sklbias.numerics._design import hold_fixed, whiten
from sklbias.solvers._aft.likelihood import Estimates
from sklbias.solvers._aft.method import EXACT
from sklbias.solvers._aft.parametric import ParametricFit, fit_parametric, make_likelihood
from sklbias.solvers._aft.rounding import warn_of_first_step, warn_of_rounded_entries

UNDETERMINED = (
    "The data do not determine the location and the scale of the times: the fit is as good, or "
    "better, in a limit. That happens with next to no events, or when nobody enters early enough "
    "to show how many are lost before the first entries."
)


@dataclass(frozen=True, eq=False, kw_only=True)
class Parametric(LogLinear):
    """Maximum likelihood, with errors from the law that ``method`` names.

    ``location`` is that of a row at ``center``. ``parameter_covariance`` is that of
    ``(location, *coef, scale)``, and allows for any fitted rate of onsets.
    """

    acts_on = "time"
    published = ("coef", "intercept", "scale", "log_likelihood")

    location: float
    scale: float
    log_likelihood: float
    parameter_covariance: Array = field(default_factory=lambda: np.zeros((0, 0)))

    @property
    def law(self) -> ErrorLaw:
        return ERROR_LAWS[self.method]

    @property
    def intercept(self) -> float:
        return float(self.location - self.center @ self.coef)

    @staticmethod
    def require_information(cohort: Cohort, settings: Settings) -> None:
        """Entry times can stand in for events, if the rate of onsets is known."""
        cohort.require_positive_times("LBAcceleratedFailureTime")
        if not cohort.sampling.favours_long or len(cohort.sampling.parameters):
            settings.require_events(cohort.event)

    @classmethod
    def solve(cls, X: Array, cohort: Cohort, settings: Settings, start: Self | None) -> Self:
        cls.require_information(cohort, settings)
        design = whiten(X, cohort.weight)
        likelihood, first = make_likelihood(design, cohort, ERROR_LAWS[settings.method]), None
        if start is not None:
            first = Estimates(start.location, start.coef, start.scale, cohort.sampling)
        fit = fit_parametric(likelihood, first, tol=settings.tol, max_iter=settings.max_iter)
        jacobian = likelihood.jacobian(fit.search.point)
        if not warn_of_rounded_entries(fit, jacobian) and design.rank:
            warn_of_first_step(cohort)
        return cls.of(
            fit,
            settings=settings,
            n_iter=fit.search.n_iter,
            trouble=settings.trouble(_cause(fit), fit.search.converged),
            coef=fit.estimates.coef,
            center=design.center,
            parameter_covariance=jacobian @ fit.covariance() @ jacobian.T,
        )

    @classmethod
    def of(cls, fit: ParametricFit, **fields: Any) -> Self:
        """With the errors and the rate of onsets of a search, and these other fields."""
        location, _, scale, sampling = fit.estimates
        value = fit.log_likelihood
        return cls(
            location=location, scale=scale, sampling=sampling, log_likelihood=value, **fields
        )

    def distributions(self, X: Array) -> ParametricDistributions:
        return ParametricDistributions(self.law, self.location + self.effect(X), self.scale)

    def covariance(self, X: Array, cohort: Cohort) -> Array:
        self.require_estimate()
        return self.parameter_covariance[1:-1, 1:-1]

    def linearise(self, X: Array, cohort: Cohort, times: Array) -> Linearisation:
        self.require_estimate()
        sampling = self.sampling
        cohort = replace(cohort, sampling=sampling)
        likelihood = make_likelihood(whiten(X, cohort.weight), cohort, self.law)
        point = likelihood.point(self.location, self.coef, self.scale, sampling)
        covariance = np.linalg.pinv(cohort.weight.sum() * likelihood(point)[2], hermitian=True)

        def distributions(step: Array, X: Array) -> ParametricDistributions:
            location, coef, scale, _ = likelihood.estimates(point + step)
            return ParametricDistributions(self.law, location + self.scores(X, coef), scale)

        return Linearisation(
            likelihood.row_slopes(point) @ covariance,
            covariance,
            likelihood.jacobian(point)[1:-1],
            distributions,
            lambda step: likelihood.estimates(point + step).sampling,
        )

    def profile(self, X: Array, cohort: Cohort) -> Callable[[Array, Array], float]:
        cohort = replace(cohort, sampling=self.sampling)

        def profile(columns: Array, values: Array) -> float:
            design, offset = hold_fixed(X, cohort.weight, columns, values)
            likelihood = make_likelihood(design, cohort, self.law, offset)
            return fit_parametric(
                likelihood, tol=self.settings.tol, max_iter=self.settings.max_iter
            ).log_likelihood

        return profile

    def survival_std_error(
        self, X: Array, cohort: Cohort, X_new: Array, times: Array, given: Array | None = None
    ) -> Array:
        self.require_estimate()
        rows = np.column_stack([np.ones(len(X_new)), X_new - self.center])
        covariance, fitted = self.parameter_covariance, self.distributions(X_new)
        if given is None:
            return fitted.survival_std_error(times, rows, covariance)
        start = np.maximum(given, 0)[:, None]
        ends = np.array(np.broadcast_arrays(np.maximum(times, start), start))
        with np.errstate(divide="ignore"):
            z = ((np.log(ends) - fitted.location[:, None]) / fitted.scale).clip(-700, 300)
        height, slope, _ = self.law.log_survival(z)
        survival = np.exp(height[0] - height[1]) / fitted.scale
        in_location, in_scale = (survival * (each[0] - each[1]) for each in (slope, slope * z))
        with_rows = rows @ covariance[:-1]
        variance = in_location**2 * np.einsum("ij,ij->i", with_rows[:, :-1], rows)[:, None]
        variance += in_scale * (2 * in_location * with_rows[:, -1:] + in_scale * covariance[-1, -1])
        return np.sqrt(np.maximum(variance, 0))


def _cause(fit: ParametricFit) -> str:
    """Why a search found no maximum, unless it may only have run out of steps."""
    pilot = fit.likelihood.pilot
    if pilot.exact or not fit.search.unbounded:
        return EXACT if pilot.exact else ""
    return SEPARATED if pilot.design.rank else UNDETERMINED
