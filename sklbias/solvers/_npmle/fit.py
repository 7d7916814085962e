"""The nonparametric maximum likelihood estimate of one population, under any sampling."""

from dataclasses import dataclass

import numpy as np

from sklbias._typing import Array
from sklbias.cohort._cohort import Cohort
from sklbias.distributions._scaled import ScaledDistributions
from sklbias.numerics._newton import Maximum
from sklbias.sampling._base import Sampling, has_follow_up
from sklbias.solvers._npmle.product_limit import product_limit, step_hazards, survivors
from sklbias.solvers._npmle.profile import maximise_profile
from sklbias.solvers._npmle.recruitment import Recruitment
from sklbias.solvers._npmle.vardi import solve_vardi


@dataclass(frozen=True)
class NPMLE:
    """Population ``masses`` on the cohort's distinct ``times``, and the mass ``beyond`` the last.

    Under delayed entry, ``hazards`` are ``P(T = t | T >= t)``. They still describe later times when
    a death in a risk set of one has left no mass. ``sampling`` has any rate of onsets as fitted.
    """

    times: Array
    masses: Array
    beyond: float
    log_likelihood: float
    sampling: Sampling
    hazards: Array | None = None
    n_iter: int = 1
    gap: float = 0.0
    #: Of the rate's parameters, if they were fitted and the search converged.
    rate_covariance: Array | None = None
    #: Why the search failed; empty if it converged.
    trouble: str = ""

    @property
    def lumped(self) -> Array:
        """The masses, with what lies beyond the last time placed on it."""
        return np.append(self.masses[:-1], self.masses[-1] + self.beyond)

    @property
    def distribution(self) -> ScaledDistributions:
        """The estimate as one row."""
        return ScaledDistributions(self.times, self.masses, self.beyond, np.ones(1), self.hazards)

    def survival(self, times: Array) -> Array:
        """``P(T > t)``."""
        return self.distribution.survival(times)[0]


def fit_npmle(
    cohort: Cohort, *, tol: float = 1e-9, max_iter: int = 200, hold_rate: bool = False
) -> NPMLE:
    """Vardi's estimate on the clock ``H(t)``, or else Kaplan-Meier's, from informative rows.

    Any parameters of the rate of onsets are fitted, from those of ``cohort.sampling``, unless
    ``hold_rate``. The log-likelihood includes ``log h(entry)``.
    """
    times, events, censored = cohort.unique_times, cohort.event_counts, cohort.censored_counts
    if not cohort.sampling.favours_long:
        surviving = survivors(cohort)
        hazards = step_hazards(events, surviving) if cohort.sampling.delays_risk else None
        return NPMLE(times, *product_limit(events, surviving), cohort.sampling, hazards)

    recruitment = Recruitment.of(cohort, cohort.sampling.onsets, hold_rate=hold_rate)
    covariance, trouble, log_rates = None, "", 0.0
    if recruitment.n_parameters:
        recruitment, fit, search, log_rates = maximise_profile(cohort, recruitment, tol, max_iter)
        n_iter, trouble = search.n_iter, _trouble_of(search, cohort.sampling)
        if search.converged and recruitment.fits_rate:
            rate = slice(len(recruitment.onsets.parameters))
            covariance = np.linalg.inv(search.information)[rate, rate] / cohort.weight.sum()
    else:
        fit = solve_vardi(events, censored, recruitment.cost(times), tol=tol, max_iter=max_iter)
        n_iter = fit.n_iter
    if fit.gap > tol:
        trouble = (
            f"The NPMLE stopped after {fit.n_iter} iterations with an optimality gap of "
            f"{fit.gap:.1e}, above tol={tol:g}. Raise max_iter or tol. {trouble}"
        ).rstrip()
    sampling, total = recruitment.onsets, fit.masses.sum()
    if not recruitment.fits_rate and not sampling.uniform_entry:
        log_rates = float(cohort.weight @ sampling.log_entry_rates(cohort))
    value = float(fit.log_likelihood + log_rates - _log_chances(recruitment, total))
    masses, beyond = fit.masses / total, 0.0
    if _has_levelled_off(recruitment, times[-1]):
        beyond = float(masses[-1] * censored[-1] / (events[-1] + censored[-1]))
        masses[-1] *= events[-1] / (events[-1] + censored[-1])
    return NPMLE(times, masses, beyond, value, sampling, None, n_iter, fit.gap, covariance, trouble)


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


def _trouble_of(search: Maximum, sampling: Sampling) -> str:
    if search.unbounded:
        return (
            f"These rows do not determine the rate of onsets under {sampling!r}: there are too few "
            "events, or too little follow-up, to tell it from survival. Use "
            'sampling="left-truncated", or assume a rate.'
        )
    if search.converged:
        return ""
    return (
        f"The NPMLE's search for the rate of onsets stopped after {search.n_iter} steps "
        'without converging. Raise max_iter or tol, or use sampling="left-truncated".'
    )
