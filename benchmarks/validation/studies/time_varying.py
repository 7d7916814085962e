"""Hazard ratios that change with time: their error, their intervals, and the test of constancy."""

from functools import cache

import numpy as np
from scipy import optimize
from scipy.integrate import cumulative_trapezoid

from sklbias import LBProportionalHazards, make_target

GRID = np.linspace(0, 12, 12_001)
OTHER = 0.5
# How much of the way from a hazard ratio of 0.7 to one of 2 is left at each time.
SHAPES = {
    "falling": lambda t: 1 / (1 + (t / 0.9) ** 3),
    "waning": lambda t: np.exp(-t / 0.7),
    "constant": lambda t: np.full(np.shape(t), 0.7),
}


def true_log_ratio(shape, times):
    return np.log(0.7) + np.log(2 / 0.7) * SHAPES[shape](np.asarray(times))


@cache
def cumulative_hazards(shape):
    """Of the untreated and the treated, on the grid."""
    hazard = 2 * (1 + GRID) / 3 * np.exp(np.outer([0, 1], true_log_ratio(shape, GRID)))
    return cumulative_trapezoid(hazard, GRID, initial=0)


def recruit(rng, n, shape, sampling):
    size = 25 * n + 200
    X = np.c_[rng.integers(2, size=size), rng.normal(size=size)]
    met = rng.exponential(size=size) * np.exp(-OTHER * X[:, 1])
    time = np.choose(X[:, 0] > 0, [np.interp(met, each, GRID) for each in cumulative_hazards(shape)])
    if sampling == "length-biased":
        entry = rng.uniform(0, GRID[-1], size)
    elif sampling == "left-truncated":
        entry = rng.exponential(0.6 + 0.4 * X[:, 0])
    else:
        entry = rng.exponential(1 / np.log(1.5), size) * (sampling != "unbiased")
    kept = np.flatnonzero(entry < time)[np.arange(n)]
    return X[kept], time[kept], entry[kept]


@cache
def design(shape, sampling):
    """The mean follow-up that censors half, and 9 times from the first decile of events to the last."""
    _, time, entry = recruit(np.random.default_rng(0), 10_000, shape, sampling)
    mean = optimize.brentq(lambda mean: np.mean(np.exp((entry - time) / mean)) - 0.5, 0.01, 99)
    seen = np.random.default_rng(1).exponential(mean, len(time)) > time - entry
    return mean, np.quantile(time[seen], np.linspace(0.1, 0.9, 9))


def draw(rng, n, shape, sampling):
    """A treatment, a normal covariate and a half censored target.

    Onsets grow by 50% a unit of time under "trend" and "prevalent", and under "left-truncated"
    entry depends on the treatment.
    """
    X, time, entry = recruit(rng, n, shape, sampling)
    end = entry + rng.exponential(design(shape, sampling)[0], n)
    entry = None if sampling == "unbiased" else entry
    return X, make_target(time=np.minimum(time, end), event=time <= end, entry=entry)
