"""The nonparametric maximum likelihood estimate of one population, under any sampling."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from sklbias._typing import Array
from sklbias.cohort._cohort import Cohort
from sklbias.distributions._scaled import ScaledDistributions
from sklbias.fits._fit import Fit
from sklbias.fits._settings import Settings
from sklbias.numerics._newton import Maximum
from sklbias.sampling._base import Sampling, has_follow_up
from sklbias.solvers._npmle.product_limit import product_limit, step_hazards, survivors
from sklbias.solvers._npmle.profile import maximise_profile
from sklbias.solvers._npmle.recruitment import Recruitment
from sklbias.solvers._npmle.vardi import solve_vardi


@dataclass(frozen=True, eq=False, kw_only=True)
class NPMLE(Fit):
    """Population ``masses`` on the cohort's distinct ``times``, and the mass ``beyond`` the last.

    Under delayed entry, ``hazards`` are ``P(T = t | T >= t)``. They still describe later times when
    a death in a risk set of one has left no mass.
    """

    published = ("probabilities", "mean", "log_likelihood", "optimality_gap")

    times: Array
    masses: Array
    beyond: float
    log_likelihood: float
    optimality_gap: float = 0.0
    hazards: Array | None = None

    @classmethod
    def solve(cls, X: Array, cohort: Cohort, settings: Settings, start: Fit | None) -> "NPMLE":
        cohort.require_positive_times(settings.estimator, or_zero=True)
        return fit_npmle(cohort, tol=settings.tol, max_iter=settings.max_iter)

    @classmethod
    def migrate(cls, old: dict[str, Any], settings: Settings) -> dict[str, Any]:
        return old | {"times": old["unique_times"]}

    @property
    def probabilities(self) -> Array:
        """The masses, with what lies beyond the last time placed on it."""
        return np.append(self.masses[:-1], self.masses[-1] + self.beyond)

    @property
    def mean(self) -> float:
        return float(self.times @ self.probabilities)

    def distributions(self, X: Array) -> ScaledDistributions:
        scale = np.ones(len(X))
        return ScaledDistributions(self.times, self.masses, self.beyond, scale, self.hazards)

    def survival(self, times: Array) -> Array:
        """``P(T > t)``."""
        return self.distributions(np.empty((1, 0))).survival(times)[0]


def fit_npmle(
    cohort: Cohort, *, tol: float = 1e-9, max_iter: int = 200, hold_rate: bool = False
) -> NPMLE:
    """Vardi's estimate on the clock ``H(t)``, or else Kaplan-Meier's, from informative rows.

    Any parameters of the rate of onsets are fitted, from those of ``cohort.sampling``, unless
    ``hold_rate``. The log-likelihood includes ``log h(entry)``.
    """
    times, events, censored = cohort.unique_times, cohort.event_counts, cohort.censored_counts
    settings = Settings(estimator="LengthBiasedNPMLE", method="npmle", tol=tol, max_iter=max_iter)
    sampling, result = cohort.sampling, partial(NPMLE, settings=settings, times=times, n_iter=1)
    if not sampling.favours_long:
        masses, beyond, value = product_limit(events, surviving := survivors(cohort))
        hazards = step_hazards(events, surviving) if sampling.delays_risk else None
        return result(
            sampling=sampling, masses=masses, beyond=beyond, log_likelihood=value, hazards=hazards
        )

    recruitment = Recruitment.of(cohort, sampling.onsets, hold_rate=hold_rate)
    covariance, trouble, log_rates = None, "", 0.0
    if recruitment.n_parameters:
        recruitment, fit, search, log_rates = maximise_profile(cohort, recruitment, tol, max_iter)
        n_iter, trouble = search.n_iter, _trouble_of(search, sampling)
        if search.converged and recruitment.fits_rate:
            rate = slice(len(sampling.parameters))
            covariance = np.linalg.inv(search.information)[rate, rate] / cohort.weight.sum()
    else:
        fit = solve_vardi(events, censored, recruitment.cost(times), tol=tol, max_iter=max_iter)
        n_iter = fit.n_iter
    if fit.gap > tol:
        trouble = (
            f"The NPMLE stopped after {fit.n_iter} iterations with an optimality gap of "
            f"{fit.gap:.1e}, above tol={tol:g}. Raise max_iter or tol. {trouble}"
        ).rstrip()
    if not recruitment.fits_rate and not sampling.uniform_entry:
        log_rates = float(cohort.weight @ sampling.log_entry_rates(cohort))
    total = fit.masses.sum()
    masses, beyond = fit.masses / total, 0.0
    if _has_levelled_off(recruitment, times[-1]):
        last = np.array([events[-1], censored[-1]])
        masses[-1], beyond = masses[-1] * (last / last.sum())
    return result(
        sampling=recruitment.onsets,
        masses=masses,
        beyond=float(beyond),
        log_likelihood=float(fit.log_likelihood + log_rates - _log_chances(recruitment, total)),
        optimality_gap=fit.gap,
        n_iter=n_iter,
        rate_covariance=covariance,
        trouble=trouble,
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
