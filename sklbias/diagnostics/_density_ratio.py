"""When a density ratio model with masses on the observed times is not to be trusted."""

from collections.abc import Iterator
from dataclasses import replace
from math import comb

import numpy as np

from sklbias._typing import Array
from sklbias.cohort._cohort import Cohort
from sklbias.fits._findings import Finding
from sklbias.fits._fit import Fit
from sklbias.fits._settings import Settings
from sklbias.solvers._density_ratio.composite import checked_composite
from sklbias.solvers._density_ratio.method import DiscreteRatio, problem_of
from sklbias.solvers._density_ratio.problem import Support, lay_out
from sklbias.solvers._npmle.fit import fit_npmle, is_survey

# With fewer events, a censored last row leaves much mass beyond it by chance.
_FEWEST_EVENTS = 30
# This many pairs take several seconds.
_MANY_PAIRS = 10**8


def check_discrete_ratio(X: Array, cohort: Cohort, fit: Fit) -> Iterator[Finding]:
    """Whatever in these rows makes the discrete model's numbers misleading."""
    if not isinstance(fit, DiscreteRatio):
        return
    if is_survey(cohort):
        yield Finding(
            "extrapolation",
            "y has no follow-up: entry equals time in every row. The discrete baseline then puts "
            "far too much mass on the shortest times, so that every predicted curve is too low, "
            'though the coefficients stand. Use method="spline".',
        )
    # Roughly, a censored row is worth a third of an event, and a coefficient has variance 2 / n.
    size = cohort.event_counts.sum() + cohort.censored_counts.sum() / 3
    strength = fit.effect_size * np.sqrt(size / 2)
    if fit.coef.any() and fit.beyond.any() and cohort.event_counts.sum() >= _FEWEST_EVENTS:
        yield from _unseen_tail(lay_out(cohort, fit.split(X)[1]), fit, strength)


def _unseen_tail(strata: list[Support], fit: DiscreteRatio, strength: float) -> Iterator[Finding]:
    weights = [stratum.cohort.weight.sum() for stratum in strata]
    beyond = np.average([_outliving(stratum, fit) for stratum in strata], weights=weights)
    # The coefficients grow by about twice that share.
    if beyond >= 0.1 or (beyond >= 0.02 and 2 * beyond * strength > 1):
        last = f", {fit.times[-1]:g}" if len(strata) == 1 else " of its stratum"
        yield Finding(
            "extrapolation",
            f"About {beyond:.0%} of the population outlives the last time{last}. The density ratio "
            "model depends on when those events happen, and this method takes them to follow at "
            'once, which inflates its coefficients. Use method="spline", which models the tail, '
            "or LBProportionalHazards or the rank AFT model, which need no such assumption.",
        )


def _outliving(stratum: Support, fit: DiscreteRatio) -> float:
    """The nonparametric estimate of the share of the population beyond the last time."""
    if not fit.beyond[stratum.code]:
        return 0.0
    if fit.sampling.favours_long:
        cohort = replace(stratum.cohort, sampling=fit.sampling)
        return fit_npmle(cohort, tol=1e-3, hold_rate=True).beyond
    # One early death that empties a risk set must not hide what happens later.
    return float(np.prod(1 - stratum.hazards[stratum.hazards < 1]))


def long_wait(X: Array, cohort: Cohort, settings: Settings) -> Iterator[Finding]:
    """Before a pairwise or triple-wise fit starts: whether it will be slow."""
    size, name = (2, "pairs") if settings.method == "pairwise" else (3, "triples")
    if comb(len(cohort), size) * (X.shape[1] + 1) < _MANY_PAIRS / 20:
        return
    problem = problem_of(X, cohort, settings)
    count = checked_composite(problem, settings.method).n_tuples
    if count * (size - 1) * (1 + problem.n_beta / 20) > _MANY_PAIRS:
        yield Finding(
            "data",
            f'method="{settings.method}" goes through {count:,} {name} of rows at each of about '
            'four steps, which will take a while. method="full" takes a moment, and is more '
            "precise. Set verbose=True to see the progress.",
        )
