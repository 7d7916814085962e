"""When a discrete density ratio fit is no estimate, or is not to be trusted."""

from dataclasses import replace

import numpy as np
from scipy.special import softmax

from sklbias._warnings import is_refitting, warn
from sklbias.solvers._density_ratio.full import DensityRatioFit
from sklbias.solvers._density_ratio.problem import Problem
from sklbias.solvers._density_ratio.support import Stratum
from sklbias.solvers._npmle.fit import fit_npmle


def diagnose(fit: DensityRatioFit, problem: Problem) -> str:
    """Say why the fit is not an estimate; an empty string if it is one."""
    if not np.isfinite(fit.log_likelihood):
        raise ValueError(
            "The likelihood overflowed: the effects are too strong for this link. Set alpha > 0, "
            'or use a link with a shorter tail, such as "log".'
        )
    if fit.converged:
        return ""
    cause = (
        "The likelihood has no finite maximum: the covariates separate the times, or there are too "
        f"many of them ({problem.design.rank}) for {problem.cohort.event.sum():,} events."
        if fit.unbounded
        else f"The fit did not converge in {fit.n_iter} iterations. Raise max_iter; if that does "
        "not help, the covariates may separate the times."
    )
    mend = "Raise alpha, or scale X," if problem.alpha else "Set alpha > 0"
    message = f"{cause} {mend} for a finite estimate."
    if len(fit.sampling.parameters):
        message += (
            f" Or there is too little follow-up for {fit.sampling!r} to tell the rate of onsets "
            'from survival: then assume a rate, or use sampling="left-truncated".'
        )
    return message


def share_beyond(stratum: Stratum, fit: DensityRatioFit) -> float:
    """The share of a stratum's last mass that lies beyond its last time.

    If a much later time would be recruited about as often, nothing holds the rows that are censored
    at the last time to it.
    """
    cohort = stratum.cohort
    events, censored = cohort.event_counts[-1], cohort.censored_counts[-1]
    if not cohort.sampling.favours_long or not censored:
        return float(stratum.open_ended and np.isfinite(fit.log_masses[stratum.points][-1]))
    lengths, share = fit.sampling.length(cohort.unique_times[-1] * np.array([1, 4])), 0.0
    if stratum.incident_share:
        mean = softmax(fit.log_masses[stratum.points]) @ fit.sampling.length(stratum.times)
        lengths, share = lengths / (mean or 1), stratum.incident_share
    now, later = share + (1 - share) * lengths
    return float(censored / (events + censored)) if later <= 1.5 * now else 0.0


def warn_of_unseen_tail(problem: Problem, fit: DensityRatioFit) -> None:
    """Warn if so many outlive the last time that the link given to them matters."""
    # With few events, a censored last row leaves much mass beyond it by chance.
    if is_refitting() or problem.cohort.event_counts.sum() < 30:
        return
    weights = [stratum.cohort.weight.sum() for stratum in problem.strata]
    beyond = np.average([_outliving(stratum, fit) for stratum in problem.strata], weights=weights)
    if beyond >= 0.1:
        last = f", {problem.times[-1]:g}" if len(problem.strata) == 1 else " of its stratum"
        warn(
            f"About {beyond:.0%} of the population outlives the last time{last}. The density ratio "
            "model depends on when those events happen, and this method takes them to follow at "
            'once, which inflates its coefficients. Use method="spline", which models the tail. '
            "LBProportionalHazards and the rank AFT model need no such assumption."
        )


def _outliving(stratum: Stratum, fit: DensityRatioFit) -> float:
    """The nonparametric estimate of the share of the population beyond the last time."""
    if not share_beyond(stratum, fit):
        return 0.0
    if fit.sampling.favours_long:
        cohort = replace(stratum.cohort, sampling=fit.sampling)
        return fit_npmle(cohort, tol=1e-3, hold_rate=True).beyond
    # One early death that empties a risk set must not hide what happens later.
    return float(np.prod(1 - stratum.hazards[stratum.hazards < 1]))
