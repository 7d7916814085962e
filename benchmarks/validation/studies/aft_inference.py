"""Coverage of the accelerated failure time model's default intervals."""

import warnings

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from benchmarks.validation.aft_design import COEF, draw
from benchmarks.validation.harness import judged, span, table
from sklbias import LBAcceleratedFailureTime, make_target
from sklbias.datasets import make_prevalent_cohort
from sklbias.inference import summary

BIASED, TRUNCATED = "length-biased", "left-truncated"
SIMULATED_COEF = np.array([0.5, -0.5])
RESAMPLED = ("buckley-james", "auto")
EQUATIONS = ("rank", "weighted-rank", "least-squares", "buckley-james")
# Methods, sampling, errors and censoring in the paper's design.
PAPER = [
    (("rank",), BIASED, "uniform", 0.3),
    ((*EQUATIONS, "lognormal"), BIASED, "normal", 0.5),
    (("rank",), BIASED, "normal", "by group"),
    (("rank",), TRUNCATED, "normal", 0.3),
]
RECRUITMENTS = {
    "trend": {"sampling": "trend"},
    "prevalent": {"sampling": "prevalent"},
    "30% incident": {"sampling": BIASED, "incident": 0.3},
    "no follow-up": {"sampling": BIASED, "follow_up": False},
}
LAWS = {"lognormal": "normal", "weibull": "extreme-value"}
ROUNDED = {
    BIASED: (*EQUATIONS, "lognormal", "auto"),
    TRUNCATED: ("rank", "buckley-james", "lognormal"),
    "unbiased": ("rank", "least-squares", "buckley-james", "lognormal"),
}
FIGURES = ["Failed", "Bias over SD", "Standard error over SD", "Coverage"]

TEXT = """\
## Intervals of the accelerated failure time model

These are `summary`'s default 95% intervals, and one that covers less than 93% or more than 97% is
marked as missed. A fit fails if it raises an error or warns that it did not converge. Each pair of
figures is for the two coefficients. `"buckley-james"` and `"auto"` use the percentile bootstrap,
whose quantiles are estimated here from one resample of each cohort, pooled over the cohorts (the
"warp-speed" method). That tests the resampling as a whole, but not how the width of an interval
varies from cohort to cohort.

### Ning, Qin and Shen's design

{n_paper} cohorts a design. "By group" censors 20% of the rows with `x1 = 0` and 60% of the others,
and passes `censoring_groups`.

{paper}

### Lognormal and Weibull times with a model of entry

{n_modelled} cohorts of 400 rows from `make_prevalent_cohort`, half censored unless there is no
follow-up. The intervals allow for the fitted rate of onsets.

{modelled}

### Rounded times

{n_rounded} cohorts of 2,000 rows from `make_prevalent_cohort`, lognormal and 40% censored. Times
and entries are rounded to the nearest tenth of the median time. "Warned" is the share of fits that
warn of the rounding and name another method.

{rounded}
"""


def measure(rng, method, sampling, X, y, truth, groups=None):
    """The errors, their standard errors or else a resample's errors, the hits, and any warning."""
    model = LBAcceleratedFailureTime(method, sampling)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        warnings.simplefilter("error", ConvergenceWarning)
        try:
            errors = model.fit(X, y, censoring_groups=groups).coef_ - truth
            if method in RESAMPLED:
                rows = rng.integers(len(y), size=len(y))
                spread, hits = model.fit(X[rows], y[rows]).coef_ - truth - errors, [0, 0]
            else:
                result = summary(model, X, y)
                spread = result["std_error"]
                hits = (result["ci_low"] <= truth) & (truth <= result["ci_high"])
        except (ValueError, ConvergenceWarning):
            return np.full((4, 2), np.nan)
    return [errors, spread, hits, [any("rounded" in str(one.message) for one in caught)] * 2]


def from_paper(rng, n, methods, sampling, errors, censoring):
    by_group = censoring == "by group"
    X, y = draw(rng, n, errors, 0.6 if by_group else censoring, by_group)
    groups = X[:, 0] if by_group else None
    return [measure(rng, method, sampling, X, y, COEF, groups) for method in methods]


