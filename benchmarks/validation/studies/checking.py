"""Size and power of `cross_val_check` and `goodness_of_fit_test`."""

import numpy as np

from benchmarks.validation.harness import judged, percent, span, table
from benchmarks.validation.studies.stationarity import rounded
from sklbias import DensityRatioRegressor, LBAcceleratedFailureTime, LBProportionalHazards
from sklbias.datasets import make_prevalent_cohort
from sklbias.inference import goodness_of_fit_test
from sklbias.model_selection import cross_val_check

N_RESAMPLES = 2
TRUNCATED = {"sampling": "left-truncated"}
RIGHT = {
    "Density ratio": (DensityRatioRegressor, {}, {}),
    "Rank AFT": (LBAcceleratedFailureTime, {}, {"model": "aft"}),
    "Cox": (LBProportionalHazards, {}, {"model": "cox"}),
    "Cox, left-truncated": (LBProportionalHazards, TRUNCATED, {"model": "cox", **TRUNCATED}),
    "Spline Cox, prevalent": (
        LBProportionalHazards,
        {"sampling": "prevalent"},
        {"model": "cox", "sampling": "prevalent"},
    ),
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
    draws = np.resize(fit.null_distribution, N_RESAMPLES)
    return cross_val_check(model, X, y).pvalue, fit.statistic, *draws


def rejections(found):
    """By each check. The test of fit takes its critical value from all the cohorts' resamples."""
    return found[:, 0] <= 0.05, found[:, 1] > np.quantile(found[:, 2:], 0.95)


def run(runner):
    sizes, shares = [], []
    for name, rounding, count in [
        ("Density ratio", "nearest month", 300),
        ("Rank AFT", "nearest month", 1000),
        ("Cox", "exact", 400),
        ("Cox, left-truncated", "nearest month", 500),
        ("Spline Cox, prevalent", "exact", 1500),
    ]:
        hits = rejections(runner.replicate("checks of fit", count, check, name, rounding))
        sizes.append([name, rounding, len(hits[0]), *(judged(each, 3, 7) for each in hits)])
        shares.append(100 * np.mean(hits, axis=1))
    runner.headline(
        "Size of the checks of fit",
        {
            name: f"{span(each)}%"
            for name, each in zip(
                ("`cross_val_check`", "`goodness_of_fit_test`"), np.transpose(shares), strict=True
            )
        },
    )
    powers = []
    for name in WRONG:
        hits = rejections(runner.replicate("checks of fit", 60, check, name, "exact"))
        powers.append([name, len(hits[0]), *map(percent, hits)])
    tests = ["Cohorts", "`cross_val_check`", "`goodness_of_fit_test`"]
    return f"""\
## Checks of a model

Cohorts of 300 from `make_prevalent_cohort`, 30% censored, with one binary and one continuous
covariate and, unless stated, β = (0.5, -0.5). Times are in years, and the prevalent cohort has a
hump of onsets. Both checks have their default folds and groups. To save time, the critical value of
`goodness_of_fit_test` comes from {N_RESAMPLES} resamples of every cohort, pooled.

Size, with the right model:

{table(["Model", "Times", *tests], sizes)}

Power, with a wrong one. Where the square is omitted, the effect of x is `-x**2` on (-1, 1).

{table(["Error", *tests], powers)}
"""
