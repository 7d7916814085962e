"""Cumulative hazards that a stiff baseline cannot follow, and prevalent cohorts drawn from them."""

import numpy as np
from scipy.stats import norm

from sklbias import make_target

COEF = np.array([0.7, -0.5])
# Each has its cumulative hazard, the latest entry, and the times at which a curve is judged.
SHAPES = {
    "A cured third": (lambda t: -np.expm1(-((t / 2) ** 1.5)), 15, [1.5, 5, 12]),
    "Two peaks": (
        lambda t: (
            0.6 * (norm.cdf(t, 2, 0.5) - norm.cdf(0, 2, 0.5)) + 1.2 * norm.cdf(t, 9, 1) + 0.03 * t
        ),
        20,
        [2.5, 6, 10],
    ),
    "Bathtub": (lambda t: -0.5 * np.expm1(-t / 0.3) + 0.02 * t + (t / 15) ** 5, 20, [2.5, 6, 10]),
    "Long survivors": (lambda t: -np.log(0.057 + 0.943 * np.exp(-((t / 7) ** 3))), 20, [6, 9, 15]),
    "Gamma (sound)": (lambda t: t / 3 - np.log1p(t / 3), 20, [2.5, 6, 10]),
}
_GRID = np.r_[0, np.geomspace(1e-5, 400, 6000)]


def cohort(rng, shape, n, coef=COEF, entered=True):
    """Proportional hazards, steady onsets, and follow-up that is uniform up to 10."""
    cumulative, latest, _ = SHAPES[shape]
    X = np.c_[rng.integers(0, 2, 12 * n), rng.normal(size=12 * n)]
    met = rng.exponential(size=12 * n) / np.exp(X @ coef)
    time = np.interp(met, cumulative(_GRID), _GRID, right=np.inf)
    entry = rng.uniform(0, latest, 12 * n)
    end = entry + rng.uniform(0, 10, 12 * n)
    rows = np.flatnonzero(time > entry * entered)[:n]
    time, entry, end = time[rows], entry[rows] * entered, end[rows]
    return X[rows], make_target(time=np.minimum(time, end), event=time <= end, entry=entry)


def truth(shape, times, given):
    """Survival given entry, at covariates of 0."""
    cumulative = SHAPES[shape][0]
    return np.exp(cumulative(given) - cumulative(np.asarray(times, dtype=float)))
