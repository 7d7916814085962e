"""The nonparametric maximum likelihood estimate of one population, under any sampling."""

from dataclasses import dataclass

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from sklbias._typing import Array
from sklbias._warnings import warn
from sklbias.cohort._cohort import Cohort
from sklbias.numerics._newton import Maximum
from sklbias.numerics._sums import tail_sums
from sklbias.sampling._base import Sampling, has_follow_up
from sklbias.solvers._npmle.product_limit import product_limit, step_hazards, survivors
from sklbias.solvers._npmle.profile import maximize_profile
from sklbias.solvers._npmle.recruitment import Recruitment
from sklbias.solvers._npmle.vardi import solve_vardi


@dataclass(frozen=True)
class NPMLEFit:
    """Population masses on the cohort's distinct times, and the mass ``beyond`` the last.

    ``hazards`` are ``P(T = t | T >= t)``. They still describe later times when a death in a risk
    set of one has left no mass for those. ``sampling`` has any rate of onsets as fitted.
    """

    masses: Array
    beyond: float
    log_likelihood: float
    hazards: Array
    sampling: Sampling
    n_iter: int = 1
    gap: float = 0.0
    #: Of the rate's parameters, if they were fitted and the search converged.
    rate_covariance: Array | None = None

    @property
    def lumped(self) -> Array:
        """The masses, with what lies beyond the last time placed on it."""
        return np.append(self.masses[:-1], self.masses[-1] + self.beyond)


def fit_npmle(
    cohort: Cohort,
    *,
    tol: float = 1e-9,
    max_iter: int = 200,
    start: Array | None = None,
    hold_rate: bool = False,
) -> NPMLEFit:
    """Vardi's estimate on the clock ``H(t)``, or else Kaplan-Meier's, from informative rows.

    Any parameters of the rate of onsets are fitted, from those of ``cohort.sampling``, unless
    ``hold_rate``. The log-likelihood includes ``log h(entry)``.
    """
    times, events, censored = cohort.unique_times, cohort.event_counts, cohort.censored_counts
    if not cohort.sampling.favours_long:
        surviving = survivors(cohort)
        hazards = step_hazards(events, surviving)
        return NPMLEFit(*product_limit(events, surviving), hazards, cohort.sampling)

    recruitment = Recruitment.of(cohort, cohort.sampling.onsets, hold_rate=hold_rate)
    covariance = None
    if recruitment.n_parameters:
        recruitment, fit, search, log_rates = maximize_profile(
            cohort, recruitment, tol=tol, max_iter=max_iter, start=start
        )
        _warn_unless_found(search, cohort.sampling)
        n_iter = search.n_iter
        if search.converged and recruitment.fits_rate:
            rate = slice(len(recruitment.onsets.parameters))
            covariance = np.linalg.inv(search.information)[rate, rate] / cohort.weight.sum()
    else:
        cost = recruitment.cost(times)
        fit = solve_vardi(events, censored, cost, tol=tol, max_iter=max_iter, start=start)
        n_iter = fit.n_iter
    if fit.gap > tol:
        warn(
            f"The NPMLE stopped after {fit.n_iter} iterations with an optimality gap of "
            f"{fit.gap:.1e}, above tol={tol:g}. Raise max_iter or tol.",
            ConvergenceWarning,
        )
    if not recruitment.fits_rate:
        log_rates = 0.0
        if not cohort.sampling.uniform_entry:
            log_rates = float(cohort.weight @ recruitment.onsets.log_entry_rates(cohort))

    tails = tail_sums(fit.masses)
    log_likelihood = fit.log_likelihood + log_rates - _log_chances(recruitment, tails[0])
    masses, hazards, beyond = fit.masses / fit.masses.sum(), fit.masses / tails, 0.0
    if _has_levelled_off(recruitment, times[-1]):
        hazards[-1] = events[-1] / (events[-1] + censored[-1])
        masses[-1], beyond = masses[-1] * hazards[-1], float(masses[-1] * (1 - hazards[-1]))
    return NPMLEFit(
        masses,
        beyond,
        float(log_likelihood),
        hazards,
        recruitment.onsets,
        n_iter,
        fit.gap,
        covariance,
    )


def is_survey(cohort: Cohort) -> bool:
    """Whether the rows are durations so far. Events with no follow-up are whole times."""
    return not cohort.event.all() and not has_follow_up(cohort)


def _log_chances(recruitment: Recruitment, total: float) -> float:
    """The rows' ``sum(log N)``, for masses that sum to ``total`` and cost one a subject."""
    n_incident, n_prevalent = recruitment.n_incident, recruitment.n_prevalent
    logs = n_incident * np.log(total)
    if n_prevalent:
        logs += n_prevalent * np.log((n_prevalent + n_incident * (1 - total)) / recruitment.scale)
    return float(logs)


def _has_levelled_off(recruitment: Recruitment, last: float) -> bool:
    """Whether a much later time would be recruited about as often as the last.

    Nothing then holds the rows that are censored at the last time to it.
    """
    now, later = recruitment.cost(np.array([last, 4 * last]))
    return bool(later <= 1.5 * now)


def _warn_unless_found(search: Maximum, sampling: Sampling) -> None:
    if search.unbounded:
        warn(
            f"These rows do not determine the rate of onsets under {sampling!r}: there are too few "
            "events, or too little follow-up, to tell it from survival. Use "
            'sampling="left-truncated", or assume a rate.',
            ConvergenceWarning,
        )
    elif not search.converged:
        warn(
            f"The NPMLE's search for the rate of onsets stopped after {search.n_iter} steps "
            'without converging. Raise max_iter or tol, or use sampling="left-truncated".',
            ConvergenceWarning,
        )
