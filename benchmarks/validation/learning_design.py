"""Prevalent cohorts with proportional hazards in any function of the covariates."""

import numpy as np
from scipy import stats

from sklbias import make_target

BASELINE = stats.gamma(2)
# Onsets go back this far, by when next to nobody is alive.
OLDEST = 30.0


def curved(X):
    """A sine, a product and a step."""
    return np.sin(np.pi * X[:, 0]) + 1.5 * X[:, 1] * X[:, 2] + (X[:, 3] > 0) - 0.5


def linear(X):
    return X[:, :5] @ [0.9, -0.9, 0.9, -0.9, 0.9]


def noise(X):
    return np.zeros(len(X))


def covariates(rng, n_rows, n_columns):
    return rng.uniform(-1, 1, (n_rows, n_columns))


def survival(log_risk, times):
    return np.exp(np.exp(log_risk)[:, None] * BASELINE.logsf(times))


def cohort(rng, n_rows, n_columns, log_risk, growth=0.0, follow_up=3.6):
    """Enrol those alive at one date. Only the first five columns may matter."""
    kept = []
    while sum(len(part[0]) for part in kept) < n_rows:
        X = covariates(rng, 4 * n_rows, 5)
        time = BASELINE.isf(np.exp(-rng.exponential(size=len(X)) / np.exp(log_risk(X))))
        entry = rng.exponential(1 / growth, len(X)) if growth else rng.uniform(0, OLDEST, len(X))
        kept.append([each[entry < time] for each in (X, time, entry)])
    X, time, entry = (np.concatenate(each)[:n_rows] for each in zip(*kept, strict=True))
    end = entry + rng.uniform(0, follow_up, n_rows)
    X = np.hstack([X, covariates(rng, n_rows, n_columns - 5)])
    return X, make_target(time=np.minimum(time, end), event=time <= end, entry=entry)
