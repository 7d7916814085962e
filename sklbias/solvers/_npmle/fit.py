"""The nonparametric maximum likelihood estimate of one population, under any sampling."""

from dataclasses import dataclass

from sklearn.exceptions import ConvergenceWarning

from sklbias._typing import Array
from sklbias._warnings import warn
from sklbias.cohort._cohort import Cohort
from sklbias.solvers._npmle.product_limit import product_limit, survivors
from sklbias.solvers._npmle.vardi import solve_vardi


@dataclass(frozen=True)
class NPMLEFit:
    """Population masses on the cohort's distinct times, and the mass ``beyond`` the last."""

    masses: Array
    beyond: float
    log_likelihood: float
    n_iter: int = 1
    gap: float = 0.0


def fit_npmle(
    cohort: Cohort, *, tol: float = 1e-9, max_iter: int = 200, start: Array | None = None
) -> NPMLEFit:
    """Vardi's estimate under length bias, otherwise Kaplan-Meier's, from informative rows."""
    if not cohort.sampling.favours_long:
        return NPMLEFit(*product_limit(cohort.event_counts, survivors(cohort)))
    cost = cohort.weight.sum() * cohort.sampling.length(cohort.unique_times)
    fit = solve_vardi(
        cohort.event_counts, cohort.censored_counts, cost, tol=tol, max_iter=max_iter, start=start
    )
    if fit.gap > tol:
        warn(
            f"The NPMLE stopped after {fit.n_iter} iterations with an optimality gap of "
            f"{fit.gap:.1e}, above tol={tol:g}. Raise max_iter or tol.",
            ConvergenceWarning,
        )
    return NPMLEFit(fit.masses / fit.masses.sum(), 0.0, fit.log_likelihood, fit.n_iter, fit.gap)
