"""The likelihoods of the density ratio papers from which the baseline cancels."""

from sklbias._typing import Array
from sklbias.cohort._cohort import Cohort
from sklbias.fits._settings import Settings
from sklbias.sampling._choice import RISK_SETS
from sklbias.solvers._density_ratio.composite import fit_composite
from sklbias.solvers._density_ratio.conditional import Conditional
from sklbias.solvers._density_ratio.full import DiscreteSolution
from sklbias.solvers._density_ratio.jackknife import Jackknife
from sklbias.solvers._density_ratio.method import DiscreteRatio
from sklbias.solvers._density_ratio.problem import Problem


class ConditionalRatio(DiscreteRatio):
    """Shen, Ning and Qin's likelihood of the arm, given each event's time."""

    need = RISK_SETS

    @staticmethod
    def _maximise(
        problem: Problem, beta: Array | None, settings: Settings, free: Array | None = None
    ) -> DiscreteSolution:
        return Conditional(problem).fit(
            beta=beta, tol=settings.tol, max_iter=settings.max_iter, free=free
        )[0]

    def influence(self, X: Array, cohort: Cohort) -> Array:
        problem = self._problem(X, cohort)
        return Conditional(problem).influence(self.beta_in(problem)) @ problem.to_coef.T

    def ratio_is_chi_squared(self, cohort: Cohort) -> bool:
        return bool(cohort.event.all())


class CompositeRatio(DiscreteRatio):
    """The pairwise and triple-wise likelihoods of Diao, Ning and Qin."""

    need = RISK_SETS
    fits_baselines = False

    @staticmethod
    def _maximise(
        problem: Problem, beta: Array | None, settings: Settings, free: Array | None = None
    ) -> DiscreteSolution:
        return fit_composite(
            problem,
            settings.method,
            beta=beta,
            tol=settings.tol,
            max_iter=settings.max_iter,
            verbose=bool(settings.verbose) and beta is None,  # a resample is given a start
        )

    def profile(self, X: Array, cohort: Cohort) -> None:
        return None

    def _jackknife(self, X: Array, cohort: Cohort) -> tuple[Array, Jackknife]:
        problem = self._problem(X, cohort)
        return problem.to_coef, Jackknife(problem, self.method, self.beta_in(problem))

    def covariance(self, X: Array, cohort: Cohort) -> Array:
        to_coef, jackknife = self._jackknife(X, cohort)
        return to_coef @ jackknife.covariance @ to_coef.T

    def influence(self, X: Array, cohort: Cohort) -> Array | None:
        to_coef, jackknife = self._jackknife(X, cohort)
        return None if jackknife.influence is None else jackknife.influence @ to_coef.T