def modelled(rng, method, recruitment):
    options = {"errors": LAWS[method], "censoring": 0.5, **RECRUITMENTS[recruitment]}
    X, y = make_prevalent_cohort(400, model="aft", random_state=rng, **options)
    return measure(rng, method, options["sampling"], X, y, SIMULATED_COEF)


def rounded(rng, sampling):
    options = {"model": "aft", "censoring": 0.4, "sampling": sampling}
    X, y = make_prevalent_cohort(2000, random_state=rng, **options)
    step = np.median(y["time"]) / 10
    entry = None if sampling == "unbiased" else np.round(y["entry"] / step)
    y = make_target(time=np.maximum(np.round(y["time"] / step), 1), event=y["event"], entry=entry)
    return [measure(rng, method, sampling, X, y, SIMULATED_COEF) for method in ROUNDED[sampling]]


def describe(method, results):
    """The cells under `FIGURES`, the two coverages in percent, and the share warned."""
    succeeded = np.isfinite(results).all(axis=(1, 2))
    errors, spread, hits, warned = results[succeeded].transpose(1, 0, 2)
    deviation, std_error = errors.std(axis=0, ddof=1), spread.mean(axis=0)
    if method in RESAMPLED:
        low, high = np.quantile(spread, [0.025, 0.975], axis=0)
        hits, std_error = (errors + low <= 0) & (errors + high >= 0), spread.std(axis=0)
    ratios = (each / deviation for each in (errors.mean(axis=0), std_error))
    cells = [np.sum(~succeeded), *(f"{first:.2f}, {second:.2f}" for first, second in ratios)]
    cells.append("; ".join(judged(column, 93, 97) for column in hits.T))
    return cells, 100 * hits.mean(axis=0), warned.mean()


def paper_table(runner, count):
    rows, coverage = [], {100: [], 200: []}
    for n, found in coverage.items():
        for methods, *design in PAPER:
            results = runner.replicate("aft wald", count, from_paper, n, methods, *design)
            censoring = design[2] if isinstance(design[2], str) else f"{design[2]:.0%}"
            for k, method in enumerate(methods):
                cells, covered, _ = describe(method, results[:, k])
                rows.append([n, method, *design[:2], censoring, *cells])
                found.append(covered)
    runner.headline(
        "Coverage of AFT intervals",
        {f"{n} rows": f"{span(found)}%" for n, found in coverage.items()},
    )
    return table(["Rows", "Method", "Sampling", "Errors", "Censored", *FIGURES], rows)


def modelled_table(runner, count):
    rows, coverage = [], []
    for method in LAWS:
        for recruitment in RECRUITMENTS:
            results = runner.replicate("aft modelled", count, modelled, method, recruitment)
            cells, covered, _ = describe(method, results)
            rows.append([method, recruitment, *cells])
            coverage.append(covered)
    runner.headline("Coverage of lognormal and Weibull fits that model entry", f"{span(coverage)}%")
    return table(["Method", "Cohort", *FIGURES], rows)


def rounded_table(runner, count):
    rows, silent = [], []
    for sampling, methods in ROUNDED.items():
        results = runner.replicate("aft rounded", count, rounded, sampling)
        for k, method in enumerate(methods):
            cells, covered, warned = describe(method, results[:, k])
            rows.append([sampling, method, *cells, f"{warned:.0%}"])
            if warned <= 0.5:
                silent.append(covered)
    runner.headline(
        "Coverage of AFT fits to rounded times that give no warning", f"{span(silent)}%"
    )
    return table(["Sampling", "Method", *FIGURES, "Warned"], rows)


def run(runner):
    return TEXT.format(
        n_paper=f"{runner.count(400):,}",
        paper=paper_table(runner, 400),
        n_modelled=f"{runner.count(500):,}",
        modelled=modelled_table(runner, 500),
        n_rounded=f"{runner.count(1000):,}",
        rounded=rounded_table(runner, 1000),
    )
