"""The nonparametric estimate of one population."""

from typing import Any

import numpy as np

from sklbias._typing import Array
from sklbias.cohort._cohort import Cohort
from sklbias.distributions._scaled import ScaledDistributions
from sklbias.estimators._methods._base import Method
from sklbias.sampling._base import Sampling
from sklbias.solvers._npmle.early_times import warn_of_thin_start, warn_without_follow_up
from sklbias.solvers._npmle.fit import fit_npmle


class Nonparametric(Method):
    """Masses on the distinct times."""

    checks_early_times = True

    def fit(self, X: Array, cohort: Cohort, start: Any) -> Sampling:
        cohort.require_positive_times("LengthBiasedNPMLE", or_zero=True)
        warn_without_follow_up(cohort)
        fit = fit_npmle(cohort, tol=self.model.tol, max_iter=self.model.max_iter)
        warn_of_thin_start(cohort, fit)
        self.model._masses, self.model._beyond = fit.masses, fit.beyond
        self.model._hazards = fit.hazards if cohort.sampling.delays_risk else None
        self.model.probabilities_ = fit.lumped
        self.model.mean_ = float(self.model.unique_times_ @ self.model.probabilities_)
        self.model.log_likelihood_ = fit.log_likelihood
        self.model.optimality_gap_ = fit.gap
        self.model.n_iter_ = fit.n_iter
        if fit.rate_covariance is not None:
            vars(self.model).update(fit.sampling.fitted_errors(fit.rate_covariance))
        return fit.sampling

    def distributions(self, X: Array) -> ScaledDistributions:
        model = self.model
        return ScaledDistributions(
            model.unique_times_, model._masses, model._beyond, np.ones(len(X)), model._hazards
        )

    def upgrade(self) -> None:
        self.model._hazards = None
