"""Cohorts from Cox models, for the studies of ties, tests and curve intervals."""

from functools import cache

import numpy as np
from scipy import optimize

from sklbias import make_target

# Each baseline's cumulative hazard, and its inverse. Both medians are near 0.8.
BASELINES = {
    "Weibull(1.5)": (lambda t: t**1.5, lambda h: h ** (2 / 3)),
    "Linear hazard": (lambda t: ((1 + t) ** 2 - 1) / 3, lambda h: np.sqrt(1 + 3 * h) - 1),
}
SWITCH, OLDEST = 1.0, 9.0


def survival(baseline, risks, times):
    return np.exp(-np.outer(risks, BASELINES[baseline][0](np.asarray(times))))


def draw(rng, n, sampling, baseline, coef, late=None, family=1, censoring=0.5):
    """Return a binary and a normal covariate, the target, and each row's family.

    From time `SWITCH` on, the first coefficient is `late`. Members of a family share the first
    covariate and a positive stable frailty, which leaves the hazards proportional, and are
    recruited one by one. Under "prevalent" onsets grow by 50% a unit of time.
    """
    X, time, entry, label = _recruit(rng, n, sampling, baseline, coef, late, family)
    end = entry + rng.exponential(_follow_up(sampling, baseline, coef, late, censoring), n)
    entry = None if sampling == "unbiased" else entry
    return X, make_target(time=np.minimum(time, end), event=time <= end, entry=entry), label


def _recruit(rng, n, sampling, baseline, coef, late, family):
    cumulative, inverse = BASELINES[baseline]
    label = np.arange(14 * n + 200) // family
    size = len(label)
    X = np.c_[rng.integers(2, size=size)[label], rng.normal(size=size)]
    unit = rng.exponential(size=size)
    if family > 1:  # the root of a unit exponential over a stable(1/2) variable is one too
        unit = np.sqrt(unit * 2 * rng.normal(size=size)[label] ** 2)
    hazard = unit * np.exp(-X @ coef)
    if late is not None:
        beyond = np.maximum(hazard - cumulative(SWITCH), 0)
        hazard += beyond * np.expm1((coef[0] - late) * X[:, 0])
    time, entry = inverse(hazard), np.zeros(size)
    if sampling == "length-biased":
        entry = rng.uniform(0, OLDEST, size)
    elif sampling == "prevalent":
        entry = rng.exponential(1 / np.log(1.5), size)
    elif sampling == "left-truncated":
        entry = rng.exponential(0.6 + 0.4 * X[:, 0])
    kept = np.flatnonzero(entry < time)[:n]
    found = X[kept], time[kept], entry[kept], label[kept]
    if len(kept) == n:
        return found
    *more, others = _recruit(rng, n - len(kept), sampling, baseline, coef, late, family)
    return tuple(map(np.concatenate, zip(found, [*more, others + size], strict=True)))


@cache
def _follow_up(sampling, baseline, coef, late, share):
    rng = np.random.default_rng(0)
    _, time, entry, _ = _recruit(rng, 20_000, sampling, baseline, coef, late, 1)
    return optimize.brentq(lambda mean: np.mean(-np.expm1((entry - time) / mean)) - share, 0.01, 99)
