"""The estimated power, with masses on the observed times."""

from dataclasses import dataclass
from typing import Any

from sklbias._typing import Array
from sklbias.cohort._cohort import Cohort
from sklbias.fits._settings import Settings
from sklbias.solvers._density_ratio.full import maximise_full
from sklbias.solvers._density_ratio.full_method import Tilted
from sklbias.solvers._density_ratio.likelihood import FullLikelihood
from sklbias.solvers._density_ratio.method import problem_of
from sklbias.solvers._link.method import EstimatedPower
from sklbias.solvers._link.profile import WARM_STEPS


@dataclass(frozen=True, eq=False, kw_only=True)
class TiltedPower(EstimatedPower, Tilted):
    """Masses on the observed times."""

    plain = Tilted

    @staticmethod
    def solve_near(X: Array, cohort: Cohort, settings: Settings, start: Any) -> Tilted:
        if start is not None and start.coef.any():
            problem = problem_of(X, cohort, settings)
            # The old tilt, projected on the new link. Both links have unit variance.
            overlap = problem.share @ (problem.link * start.link_values)[problem.reached, 0]
            beta = problem.from_coef @ (start.to_effects * overlap / problem.link_loadings)[:, 0]
            first = beta, start.sampling, start.log_masses - problem.offset_tilt(beta)
            likelihood, steps = (
                FullLikelihood(problem, rough=True),
                min(settings.max_iter, WARM_STEPS),
            )
            found = maximise_full(likelihood, first, settings.tol, steps)[0]
            if found.converged:
                return Tilted.of_solution(problem, found, cohort, settings)
        return Tilted.solve(X, cohort, settings, None)

    @staticmethod
    def row_values(fit: Any, X: Array, cohort: Cohort) -> Array:
        return fit.point(X, cohort).row_values()
