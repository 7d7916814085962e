"""The estimated link: its accuracy, its intervals, the test of no effect, and a search's choice."""

import numpy as np
from sklearn.model_selection import GridSearchCV

from benchmarks.validation.harness import judged, mean, percent, table
from benchmarks.validation.studies._power_cohorts import (
    GRID,
    PATTERNS,
    distribution_functions,
    power_cohort,
    true_survival,
)
from sklbias import DensityRatioRegressor, predict_distribution
from sklbias.datasets import make_prevalent_cohort
from sklbias.inference import (
    likelihood_ratio_test,
    link_profile,
    survival_prediction_interval,
    wald_test,
)

SAMPLINGS = ("length-biased", "left-truncated")
POWERS = (0, 0.5, 1, 2)
NAMED = {"log": 0, "sqrt": 0.5, "identity": 1}
# The rows (0, 0.5) and (1, -0.5), each judged at the quartiles of its own true times.
JUDGED = (6, 11)
COVERAGE = ["Method", "Sampling", "Cohorts", "SD of the power", "Power", "Curves", "Given"]
SIZES = [
    "Method",
    "Sampling",
    "Cohorts",
    "Test of no effect rejects",
    "Wald test of one covariate rejects",
    "Link said not to be identified",
    "Fits that did not converge",
]
CHOICES = [
    "True power",
    "Profile right, %",
    "Search right, %",
    "Error of auto",
    "Error of the search",
    "Difference",
]


def quantiles(power, pattern, levels):
    return np.interp(levels, distribution_functions(power)[pattern], GRID)


def curves_cover(model, X, y, power):
    times = np.concatenate([quantiles(power, k, [0.25, 0.5, 0.75]) for k in JUDGED])
    found = survival_prediction_interval(model, X, y, PATTERNS[list(JUDGED)], times)
    truth = true_survival(power, JUDGED, times)
    covers = (found.low <= truth) & (truth <= found.high)
    return np.r_[covers[0, :3], covers[1, 3:]].mean()


def curve_error(model, power):
    """The mean squared error of survival, over all patterns and a grid of times."""
    times = np.linspace(0.2, 2, 19)
    truth = true_survival(power, range(len(PATTERNS)), times)
    return np.mean((predict_distribution(model, PATTERNS).survival(times) - truth) ** 2)


def one_cohort(rng, method, sampling, power):
    X, y = power_cohort(rng, 400, power, sampling)
    model = DensityRatioRegressor("auto", method, sampling).fit(X, y)
    profile = link_profile(model, X, y, powers=[power])
    result = [
        profile.estimate,
        profile.low <= power <= profile.high,
        curves_cover(model, X, y, power),
    ]
    if method == "spline":
        given = DensityRatioRegressor(float(power), method, sampling).fit(X, y)
        return [*result, curves_cover(given, X, y, power)]
    search = GridSearchCV(DensityRatioRegressor(sampling=sampling), {"link": list(NAMED)}).fit(X, y)
    picks = max(NAMED, key=profile.pvalues.get), search.best_params_["link"]
    errors = curve_error(model, power), curve_error(search, power)
    return [*result, *(NAMED[pick] == power for pick in picks), *errors]


def no_effect(rng, method, sampling):
    X, y = make_prevalent_cohort(
        400, coef=(0, 0), censoring=0.5, sampling=sampling, random_state=rng
    )
    model = DensityRatioRegressor("auto", method, sampling).fit(X, y)
    if any(each.kind == "convergence" for each in model.findings_):
        return 0, 0, 0, 1
    says = any("not identified" in each.message for each in model.findings_)
    rejects = likelihood_ratio_test(model, X, y).pvalue < 0.05
    return rejects, wald_test(model, X, y, features=0).pvalue < 0.05, says, 0


def large(rng, method, power):
    X, y = power_cohort(rng, 20_000, power, "length-biased")
    return DensityRatioRegressor("auto", method).fit(X, y).link_power_ - power


def share(values, low, high):
    """As `judged`, for each cohort's share of several intervals."""
    missed = "" if low <= round(100 * np.mean(values), 1) <= high else ", missed"
    return mean(100 * values, 1) + missed


def run(runner):
    cells = {
        (method, sampling, power): runner.replicate(
            "link power", count, one_cohort, method, sampling, power
        )
        for method, count in {"full": 50, "spline": 20}.items()
        for sampling in SAMPLINGS
        for power in POWERS
    }
    coverage, sizes = [], []
    for method, count in {"full": 400, "spline": 60}.items():
        for sampling in SAMPLINGS:
            pooled = np.vstack([cells[method, sampling, power] for power in POWERS])
            spread = np.mean([np.std(cells[method, sampling, power][:, 0]) for power in POWERS])
            figures = judged(pooled[:, 1], 92, 98), share(pooled[:, 2], 92, 98)
            given = mean(100 * pooled[:, 3], 1) if method == "spline" else ""
            coverage.append([method, sampling, len(pooled), f"{spread:.2f}", *figures, given])
            null = runner.replicate("link null", count, no_effect, method, sampling)
            rejections = judged(null[:, 0], 3, 7), judged(null[:, 1], 0, 7)
            rest = percent(null[:, 2]), f"{null[:, 3].sum():.0f}"
            sizes.append([method, sampling, len(null), *rejections, *rest])
            if method == "full":
                runner.headline(f"The power's 95% interval covers, {sampling}, %", figures[0])
                runner.headline(f"Curve intervals with that power cover, {sampling}, %", figures[1])
                runner.headline(f"Its test of no effect rejects, {sampling}, %", rejections[0])

    by_power = {k: np.vstack([cells["full", each, k] for each in SAMPLINGS]) for k in POWERS}
    named = np.vstack([by_power[power] for power in NAMED.values()])
    choices = [
        [
            label,
            *(percent(found[:, k]) if label != 2 else "" for k in (3, 4)),
            *(mean(1e3 * found[:, k], 2) for k in (5, 6)),
            mean(1e3 * (found[:, 5] - found[:, 6]), 2),
        ]
        for label, found in (by_power | {"0, 0.5 and 1": named}).items()
    ]
    runner.headline("The profile picks the true named link, %", percent(named[:, 3]))
    runner.headline("A five-fold search does, %", percent(named[:, 4]))
    errors = []
    for method in ("full", "spline"):
        found = [runner.replicate("link large", 4, large, method, power) for power in POWERS]
        errors.append(
            [method, *(f"{each.mean():.2f} ({np.abs(each).max():.2f})" for each in found)]
        )
    return f"""\
## The estimated link

`link="auto"` on cohorts that are 50% censored. The baseline is Weibull of shape 3, which the spline
does not hold exactly, and two covariates have the coefficients 2 and -1.5 on a true power of 0,
0.5, 1 or 2.

### The error of the power at 20,000 rows

The mean over four length-biased cohorts, and in brackets the largest in size.

{table(["Method", *(f"Power {k}" for k in POWERS)], errors)}

### Coverage of 95% intervals at 400 rows, %

The four true powers are pooled. Curves are judged for two rows of `X`, at their quartiles.
"Given" is the coverage of the spline's curves when it is told the true power, which shows what its
baseline costs.

{table(COVERAGE, coverage)}

### With no effect, at 400 rows

Gamma times and two covariates. The tests are at the 5% level, and the figures are in percent.
The test of one covariate is conservative by design while the others show no effect.

{table(SIZES, sizes)}

### Against a five-fold search over the three named links

On the cohorts of the coverage table, with `method="full"` and both samplings pooled. The profile's
pick is the named link of greatest likelihood. Errors are mean squared errors of survival, times
1,000.

{table(CHOICES, choices)}
"""
