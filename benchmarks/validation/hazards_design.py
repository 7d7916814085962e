"""Cohorts whose hazards are not proportional, and LightGBM's Poisson fit to them."""

import numpy as np

from sklbias import make_target

MONTHS = np.arange(1, 80)


def churn(X):
    """Each customer's chance of leaving in each month. Annual contracts end at renewal."""
    annual = np.where(MONTHS % 12 == 0, 0.3, 0.004)
    return np.where(X[:, :1] == 1, annual, 0.04) * np.exp(0.3 * X[:, 1:2])


def customers(rng, n_signed, n_noise=0):
    """Those active at a snapshot, followed for a year: contract, use, and columns of noise."""
    X = np.c_[rng.random(n_signed) < 0.5, rng.uniform(-1.5, 1.5, (n_signed, 1 + n_noise))]
    leaves = rng.random((n_signed, len(MONTHS))) < churn(X)
    time = np.where(leaves.any(axis=1), leaves.argmax(axis=1) + 1, 999)
    entry = rng.integers(0, 60, n_signed)
    X, time, entry = (each[time > entry] for each in (X, time, entry))
    return X, make_target(time=np.minimum(time, entry + 12), event=time <= entry + 12, entry=entry)


def poisson_trees(X, y, n_trees=100, **options):
    """What a user would write instead: a row for each whole month at risk, and the month."""
    import lightgbm

    entry = y["entry"].astype(int) if "entry" in y.dtype.names else np.zeros(len(y), dtype=int)
    n_months = y["time"].astype(int) - entry
    subject, last = np.repeat(np.arange(len(y)), n_months), np.cumsum(n_months) - 1
    month = y["time"][subject] - (last[subject] - np.arange(len(subject)))
    label = np.zeros(len(subject))
    label[last] = y["event"]
    rows = lightgbm.Dataset(np.c_[X[subject], month], label)
    return lightgbm.train({"objective": "poisson", "verbosity": -1, **options}, rows, n_trees)
