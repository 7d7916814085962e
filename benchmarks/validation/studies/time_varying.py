"""Hazard ratios that change with time: their error, their intervals, and the test of constancy."""

from functools import cache

import numpy as np
from scipy import optimize
from scipy.integrate import cumulative_trapezoid

from benchmarks.validation.harness import judged, percent, span, table
from sklbias import LBProportionalHazards, inference, make_target

SAMPLINGS = ("left-truncated", "unbiased", "length-biased", "prevalent")
LARGE, COVERAGE, SIZE = 8, 200, 600  # replications
GRID = np.linspace(0, 12, 12_001)
OTHER = 0.5
# How much of the way from a hazard ratio of 0.7 to one of 2 is left at each time.
SHAPES = {
    "falling": lambda t: 1 / (1 + (t / 0.9) ** 3),
    "waning": lambda t: np.exp(-t / 0.7),
    "constant": lambda t: np.full(np.shape(t), 0.7),
}


def true_log_ratio(shape, times):
    return np.log(0.7) + np.log(2 / 0.7) * SHAPES[shape](np.asarray(times))


@cache
def cumulative_hazards(shape):
    """Of the untreated and the treated, on the grid."""
    hazard = 2 * (1 + GRID) / 3 * np.exp(np.outer([0, 1], true_log_ratio(shape, GRID)))
    return cumulative_trapezoid(hazard, GRID, initial=0)


def recruit(rng, n, shape, sampling):
    size = 25 * n + 200
    X = np.c_[rng.integers(2, size=size), rng.normal(size=size)]
    met = rng.exponential(size=size) * np.exp(-OTHER * X[:, 1])
    time = np.choose(
        X[:, 0] > 0, [np.interp(met, each, GRID) for each in cumulative_hazards(shape)]
    )
    if sampling == "length-biased":
        entry = rng.uniform(0, GRID[-1], size)
    elif sampling == "left-truncated":
        entry = rng.exponential(0.6 + 0.4 * X[:, 0])
    else:
        entry = rng.exponential(1 / np.log(1.5), size) * (sampling != "unbiased")
    kept = np.flatnonzero(entry < time)[np.arange(n)]
    return X[kept], time[kept], entry[kept]


@cache
def design(shape, sampling):
    """The mean follow-up that censors half, and the nine deciles of the event times."""
    _, time, entry = recruit(np.random.default_rng(0), 10_000, shape, sampling)
    mean = optimize.brentq(lambda mean: np.mean(np.exp((entry - time) / mean)) - 0.5, 0.01, 99)
    seen = np.random.default_rng(1).exponential(mean, len(time)) > time - entry
    return mean, np.quantile(time[seen], np.linspace(0.1, 0.9, 9))


def draw(rng, n, shape, sampling):
    """A treatment, a normal covariate and a half censored target.

    Onsets grow by 50% a unit of time under "trend" and "prevalent", and under "left-truncated"
    entry depends on the treatment.
    """
    X, time, entry = recruit(rng, n, shape, sampling)
    end = entry + rng.exponential(design(shape, sampling)[0], n)
    entry = None if sampling == "unbiased" else entry
    return X, make_target(time=np.minimum(time, end), event=time <= end, entry=entry)


def curve(rng, n, shape, sampling):
    """The fitted model, and its hazard ratios at the deciles over the true ones, with limits."""
    X, y = draw(rng, n, shape, sampling)
    model, times = (
        LBProportionalHazards(sampling, time_varying=0).fit(X, y),
        design(shape, sampling)[1],
    )
    found = inference.contrast(model, X, y, 0, [1], reference=0, times=times)
    relative = found[["ratio", "ratio_low", "ratio_high"]].to_numpy().T
    return model, X, y, relative / np.exp(true_log_ratio(shape, times))


def errors(rng, shape, sampling):
    return curve(rng, 20_000, shape, sampling)[3][0] - 1


def hits(rng, sampling):
    model, X, y, (_, low, high) = curve(rng, 1000, "falling", sampling)
    return [*(low <= 1) & (high >= 1), constancy(model, X, y) < 0.05, bool(model.findings_)]


def constancy(model, X, y):
    return inference.wald_test(model, X, y, features="x0:time").pvalue


def rejects(rng, sampling):
    X, y = draw(rng, 400, "constant", sampling)
    return [constancy(LBProportionalHazards(sampling, time_varying=0).fit(X, y), X, y) < 0.05]


def run(runner):
    large, worst = [], []
    for shape, sampling in ((shape, each) for shape in ("falling", "waning") for each in SAMPLINGS):
        error = 100 * runner.replicate("time-varying error", LARGE, errors, shape, sampling)
        worst.append(each := np.abs(error).max(axis=1))
        figures = np.abs(error.mean(axis=0)).max(), np.median(each), each.max()
        large.append((shape, sampling, *(f"{x:.1f}" for x in figures), np.sum(each > 10)))
    rows, coverages, sizes = [], [], []
    for sampling in SAMPLINGS:
        *covered, power, doubted = runner.replicate("time-varying", COVERAGE, hits, sampling).T
        (rejected,) = runner.replicate("time-varying size", SIZE, rejects, sampling).T
        least = min(covered, key=np.mean)
        coverages.append(100 * least.mean())
        sizes.append(100 * rejected.mean())
        cells = f"{100 * np.mean(covered):.1f}", judged(least, 90), percent(power), percent(doubted)
        rows.append((sampling, *cells, judged(rejected, 3, 7)))
    within = 100 * np.mean(np.concatenate(worst) <= 10)
    runner.headline("Curves of a changing hazard ratio within 10%, 20,000 rows", f"{within:.0f}%")
    runner.headline(
        "Their 95% intervals at the worst decile, 1,000 rows", f"Cover {span(coverages)}%"
    )
    runner.headline("The 5% test of a constant hazard ratio, 400 rows", f"Rejects {span(sizes)}%")
    of_errors = ["Shape", "Sampling", "Bias", "Median error", "Largest error", "Cohorts over 10%"]
    of_rates = ["Sampling", "Mean coverage", "Least coverage", "Power", "Any finding", "Size"]
    return f"""\
## Hazard ratios that change with time

A treatment's hazard ratio falls from 2 to 0.7, along an S ("falling") or exponentially ("waning"),
on the log scale. Neither is a spline. A second covariate has a constant effect, and half of the
rows are censored. The fit is `time_varying=0`, read at the nine deciles of the event times.

With 20,000 rows, in {runner.count(LARGE)} cohorts a line. A cohort's error is the largest at any
decile, and the bias is the largest mean error, both in percent of the true ratio.

{table(of_errors, large)}

The coverage of 95% intervals, over the deciles and at the worst one, the power of the 5% test of
constancy and the share of fits with a finding are from {runner.count(COVERAGE)} "falling" cohorts
of 1,000 rows. The test's size is from {runner.count(SIZE)} cohorts of 400 with a constant ratio.

{table(of_rates, rows)}
"""
