"""The simulation design of Ning, Qin and Shen (2014, section 4).

In the population `log T = 1 + 0.5 x1 + x2 + error`, with `x1` 0 or 1 and `x2` uniform on (0, 1).
The errors have variance 1/12, and the time from entry to censoring is uniform.
"""

from functools import cache

import numpy as np
from scipy import optimize

from sklbias import make_target
from sklbias.cohort._validate import as_cohort
from sklbias.numerics._design import whiten
from sklbias.solvers._aft.normality import normality_pvalue
from sklbias.solvers._aft.pilot import fit_pilot

COEF = np.array([0.5, 1.0])
SPREAD = np.sqrt(1 / 12)
# Extreme-value errors, which the paper does not use, make the Weibull and Cox models true.
WEIBULL_SHAPE = np.pi / np.sqrt(6) / SPREAD


def draw(rng, n, errors, censoring, by_group=False):
    """A length-biased cohort. `by_group` censors 20% of `x1 = 0` and `censoring` of `x1 = 1`."""
    X, time = _sampled_times(rng, n, errors)
    limit = _censoring_limit(errors, censoring)
    if by_group:
        limit = np.where(
            X[:, 0], *(_censoring_limit(errors, *g) for g in [(censoring, 1), (0.2, 0)])
        )
    entry = rng.uniform(size=n) * time
    end = entry + rng.uniform(size=n) * limit
    return X, make_target(time=np.minimum(time, end), event=time <= end, entry=entry)


def normality_pvalue_of(X, y, sampling="length-biased"):
    """The test by which `method="auto"` chooses."""
    cohort = as_cohort(y, sampling)
    return normality_pvalue(fit_pilot(whiten(X, cohort.weight), cohort))


def _sampled_times(rng, n, errors):
    """Sampling in proportion to `T` tilts each of the three independent terms of `log T`."""
    binary = rng.uniform(size=n) < 1 / (1 + np.exp(-COEF[0]))
    X = np.column_stack([binary, np.log(rng.uniform(1, np.e, n))])
    if errors == "uniform":
        error = np.log(rng.uniform(np.exp(-0.5), np.exp(0.5), n))
    elif errors == "normal":
        error = rng.normal(SPREAD**2, SPREAD, n)
    else:
        error = np.log(rng.gamma(1 + 1 / WEIBULL_SHAPE, size=n)) / WEIBULL_SHAPE
    return X, np.exp(1 + X @ COEF + error)


@cache
def _censoring_limit(errors, share, group=None):
    rng = np.random.default_rng(0)
    X, time = _sampled_times(rng, 100_000, errors)
    left = rng.uniform(size=len(time)) * time
    left = left if group is None else left[X[:, 0] == group]
    return optimize.brentq(lambda limit: np.minimum(left / limit, 1).mean() - share, 0.01, 1e4)
