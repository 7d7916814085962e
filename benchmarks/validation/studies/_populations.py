"""Populations with known curves, and cohorts drawn from them, for the studies of intervals."""

from functools import cache

import numpy as np
from scipy import integrate, optimize, stats

from sklbias import make_target

# Each population's law, and a draw from its length-biased counterpart.
POPULATIONS = {
    "Weibull(2, 2)": (
        stats.weibull_min(2, scale=2),
        lambda rng, n: 2 * rng.gamma(1.5, size=n) ** 0.5,
    ),
    "Weibull(0.5, 2)": (
        stats.weibull_min(0.5, scale=2),
        lambda rng, n: 2 * rng.gamma(3, size=n) ** 2,
    ),
    "Uniform(1, 4)": (stats.uniform(1, 3), lambda rng, n: rng.uniform(1, 16, n) ** 0.5),
    "Gamma(4, 1/2)": (stats.gamma(4, scale=0.5), lambda rng, n: rng.gamma(5, 0.5, n)),
    "Gamma(2, 2)": (stats.gamma(2, scale=2), lambda rng, n: rng.gamma(3, 2, n)),
    "Exponential(3)": (stats.expon(scale=3), lambda rng, n: rng.gamma(2, 3, n)),
}


def law(name):
    return POPULATIONS[name][0]


@cache
def residual_life(name, times):
    """The true mean residual life at a tuple of times."""
    survival, end = law(name).sf, law(name).support()[1]
    return np.array([integrate.quad(survival, t, end)[0] / survival(t) for t in times])


def draw(rng, name, n, censoring, sampling="length-biased", follow_up="uniform"):
    """Draw a cohort in which the expected share `censoring` of the rows is censored.

    The time from entry to censoring is uniform from 0, or exponential. Under left truncation the
    entry times are exponential before truncation, with the population's mean.
    """
    time, entry = _recruit(rng, name, n, sampling)
    end = np.full(n, np.inf)
    if censoring:
        scale = _censoring_scale(name, censoring, sampling, follow_up)
        end = entry + scale * getattr(rng, follow_up)(size=n)
    entry = None if sampling == "unbiased" else entry
    return make_target(time=np.minimum(time, end), event=time <= end, entry=entry)


def _recruit(rng, name, n, sampling):
    if sampling == "length-biased":
        time = POPULATIONS[name][1](rng, n)
        return time, time * rng.uniform(size=n)
    if sampling == "unbiased":
        return law(name).rvs(n, random_state=rng), np.zeros(n)
    time = law(name).rvs(5 * n + 100, random_state=rng)
    entry = rng.exponential(_mean(name), len(time))
    enrolled = np.flatnonzero(entry < time)[:n]
    return time[enrolled], entry[enrolled]


@cache
def _mean(name):
    return law(name).mean()


@cache
def _censoring_scale(name, share, sampling, follow_up):
    rng = np.random.default_rng(0)
    time, entry = _recruit(rng, name, 200_000, sampling)
    unit = getattr(rng, follow_up)(size=len(time))
    return optimize.brentq(lambda s: np.mean(s * unit < time - entry) - share, 1e-3, 1e4, xtol=1e-4)
