"""Cohorts with odd hazards, rows that go together, or small strata."""

import numpy as np
from scipy.special import ndtr

from sklbias import make_target

# Cumulative hazards.
SHAPES = {
    "A cured third": lambda t: 1.1 * (1 - np.exp(-((t / 2) ** 1.5))),
    "Two peaks": lambda t: 0.6 * (ndtr(2 * t - 4) - ndtr(-4)) + 1.2 * ndtr(t - 9) + 0.03 * t,
    "A bathtub": lambda t: 0.5 * (1 - np.exp(-t / 0.3)) + 0.02 * t + (t / 15) ** 5,
    "A few long survivors": lambda t: -np.log(0.95 * np.exp(-((t / 7) ** 3)) + 0.05),
}
_GRID = np.r_[0, np.geomspace(1e-5, 100, 4000)]


def shaped(rng, name, n):
    """Onsets are steady over 20 units of time, and follow-up lasts up to 10."""
    hazard = SHAPES[name](_GRID) + 1e-9 * _GRID
    time, entry = np.interp(rng.exponential(size=8 * n), hazard, _GRID), rng.uniform(0, 20, 8 * n)
    rows = np.flatnonzero(time > entry)[:n]
    return followed(entry[rows], time[rows], rng.uniform(0, 10, n))


def followed(entry, time, stay):
    return make_target(time=np.minimum(time, entry + stay), event=time <= entry + stay, entry=entry)


def clustered(rng, n, size, together, shared):
    """Length-biased exponential times, correlated within clusters, which may share covariates.

    A cluster's rows enter `together`, as two eyes do, or else at times that are only correlated.
    """
    cluster = np.arange(n) // size

    def exponential(correlation):
        common, own = rng.normal(size=(2, n))
        return -np.log(ndtr(correlation**0.5 * common[cluster] + (1 - correlation) ** 0.5 * own))

    X = np.c_[rng.integers(0, 2, n), rng.uniform(-1, 1, n)][cluster if shared else ...]
    mean = np.exp(-X @ [0.5, -0.5])
    entry = mean * exponential(1 if together else 0.1)
    return X, followed(entry, entry + mean * exponential(0.3 if together else 0.1), 1.0)


def stratified(rng, n_strata, size, coef):
    """Length-biased exponential times, with both arms in each stratum. The last column names it."""
    arm, stratum = np.arange(n_strata * size) % 2, np.arange(n_strata * size) // size
    time = rng.gamma(2, np.exp(-coef * arm - rng.normal(0, 0.3, n_strata)[stratum]))
    y = followed(time * rng.random(len(time)), time, rng.uniform(0, 5, len(time)))
    return np.c_[arm, stratum], y
