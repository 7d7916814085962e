"""When a discrete density ratio fit is no estimate, or is not to be trusted."""

from dataclasses import replace

import numpy as np
from scipy.special import softmax

from sklbias._warnings import is_refitting, warn
from sklbias.solvers._density_ratio.full import DiscreteSolution
from sklbias.solvers._density_ratio.problem import Problem
from sklbias.solvers._density_ratio.rounding import warn_of_rounding
from sklbias.solvers._density_ratio.support import Support
from sklbias.solvers._npmle.fit import fit_npmle, is_survey


def diagnose(fit: DiscreteSolution, problem: Problem) -> str:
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


def share_beyond(stratum: Support, fit: DiscreteSolution) -> float:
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


def warn_of_bias(problem: Problem, fit: DiscreteSolution, *, fits_baselines: bool) -> None:
    """Warn of whatever in these rows makes the discrete model's numbers misleading.

    ``fits_baselines`` says that the coefficients were estimated together with them.
    """
    if is_refitting():
        return
    if is_survey(problem.cohort):
        warn(
            "y has no follow-up: entry equals time in every row. The discrete baseline then puts "
            "far too much mass on the shortest times, so that every predicted curve is too low, "
            'though the coefficients stand. Use method="spline".'
        )
    cohort = problem.cohort
    # Roughly, a censored row is worth a third of an event, and each slope has the variance 2 / n.
    size = cohort.event_counts.sum() + cohort.censored_counts.sum() / 3
    strength = float(np.linalg.norm(fit.beta) * np.sqrt(size / 2)) if problem.n_beta else 0.0
    if fit.beta.any():
        _warn_of_unseen_tail(problem, fit, strength)
    if fit.converged and strength:
        warn_of_rounding(problem, fit.beta, strength)
        if fits_baselines:
            _warn_of_small_strata(len(problem.strata), size, strength)


def _warn_of_small_strata(n_strata: int, size: float, strength: float) -> None:
    inflation = 2 * (n_strata - 1) / size
    if n_strata >= 5 and (inflation > 0.25 or inflation * strength > 0.6):
        warn(
            f"These {n_strata:,} strata have too few events each for their own baselines, which "
            f"inflates the coefficients by perhaps {min(inflation, 1):.0%}. Merge strata, or use "
            'method="pairwise" (for uncensored data) or LBProportionalHazards, from whose '
            "equations the baselines cancel."
        )


def _warn_of_unseen_tail(problem: Problem, fit: DiscreteSolution, strength: float) -> None:
    # With few events, a censored last row leaves much mass beyond it by chance.
    if problem.cohort.event_counts.sum() < 30:
        return
    weights = [stratum.cohort.weight.sum() for stratum in problem.strata]
    beyond = np.average([_outliving(stratum, fit) for stratum in problem.strata], weights=weights)
    # The coefficients grow by about twice that share.
    if beyond >= 0.1 or (beyond >= 0.02 and 2 * beyond * strength > 1):
        last = f", {problem.times[-1]:g}" if len(problem.strata) == 1 else " of its stratum"
        warn(
            f"About {beyond:.0%} of the population outlives the last time{last}. The density ratio "
            "model depends on when those events happen, and this method takes them to follow at "
            'once, which inflates its coefficients. Use method="spline", which models the tail. '
            "LBProportionalHazards and the rank AFT model need no such assumption."
        )


def _outliving(stratum: Support, fit: DiscreteSolution) -> float:
    """The nonparametric estimate of the share of the population beyond the last time."""
    if not share_beyond(stratum, fit):
        return 0.0
    if fit.sampling.favours_long:
        cohort = replace(stratum.cohort, sampling=fit.sampling)
        return fit_npmle(cohort, tol=1e-3, hold_rate=True).beyond
    # One early death that empties a risk set must not hide what happens later.
    return float(np.prod(1 - stratum.hazards[stratum.hazards < 1]))
