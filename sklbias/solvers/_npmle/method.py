"""The nonparametric estimate of one population."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from sklbias._typing import Array
from sklbias.cohort._cohort import Cohort
from sklbias.distributions._scaled import ScaledDistributions
from sklbias.fits._fit import Fit
from sklbias.fits._settings import Settings
from sklbias.solvers._npmle.early_times import warn_of_thin_start, warn_without_follow_up
from sklbias.solvers._npmle.fit import fit_npmle


@dataclass(frozen=True, eq=False, kw_only=True)
class Nonparametric(Fit):
    """Masses on the distinct times. ``probabilities`` has any mass ``beyond`` on the last."""

    checks_early_times = True
    published = ("probabilities", "mean", "log_likelihood", "optimality_gap")

    unique_times: Array
    masses: Array
    beyond: float
    probabilities: Array
    log_likelihood: float
    optimality_gap: float
    hazards: Array | None = None

    @classmethod
    def solve(cls, X: Array, cohort: Cohort, settings: Settings, start: Self | None) -> Self:
        cohort.require_positive_times("LengthBiasedNPMLE", or_zero=True)
        warn_without_follow_up(cohort)
        fit = fit_npmle(cohort, tol=settings.tol, max_iter=settings.max_iter)
        warn_of_thin_start(cohort, fit)
        return cls(
            settings=settings,
            sampling=fit.sampling,
            n_iter=fit.n_iter,
            rate_covariance=fit.rate_covariance,
            unique_times=cohort.unique_times,
            masses=fit.masses,
            beyond=fit.beyond,
            probabilities=fit.lumped,
            log_likelihood=fit.log_likelihood,
            optimality_gap=fit.gap,
            hazards=fit.hazards if cohort.sampling.delays_risk else None,
        )

    @property
    def mean(self) -> float:
        return float(self.unique_times @ self.probabilities)

    def distributions(self, X: Array) -> ScaledDistributions:
        return ScaledDistributions(
            self.unique_times, self.masses, self.beyond, np.ones(len(X)), self.hazards
        )
