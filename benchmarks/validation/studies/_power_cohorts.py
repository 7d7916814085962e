"""Cohorts from a density ratio model whose link is any Box-Cox power up to 2.

The baseline is Weibull, of shape 3. The first covariate is 0 or 1, and the second takes nine values
from -1 to 1, so that each pattern's curve can be integrated on a grid.
"""

from functools import cache

import numpy as np
from scipy import integrate, optimize, special

from sklbias import make_target

COEF = np.array([2.0, -1.5])
PATTERNS = np.array([[arm, level] for arm in (0, 1) for level in np.linspace(-1, 1, 9)])
GRID = np.linspace(1e-4, 4, 4000)
MEAN_ENTRY = 0.5


@cache
def distribution_functions(power):
    tilt = np.outer(PATTERNS @ COEF, special.boxcox(GRID, power))
    areas = integrate.cumulative_trapezoid(GRID**2 * np.exp(tilt - GRID**3), GRID, initial=0)
    return areas / areas[:, -1:]


def true_survival(power, patterns, times):
    return 1 - np.array(
        [np.interp(times, GRID, distribution_functions(power)[k]) for k in patterns]
    )


def recruit(rng, size, power, sampling):
    """Onsets are steady under length bias; otherwise entry is exponential, before truncation."""
    pattern, level = rng.integers(len(PATTERNS), size=8 * size), rng.random(8 * size)
    time = np.empty(8 * size)
    for k, curve in enumerate(distribution_functions(power)):
        time[pattern == k] = np.interp(level[pattern == k], curve, GRID)
    if sampling == "length-biased":
        entry = rng.uniform(0, GRID[-1], len(time))
    else:
        entry = rng.exponential(MEAN_ENTRY, len(time))
    alive = np.flatnonzero(entry < time)[:size]
    return PATTERNS[pattern[alive]], entry[alive], time[alive]


@cache
def censoring_rate(power, sampling):
    """The rate after entry that censors half of the rows."""
    _, entry, time = recruit(np.random.default_rng(0), 20_000, power, sampling)
    return optimize.brentq(lambda rate: np.exp(-rate * (time - entry)).mean() - 0.5, 0.01, 100)


def power_cohort(rng, size, power, sampling):
    X, entry, time = recruit(rng, size, power, sampling)
    end = entry + rng.exponential(1 / censoring_rate(power, sampling), len(time))
    return X, make_target(time=np.minimum(time, end), event=time <= end, entry=entry)
