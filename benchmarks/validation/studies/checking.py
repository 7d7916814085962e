"""Size and power of `cross_val_check` and `goodness_of_fit_test`."""

import numpy as np

from benchmarks.validation.harness import percent, table
from benchmarks.validation.studies.stationarity import rounded
from sklbias import DensityRatioRegressor, LBAcceleratedFailureTime, LBProportionalHazards
from sklbias.datasets import make_prevalent_cohort
from sklbias.inference import goodness_of_fit_test
from sklbias.model_selection import cross_val_check

N_RESAMPLES = 19
TRUNCATED = {"sampling": "left-truncated"}
RIGHT = {
    "Density ratio": (DensityRatioRegressor, {}, {}),
    "Rank AFT": (LBAcceleratedFailureTime, {}, {"model": "aft"}),
    "Cox": (LBProportionalHazards, {}, {"model": "cox"}),
    "Cox, left-truncated": (LBProportionalHazards, TRUNCATED, {"model": "cox", **TRUNCATED}),
}
WRONG = {
    "Log link for identity, β = (0, -10)": (
        DensityRatioRegressor,
        {"link": "log"},
        {"coef": (0, -10)},
    ),
    "Log link for identity, β = (4, -1)": (
        DensityRatioRegressor,
        {"link": "log"},
        {"coef": (4, -1)},
    ),
    "Square omitted, rank AFT": (LBAcceleratedFailureTime, {}, {"model": "aft"}),
    "Cox for a lognormal AFT, β = (1, -1)": (
        LBProportionalHazards,
        {},
        {"model": "aft", "coef": (1, -1)},
    ),
}


def check(rng, name, rounding):
    estimator, parameters, truth = (RIGHT | WRONG)[name]
    X, y = make_prevalent_cohort(300, random_state=rng, **truth)
    y = rounded(y, rounding)
    if name.startswith("Square"):
        X[:, 1] = np.sqrt((X[:, 1] + 1) / 2) * rng.choice([-1, 1], len(X))
    model = estimator(**parameters).fit(X, y)
    fit = goodness_of_fit_test(model, X, y, n_resamples=N_RESAMPLES, random_state=rng)
    return cross_val_check(model, X, y).pvalue <= 0.05, fit.pvalue <= 0.05


def run(runner):
    sizes = []
    for name, rounding, count in [
        ("Density ratio", "exact", 800),
        ("Density ratio", "nearest month", 800),
        ("Rank AFT", "nearest month", 1000),
        ("Cox", "exact", 1000),
        ("Cox, left-truncated", "nearest month", 1000),
    ]:
        found = runner.replicate("checking", count, check, name, rounding)
        sizes.append([name, rounding, len(found), *map(percent, found.T)])
    powers = []
    for name in WRONG:
        found = runner.replicate("checking", 100, check, name, "exact")
        powers.append([name, len(found), *map(percent, found.T)])
    tests = ["Cohorts", "`cross_val_check`", "`goodness_of_fit_test`"]
    return f"""\
## Checks of a model

Cohorts of 300 from `make_prevalent_cohort`, 30% censored, with one binary and one continuous
covariate and, unless stated, β = (0.5, -0.5). Times are in years. Both checks have their default
folds and groups. `goodness_of_fit_test` has {N_RESAMPLES} resamples a cohort, which keeps its size
but gives it less power than by default.

Size, with the right model:

{table(["Model", "Times", *tests], sizes)}

Power, with a wrong one. Where the square is omitted, the effect of x is `-x**2` on (-1, 1).

{table(["Error", *tests], powers)}
"""
