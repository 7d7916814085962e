"""Coverage of the default intervals of the accelerated failure time and Cox models."""

import warnings

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from benchmarks.validation.aft_design import COEF, WEIBULL_SHAPE, draw
from benchmarks.validation.harness import percent, table
from sklbias import LBAcceleratedFailureTime, LBProportionalHazards
from sklbias.datasets import make_prevalent_cohort
from sklbias.inference import bootstrap, summary

N_ROWS = 200
BIASED = "length-biased"
SIMULATED_COEF = np.array([0.5, -0.5])
# Method, sampling, errors, censoring, replications.
CASES = [
    *(
        (method, BIASED, errors, censoring, 2000)
        for method, shapes in [
            ("rank", ["uniform", "normal"]),
            ("least-squares", ["uniform", "normal"]),
            ("weibull", ["extreme-value"]),
            ("Cox", ["extreme-value", "shape 2"]),
        ]
        for errors in shapes
        for censoring in (0.3, 0.5)
    ),
    ("weighted-rank", BIASED, "uniform", 0.5, 1000),
    ("weighted-rank", BIASED, "normal", 0.5, 1000),
    ("lognormal", BIASED, "normal", 0.5, 1000),
    ("rank", BIASED, "normal", "by group", 1000),
    ("least-squares", BIASED, "normal", "by group", 1000),
    ("Cox", BIASED, "extreme-value", "by group", 1000),
    ("rank", "left-truncated", "normal", 0.3, 1000),
    ("Cox", "left-truncated", "extreme-value", 0.3, 1000),
    ("rank", "unbiased", "shape 2", 0.3, 1000),
    ("least-squares", "unbiased", "shape 2", 0.3, 1000),
]

TEXT = """\
## Intervals of the accelerated failure time and Cox models

Cohorts of {n} rows from Ning, Qin and Shen's design above, with `summary`'s default 95% intervals,
which are Wald's. "Shape 2" is `make_prevalent_cohort` with Weibull times of that shape, which vary
far more. "By group" censors 20% of the rows with `x1 = 0` and 60% of the others, and passes
`censoring_groups`. A fit fails if it raises an error or warns that it did not converge. Each pair
of figures is for the two coefficients.

{wald}

`"buckley-james"` and `"auto"` use the percentile bootstrap. To save time, its quantiles are
estimated here from two resamples of each cohort, pooled over the cohorts (the "warp-speed"
method). That tests the resampling as a whole, but not how the width of an interval varies from
cohort to cohort. The errors are normal and 30% of the rows are censored.

{resampled}
"""


def fit(rng, method, sampling, errors, censoring):
    """Return a fitted model, its data and the true coefficients."""
    is_cox, groups = method == "Cox", None
    if errors == "shape 2":
        truth = SIMULATED_COEF
        X, y = make_prevalent_cohort(
            N_ROWS,
            model="cox" if is_cox else "aft",
            coef=truth,
            errors="extreme-value",
            censoring=censoring,
            sampling=sampling,
            random_state=rng,
        )
    else:
        truth, by_group = COEF * (-WEIBULL_SHAPE if is_cox else 1), censoring == "by group"
        X, y = draw(rng, N_ROWS, errors, 0.6 if by_group else censoring, by_group)
        groups = X[:, 0] if by_group else None
    model = LBProportionalHazards() if is_cox else LBAcceleratedFailureTime(method)
    with warnings.catch_warnings():
        warnings.simplefilter("error", ConvergenceWarning)
        return model.set_params(sampling=sampling).fit(X, y, censoring_groups=groups), X, y, truth


def wald(rng, *case):
    try:
        model, X, y, truth = fit(rng, *case)
        result = summary(model, X, y)
    except (ValueError, ConvergenceWarning):
        return np.full((3, 2), np.nan)
    covered = (result["ci_low"] <= truth) & (truth <= result["ci_high"])
    return [model.coef_ - truth, result["std_error"], covered]


def resampled(rng, method):
    try:
        model, X, y, truth = fit(rng, method, BIASED, "normal", 0.3)
        draws = bootstrap(model, X, y, n_resamples=2, random_state=rng).distribution
    except (ValueError, ConvergenceWarning):
        return np.full((3, 2), np.nan)
    return [model.coef_ - truth, *(draws - model.coef_)]


def _cells(count, errors, std_errors, covered):
    ratios = ", ".join(f"{ratio:.2f}" for ratio in std_errors / errors.std(axis=0, ddof=1))
    return [f"{count:,}", count - len(errors), ratios, ", ".join(map(percent, covered.T))]


def _succeeded(results):
    return results[np.isfinite(results).all(axis=(1, 2))].transpose(1, 0, 2)


def run(runner):
    figures = ["Cohorts", "Failed", "Standard error over SD", "Coverage"]
    first, second = [], []
    for *case, replications in CASES:
        results = runner.replicate("aft wald", replications, wald, *case)
        errors, std_errors, covered = _succeeded(results)
        censoring = case[3] if isinstance(case[3], str) else f"{case[3]:.0%}"
        cells = _cells(len(results), errors, std_errors.mean(axis=0), covered)
        first.append([*case[:3], censoring, *cells])
    for method in ("buckley-james", "auto"):
        results = runner.replicate("aft resampled", 800, resampled, method)
        errors, *draws = _succeeded(results)
        low, high = np.quantile(np.vstack(draws), [0.025, 0.975], axis=0)
        covered = (errors + low <= 0) & (errors + high >= 0)
        second.append([method, *_cells(len(results), errors, np.vstack(draws).std(0), covered)])
    return TEXT.format(
        n=N_ROWS,
        wald=table(["Method", "Sampling", "Errors", "Censored", *figures], first),
        resampled=table(["Method", *figures], second),
    )
