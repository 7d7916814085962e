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


def check(rng, name, rounding, n_resamples):
    estimator, parameters, truth = (RIGHT | WRONG)[name]
    X, y = make_prevalent_cohort(300, random_state=rng, **truth)
    y = rounded(y, rounding)
    if name.startswith("Square"):
        X[:, 1] = np.sqrt((X[:, 1] + 1) / 2) * rng.choice([-1, 1], len(X))
    model = estimator(**parameters).fit(X, y)
    fit = goodness_of_fit_test(model, X, y, n_resamples=n_resamples, random_state=rng)
    pvalue = cross_val_check(model, X, y).pvalue
    return [pvalue, fit.pvalue, fit.statistic, *fit.null_distribution[[0, -1]]]


def warp_speed(statistics, draws):
    """The size if all cohorts share their resamples, with a bootstrap standard error."""
    rng = np.random.default_rng(0)
    rows = [np.arange(len(draws)), *rng.integers(len(draws), size=(500, len(draws)))]
    sizes = [100 * np.mean(statistics[r] > np.quantile(draws[r], 0.95)) for r in rows]
    return f"{sizes[0]:.1f} ± {np.std(sizes[1:]):.1f}"


def run(runner):
    sizes = []
    for name, rounding, count in [
        ("Density ratio", "exact", 600),
        ("Density ratio", "nearest month", 600),
        ("Rank AFT", "nearest month", 800),
        ("Cox", "exact", 1000),
        ("Cox, left-truncated", "nearest month", 1000),
    ]:
        found = runner.replicate("checking", count, check, name, rounding, 2)
        size = warp_speed(found[:, 2], found[:, 3:])
        sizes.append([name, rounding, len(found), percent(found[:, 0] <= 0.05), size])
    powers = []
    for name in WRONG:
        found = runner.replicate("checking", 70, check, name, "exact", N_RESAMPLES)
        powers.append([name, len(found), *map(percent, found[:, :2].T <= 0.05)])
    tests = ["Cohorts", "`cross_val_check`", "`goodness_of_fit_test`"]
    return f"""\
## Checks of a model

Cohorts of 300 from `make_prevalent_cohort`, 30% censored, with one binary and one continuous
covariate and, unless stated, β = (0.5, -0.5). Times are in years. Both checks have their default
folds and groups.

Size, with the right model. That of `goodness_of_fit_test` is by the warp-speed method: each cohort
gives two resamples, and the critical value comes from all of them together.

{table(["Model", "Times", *tests], sizes)}

Power, with a wrong one. `goodness_of_fit_test` has {N_RESAMPLES} resamples a cohort, and so less
power than by default. Where the square is omitted, the effect of x is `-x**2` on (-1, 1).

{table(["Error", *tests], powers)}
"""
