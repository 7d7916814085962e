"""Cohorts from a Cox model with a hazard that is positive at onset and rises in a straight line."""

from functools import cache

import numpy as np
from scipy import optimize

from sklbias import make_target

OLDEST = 9.0
# About how many of the population it takes to recruit one.
SCREENED = {"length-biased": 10, "prevalent": 3.5, "left-truncated": 1.7, "unbiased": 1}


def cumulative_hazard(times):
    """Of the baseline, whose median is 0.75."""
    return ((1 + np.asarray(times)) ** 2 - 1) / 3


def draw(rng, n, sampling, coef, late=None, clustered=False):
    """Return a binary and a normal covariate, a half censored target, and each row's family.

    `late` is a time, and the first coefficient from then on. If `clustered`, a family shares the
    first covariate and a positive stable frailty, which leaves the population's hazards as they
    are; about three of it are recruited. Under "prevalent" onsets grow by 50% a unit of time, and
    under "left-truncated" entry depends on the first covariate.
    """
    X, time, entry, family = _recruit(rng, n, sampling, coef, late, clustered)
    end = entry + rng.exponential(_mean_follow_up(sampling, coef, late), n)
    entry = None if sampling == "unbiased" else entry
    return X, make_target(time=np.minimum(time, end), event=time <= end, entry=entry), family


def _recruit(rng, n, sampling, coef, late, clustered):
    size = round(2.5 * SCREENED[sampling] * n)
    family = np.arange(size) // (round(3 * SCREENED[sampling]) if clustered else 1)
    X = np.c_[rng.integers(2, size=size)[family], rng.normal(size=size)]
    unit = rng.exponential(size=size)
    if clustered:  # the root of a unit exponential over a stable(1/2) variable is one too
        unit = np.sqrt(unit * 2 * rng.normal(size=size)[family] ** 2)
    hazard = unit * np.exp(-X @ coef)
    if late is not None:
        beyond = np.maximum(hazard - cumulative_hazard(late[0]), 0)
        hazard += beyond * np.expm1((coef[0] - late[1]) * X[:, 0])
    time, entry = np.sqrt(1 + 3 * hazard) - 1, np.zeros(size)
    if sampling == "length-biased":
        entry = rng.uniform(0, OLDEST, size)
    elif sampling == "prevalent":
        entry = rng.exponential(1 / np.log(1.5), size)
    elif sampling == "left-truncated":
        entry = rng.exponential(0.6 + 0.4 * X[:, 0])
    kept = np.flatnonzero(entry < time)[np.arange(n)]
    return X[kept], time[kept], entry[kept], family[kept]


@cache
def _mean_follow_up(sampling, coef, late):
    _, time, entry, _ = _recruit(np.random.default_rng(0), 20_000, sampling, coef, late, False)
    return optimize.brentq(lambda mean: np.mean(np.exp((entry - time) / mean)) - 0.5, 0.01, 99)
