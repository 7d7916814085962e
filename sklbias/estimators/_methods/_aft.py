"""The accelerated failure time model with its errors left free."""

from typing import Any

import numpy as np

from sklbias._typing import Array
from sklbias.cohort._cohort import Cohort
from sklbias.distributions._base import Distributions
from sklbias.distributions._scaled import ScaledDistributions
from sklbias.estimators._methods._aft_rounding import warn_of_first_step
from sklbias.estimators._methods._log_linear import SEPARATED, UNSPANNED, LogLinear
from sklbias.numerics._design import whiten
from sklbias.sampling._choice import EVENT_CHANCES, RISK_SETS, UNIFORM_ENTRY
from sklbias.solvers._aft.buckley_james import solve_buckley_james
from sklbias.solvers._aft.entries import (
    Entries,
    expected_entries,
    observed_entries,
    with_exact_entries,
)
from sklbias.solvers._aft.error_npmle import fit_error_npmle
from sklbias.solvers._aft.guideline import choose_method
from sklbias.solvers._aft.inverse_weighted import (
    inverse_chances,
    inverse_weighted_influence,
    solve_inverse_weighted,
)
from sklbias.solvers._aft.pilot import Pilot, fit_pilot
from sklbias.solvers._aft.rank import rank_influence, solve_rank
from sklbias.solvers._aft.root import Root

_WHO = 'method="{}", on censored data with sampling="length-biased",'
_INSTEAD = 'The methods "buckley-james", "lognormal" and "weibull" need none.'
EXACT = (
    "The covariates reproduce every time exactly, as they do when there are no more rows than "
    "columns or all the times are tied, so nothing is left from which to estimate the errors. "
    'Add rows, drop columns, or set alpha > 0 with a likelihood method, such as "weibull".'
)


class FreeErrors(LogLinear):
    """An estimating equation for the coefficients, and then the NPMLE of the errors."""

    need = RISK_SETS
    checks_early_times = True

    def estimates_censoring(self, cohort: Cohort) -> bool:
        if self.model.method == "least-squares":
            return True
        return cohort.sampling.uniform_entry and self.model.method != "buckley-james"

    def fit(self, X: Array, cohort: Cohort, start: Any) -> None:
        model = self.model
        cohort.require_positive_times("LBAcceleratedFailureTime")
        self.require_events(cohort)
        cohort = with_exact_entries(cohort)
        pilot = fit_pilot(whiten(X, cohort.weight), cohort)
        model._center, model._was_chosen = pilot.design.center, model.method == "auto"
        model.method_ = choose_method(pilot) if model._was_chosen else model.method
        root = self._solve(pilot, pilot.point(None if start is None else start.coef_))
        if not pilot.spanned:
            cause = UNSPANNED
        elif pilot.exact and len(cohort.unique_times) > 1:
            cause = EXACT
        else:
            cause = SEPARATED if root.flat else ""
        self.report(cause, root.converged)
        if pilot.design.rank and model.method_ in ("least-squares", "buckley-james"):
            warn_of_first_step(cohort, reweights=model.method_ == "least-squares")
        model.coef_, model.n_iter_ = pilot.coef(root.point), root.n_iter
        errors = fit_error_npmle(cohort, self.effect(X))
        model._times, model._masses, model._beyond = errors.times, errors.masses, errors.beyond
        model._hazards = errors.hazards
        logs = np.log(model._times)
        model._location = float(model._masses @ logs + model._beyond * logs[-1])
        model.intercept_ = float(model._location - model._center @ model.coef_)

    def _solve(self, pilot: Pilot, start: Array) -> Root:
        if pilot.exact or pilot.design.rank == 0:
            return Root(pilot.point(None), 1, True)
        if self.model.method_ == "least-squares":
            return Root(solve_inverse_weighted(pilot, self._inverse_chances(pilot.cohort)), 1, True)
        if self.model.method_ == "buckley-james":
            return solve_buckley_james(
                pilot, start, tol=self.model.tol, max_iter=self.model.max_iter
            )
        entries = self._entries(pilot.cohort)
        return solve_rank(pilot, entries, start, tol=self.model.tol, max_iter=self.model.max_iter)

    def _entries(self, cohort: Cohort) -> Entries:
        if not cohort.sampling.uniform_entry:
            return observed_entries(cohort)
        events_only = self.model.method_ == "weighted-rank"
        return expected_entries(
            cohort, _WHO.format(self.model.method_), _INSTEAD, events_only=events_only
        )

    def _inverse_chances(self, cohort: Cohort) -> Array:
        return inverse_chances(cohort, _WHO.format(self.model.method_), _INSTEAD)

    def distributions(self, X: Array) -> Distributions:
        model = self.model
        scale = np.exp(self.effect(X))
        return ScaledDistributions(
            model._times, model._masses, model._beyond, scale, model._hazards
        )

    def upgrade(self) -> None:
        self.model._hazards = None

    def steps_at_observed_times(self, X: Array) -> bool:
        return False

    def influence(self, X: Array, cohort: Cohort) -> Array | None:
        self.require_estimate()
        model = self.model
        # Only resampling allows for the choice of a method, or for Buckley and James's imputation.
        if model._was_chosen or model.method_ == "buckley-james":
            return None
        cohort = with_exact_entries(cohort)
        pilot = fit_pilot(whiten(X, cohort.weight), cohort)
        if pilot.exact:
            raise ValueError(f"This fit has no standard errors. {EXACT}")
        point = pilot.point(model.coef_)
        if model.method_ == "least-squares":
            return inverse_weighted_influence(pilot, self._inverse_chances(cohort), point)
        return rank_influence(pilot, self._entries(cohort), point)


class WeightedRank(FreeErrors):
    need = UNIFORM_ENTRY


class LeastSquares(FreeErrors):
    need = EVENT_CHANCES
