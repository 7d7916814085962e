"""The accelerated failure time model with lognormal or Weibull times."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from sklbias._typing import Array
from sklbias.cohort._cohort import Cohort
from sklbias.distributions._error_laws import ERROR_LAWS, ErrorLaw
from sklbias.distributions._parametric import ParametricDistributions
from sklbias.estimators._methods._aft import EXACT
from sklbias.estimators._methods._aft_rounding import warn_of_first_step, warn_of_rounded_entries
from sklbias.estimators._methods._log_linear import SEPARATED, LogLinear
from sklbias.metrics._fitted import Linearisation
from sklbias.numerics._design import hold_fixed, whiten
from sklbias.sampling._base import Sampling
from sklbias.solvers._aft.likelihood import Estimates
from sklbias.solvers._aft.parametric import ParametricFit, fit_parametric, make_likelihood

UNDETERMINED = (
    "The data do not determine the location and the scale of the times: the fit is as good, or "
    "better, in a limit. That happens with next to no events, or when nobody enters early enough "
    "to show how many are lost before the first entries."
)


class Parametric(LogLinear):
    """Maximum likelihood, with errors from the law that ``method`` names.

    The model keeps ``_location``, that of a row at ``_center``, and ``_parameter_covariance``,
    that of ``(_location, *coef_, scale_)``, which allows for any fitted rate of onsets.
    """

    @property
    def law(self) -> ErrorLaw:
        return ERROR_LAWS[self.model.method_]

    def require_information(self, cohort: Cohort) -> None:
        """Entry times can stand in for events, if the rate of onsets is known."""
        cohort.require_positive_times("LBAcceleratedFailureTime")
        if not cohort.sampling.favours_long or len(cohort.sampling.parameters):
            self.require_events(cohort)

    def fit(self, X: Array, cohort: Cohort, start: Any) -> Sampling:
        model = self.model
        self.require_information(cohort)
        design = whiten(X, cohort.weight)
        likelihood, first = make_likelihood(design, cohort, self.law), None
        if start is not None:
            first = Estimates(start._location, start.coef_, start.scale_, cohort.sampling)
        fit = fit_parametric(likelihood, first, tol=model.tol, max_iter=model.max_iter)
        self.report(_cause(fit), fit.search.converged)
        model._center, model.coef_ = design.center, fit.estimates.coef
        jacobian, model.n_iter_ = likelihood.jacobian(fit.search.point), fit.search.n_iter
        model._parameter_covariance = jacobian @ fit.covariance() @ jacobian.T
        if not warn_of_rounded_entries(fit, jacobian) and design.rank:
            warn_of_first_step(cohort)
        return self.store(fit)

    def store(self, fit: ParametricFit) -> Sampling:
        """Keep the rest of a fit, once ``coef_`` and ``_center`` are set; return the sampling."""
        model = self.model
        model._location, _, model.scale_, sampling = fit.estimates
        model.log_likelihood_, model._was_chosen = fit.log_likelihood, False
        model.intercept_ = float(model._location - model._center @ model.coef_)
        return sampling

    def distributions(self, X: Array) -> ParametricDistributions:
        model = self.model
        return ParametricDistributions(self.law, model._location + self.effect(X), model.scale_)

    def covariance(self, X: Array, cohort: Cohort) -> Array:
        self.require_estimate()
        return self.model._parameter_covariance[1:-1, 1:-1]

    def linearise(self, X: Array, cohort: Cohort, times: Array) -> Linearisation:
        self.require_estimate()
        model, sampling = self.model, self.model._sampling
        cohort = replace(cohort, sampling=sampling)
        likelihood = make_likelihood(whiten(X, cohort.weight), cohort, self.law)
        point = likelihood.point(model._location, model.coef_, model.scale_, sampling)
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
        model, cohort = self.model, replace(cohort, sampling=self.model._sampling)

        def profile(columns: Array, values: Array) -> float:
            design, offset = hold_fixed(X, cohort.weight, columns, values)
            likelihood = make_likelihood(design, cohort, self.law, offset)
            return fit_parametric(likelihood, tol=model.tol, max_iter=model.max_iter).log_likelihood

        return profile

    def survival_std_error(
        self, X: Array, cohort: Cohort, X_new: Array, times: Array, given: Array | None = None
    ) -> Array:
        self.require_estimate()
        rows = np.column_stack([np.ones(len(X_new)), X_new - self.model._center])
        covariance, fitted = self.model._parameter_covariance, self.distributions(X_new)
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
