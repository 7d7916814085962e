"""Cox's partial likelihood, and its weighted counterpart under length bias."""

from collections.abc import Callable
from typing import Any

import numpy as np

from sklbias._typing import Array
from sklbias.cohort._cohort import Cohort
from sklbias.distributions._proportional import ProportionalDistributions
from sklbias.estimators._methods._log_linear import SEPARATED, LogLinear
from sklbias.numerics._design import hold_fixed, whiten
from sklbias.numerics._newton import maximize
from sklbias.sampling._choice import RISK_SETS
from sklbias.solvers._cox.partial import CoxRows, PartialLikelihood


class Partial(LogLinear):
    """The baseline is a step function."""

    need = RISK_SETS
    largest_effect = 700

    def estimates_censoring(self, cohort: Cohort) -> bool:
        return cohort.sampling.uniform_entry

    def fit(self, X: Array, cohort: Cohort, start: Any) -> None:
        cohort.require_positive_times("LBProportionalHazards", or_zero=True)
        self.require_events(cohort)
        design, rows = whiten(X, cohort.weight), CoxRows.of(cohort)
        likelihood = PartialLikelihood(rows, design.matrix)
        first = np.zeros(design.rank) if start is None else design.reduce(start.coef_)
        search = maximize(likelihood, first, tol=self.model.tol, max_iter=self.model.max_iter)
        self.report(SEPARATED if search.unbounded else "", search.converged)
        self.model.coef_, self.model.n_iter_ = design.basis @ search.point, search.n_iter
        self.model._center = design.center
        hazard, self.model._baseline_effect = likelihood.baseline(search.point)
        # The curve runs on to the last time, where means place the mass that is left.
        self.model._times = np.union1d(rows.times, cohort.unique_times[-1:])
        self.model._hazard = np.pad(hazard, (0, len(self.model._times) - len(hazard)), mode="edge")

    def distributions(self, X: Array) -> ProportionalDistributions:
        log_risk = self.effect(X, self.model._baseline_effect)
        return ProportionalDistributions(self.model._times, self.model._hazard, log_risk)

    def covariance(self, X: Array, cohort: Cohort) -> Array:
        self.require_estimate()
        design, rows = whiten(X, cohort.weight), CoxRows.of(cohort)
        likelihood = PartialLikelihood(rows, design.matrix)
        point = design.reduce(self.model.coef_)
        bread = design.basis @ np.linalg.inv(likelihood(point)[2])
        if not cohort.sampling.uniform_entry:
            return bread @ design.basis.T / likelihood.total
        influence = likelihood.influence(point, cohort, likelihood.leverage(point))
        influence = influence @ bread.T
        return (influence.T * cohort.weight) @ influence

    def profile(self, X: Array, cohort: Cohort) -> Callable[[Array, Array], float] | None:
        if cohort.sampling.uniform_entry:
            return None
        rows = CoxRows.of(cohort)

        def profile(columns: Array, values: Array) -> float:
            design, offset = hold_fixed(X, cohort.weight, columns, values)
            likelihood = PartialLikelihood(rows, design.matrix, offset[rows.rows])
            search = maximize(
                likelihood, np.zeros(design.rank), tol=self.model.tol, max_iter=self.model.max_iter
            )
            return likelihood.total * (search.value - np.log(likelihood.total))

        return profile
