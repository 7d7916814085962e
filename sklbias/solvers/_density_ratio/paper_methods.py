"""The likelihoods of the density ratio papers from which the baseline cancels."""

from collections.abc import Callable

from sklbias._typing import Array
from sklbias.cohort._cohort import Cohort
from sklbias.fits._settings import Settings
from sklbias.sampling._choice import RISK_SETS
from sklbias.solvers._density_ratio.composite import fit_composite
from sklbias.solvers._density_ratio.conditional import Conditional
from sklbias.solvers._density_ratio.full import DensityRatioFit
from sklbias.solvers._density_ratio.jackknife import Jackknife
from sklbias.solvers._density_ratio.method import DiscreteRatio
from sklbias.solvers._density_ratio.problem import Problem


class ConditionalRatio(DiscreteRatio):
    """Shen, Ning and Qin's likelihood of the arm, given each event's time."""

    need = RISK_SETS

    @staticmethod
    def _maximise(
        problem: Problem, slopes: Array | None, settings: Settings, free: Array | None = None
    ) -> DensityRatioFit:
        return Conditional(problem).fit(
            slopes=slopes, tol=settings.tol, max_iter=settings.max_iter, free=free
        )

    def influence(self, X: Array, cohort: Cohort) -> Array:
        self.require_estimate()
        problem = self._problem(X, cohort)
        return Conditional(problem).influence(self.slopes_in(problem)) @ problem.to_coef.T

    def profile(self, X: Array, cohort: Cohort) -> Callable[[Array, Array], float]:
        return self._profile(X, cohort)

    def ratio_is_chi_squared(self, cohort: Cohort) -> bool:
        return bool(cohort.event.all())


class CompositeRatio(DiscreteRatio):
    """The pairwise and triple-wise likelihoods of Diao, Ning and Qin."""

    need = RISK_SETS
    fits_baselines = False

    @staticmethod
    def _maximise(
        problem: Problem, slopes: Array | None, settings: Settings, free: Array | None = None
    ) -> DensityRatioFit:
        return fit_composite(
            problem,
            settings.method,
            slopes=slopes,
            tol=settings.tol,
            max_iter=settings.max_iter,
            verbose=bool(settings.verbose),
        )

    def _jackknife(self, X: Array, cohort: Cohort) -> tuple[Array, Jackknife]:
        self.require_estimate()
        problem = self._problem(X, cohort)
        return problem.to_coef, Jackknife(problem, self.method, self.slopes_in(problem))

    def covariance(self, X: Array, cohort: Cohort) -> Array:
        to_coef, jackknife = self._jackknife(X, cohort)
        return to_coef @ jackknife.covariance @ to_coef.T

    def influence(self, X: Array, cohort: Cohort) -> Array | None:
        to_coef, jackknife = self._jackknife(X, cohort)
        return None if jackknife.influence is None else jackknife.influence @ to_coef.T
