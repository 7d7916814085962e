"""The score for an effect at each power, when there is none: it calibrates tests, and sets units.

With no effect the power is not identified, and the statistic is the greatest value of a
chi-squared process over the powers. Davies (1987) bounds its tail by that at one power, plus the
expected number of upcrossings. That number is in proportion to the length of the path which the
standardised score traces on the unit sphere.
"""

import numpy as np
from scipy.special import boxcox, chdtrc, gammaln, softmax, xlogy

from sklbias._typing import Array
from sklbias.cohort._cohort import Cohort
from sklbias.numerics._sums import tail_sums
from sklbias.solvers._density_ratio.full import fit_full
from sklbias.solvers._density_ratio.likelihood import FullLikelihood
from sklbias.solvers._density_ratio.problem import make_problem
from sklbias.solvers._link.profile import power_grid

# Chords this many fall short of the path by under 0.5%, and so many rows give it to about 2%.
_N_POWERS, _MOST_ROWS = 33, 20_000


def davies_pvalue(statistic: float, df: float, length: float) -> float:
    """The chance that a chi-squared process, on a path of this length, exceeds the statistic."""
    log_rate = xlogy((df - 1) / 2, statistic / 2) - statistic / 2 - gammaln(df / 2)
    return float(min(chdtrc(df, statistic) + length * np.exp(log_rate) / np.sqrt(np.pi), 1))


def path_length(cohort: Cohort, strata: Array | None) -> float:
    """The sum of the angles between the rows' scores at neighbouring powers, with no effect."""
    products = _null_information(cohort, strata, power_grid(cohort, _N_POWERS))
    size = np.sqrt(np.maximum(np.diag(products), 1e-300))
    return float(np.arccos(np.clip(np.diag(products, 1) / size[1:] / size[:-1], -1, 1)).sum())


def link_units(cohort: Cohort, powers: Array) -> Array:
    """What makes a coefficient at each power comparable with one at the first.

    An effect is the same if it is as many standard errors from none. That does not depend on the
    unit of time, and leaves the size of the effect nearly independent of the power.
    """
    size = np.sqrt(np.maximum(np.diag(_null_information(cohort, None, powers)), 1e-300))
    return size / size[0] * cohort.time.max() ** (powers - powers[0])


def _null_information(cohort: Cohort, strata: Array | None, powers: Array) -> Array:
    """The sums of products of the scores for a tilt, with times in units of the longest.

    A row's score is the mean link given what was seen of it, less that given only its recruitment.
    """
    unit = cohort.time.max()
    if len(cohort) > _MOST_ROWS:
        rows = np.argsort(cohort.time)[:: -(-len(cohort) // _MOST_ROWS)]
        cohort, strata = cohort.take(rows), None if strata is None else strata[rows]
    problem = make_problem(np.empty((len(cohort), 0)), cohort, "identity", 0.0, strata)
    null = fit_full(problem, tol=1e-3, max_iter=30)
    links = boxcox(problem.times[:, None] / unit, powers)
    terms = np.c_[np.ones(len(links)), links]
    scores = links[problem.reached] * cohort.event[:, None]
    prevalent, incident, censored = FullLikelihood(problem).rows
    lengths, ones = null.sampling.length(problem.times), terms[:, 0]
    for sign, runs, factor in (-1, prevalent, lengths), (-1, incident, ones), (1, censored, ones):
        for run in runs:
            masses = softmax(null.log_masses[run.points]) * factor[run.points]
            tails = tail_sums(terms[run.points] * masses[:, None])
            tails = tails[:1] if run.cuts is None else tails[run.cuts]
            scores[run.index] += sign * tails[:, 1:] / np.maximum(tails[:, :1], 1e-300)
    return (scores.T * cohort.weight) @ scores
