"""The accelerated failure time model with lognormal or Weibull times."""

from collections.abc import Callable
from typing import Any

import numpy as np

from sklbias._typing import Array
from sklbias.cohort._cohort import Cohort
from sklbias.distributions._error_laws import ERROR_LAWS
from sklbias.distributions._parametric import ParametricDistributions
from sklbias.estimators._methods._aft import EXACT
from sklbias.estimators._methods._log_linear import SEPARATED, LogLinear
from sklbias.numerics._design import hold_fixed, whiten
from sklbias.solvers._aft.parametric import fit_parametric
from sklbias.solvers._aft.pilot import fit_pilot


class Parametric(LogLinear):
    """Maximum likelihood, with errors from the law that ``method`` names."""

    def fit(self, X: Array, cohort: Cohort, start: Any) -> None:
        model = self.model
        cohort.require_positive_times("LBAcceleratedFailureTime")
        self.require_events(cohort)
        pilot = fit_pilot(whiten(X, cohort.weight), cohort)
        model._center, model._was_chosen, model.method_ = pilot.design.center, False, model.method
        first = None if start is None else (start._location, start.coef_, start.scale_)
        law = ERROR_LAWS[model.method_]
        fit = fit_parametric(pilot, law, first, tol=model.tol, max_iter=model.max_iter)
        cause = EXACT if pilot.exact else SEPARATED
        self.report(cause if fit.search.unbounded else "", fit.search.converged)
        model._location, model.coef_, model.scale_ = fit.location, fit.coef, fit.scale
        model.log_likelihood_, model.n_iter_ = fit.log_likelihood, fit.search.n_iter
        model._parameter_covariance = fit.covariance
        model.intercept_ = float(model._location - model._center @ model.coef_)

    def distributions(self, X: Array) -> ParametricDistributions:
        model = self.model
        location = model._location + self.effect(X)
        return ParametricDistributions(ERROR_LAWS[model.method_], location, model.scale_)

    def covariance(self, X: Array, cohort: Cohort) -> Array:
        self.require_estimate()
        return self.model._parameter_covariance[1:-1, 1:-1]

    def profile(self, X: Array, cohort: Cohort) -> Callable[[Array, Array], float]:
        model = self.model

        def profile(columns: Array, values: Array) -> float:
            design, offset = hold_fixed(X, cohort.weight, columns, values)
            pilot, law = fit_pilot(design, cohort, offset), ERROR_LAWS[model.method_]
            return fit_parametric(pilot, law, tol=model.tol, max_iter=model.max_iter).log_likelihood

        return profile

    def survival_std_error(
        self, X: Array, cohort: Cohort, X_new: Array, times: Array, given: Array | None = None
    ) -> Array | None:
        if given is not None:
            return None
        self.require_estimate()
        rows = np.column_stack([np.ones(len(X_new)), X_new - self.model._center])
        covariance = self.model._parameter_covariance
        return self.distributions(X_new).survival_std_error(times, rows, covariance)
