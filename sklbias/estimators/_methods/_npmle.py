"""The nonparametric estimate of one population."""

from typing import Any

import numpy as np

from sklbias._typing import Array
from sklbias.cohort._cohort import Cohort
from sklbias.distributions._scaled import ScaledDistributions
from sklbias.estimators._methods._base import Method
from sklbias.sampling._base import Sampling
from sklbias.solvers._npmle.fit import fit_npmle, warn_without_follow_up


class Nonparametric(Method):
    """Masses on the distinct times."""

    def fit(self, X: Array, cohort: Cohort, start: Any) -> Sampling:
        cohort.require_positive_times("LengthBiasedNPMLE", or_zero=True)
        warn_without_follow_up(cohort)
        fit = fit_npmle(cohort, tol=self.model.tol, max_iter=self.model.max_iter)
        self.model._masses, self.model._beyond = fit.masses, fit.beyond
        self.model.probabilities_ = np.r_[fit.masses[:-1], fit.masses[-1] + fit.beyond]
        self.model.mean_ = float(self.model.unique_times_ @ self.model.probabilities_)
        self.model.log_likelihood_ = fit.log_likelihood
        self.model.optimality_gap_ = fit.gap
        self.model.n_iter_ = fit.n_iter
        return fit.sampling

    def distributions(self, X: Array) -> ScaledDistributions:
        return ScaledDistributions(
            self.model.unique_times_, self.model._masses, self.model._beyond, np.ones(len(X))
        )
