"""The density ratio model's discrete methods when times are coarse."""

import warnings

import numpy as np

from benchmarks.validation.harness import judged, percent, span, table
from sklbias import DensityRatioRegressor, make_target
from sklbias.datasets import make_prevalent_cohort
from sklbias.inference import summary

# How the entry and the time are rounded, and what takes each to the middle of its step.
ROUNDINGS = {
    "nearest": (np.round, np.round, 0, 0),
    "entry down, time up": (np.floor, np.ceil, 0.5, -0.5),
    "both down": (np.floor, np.floor, 0.5, 0.5),
}
# Method, sampling, link, rounding and replications.
DESIGNS = [
    ("full", "length-biased", "identity", "nearest", 300),
    ("full", "left-truncated", "identity", "nearest", 250),
    ("full", "unbiased", "log", "nearest", 300),
    ("full", "prevalent", "log", "nearest", 150),
    ("conditional", "length-biased", "identity", "nearest", 500),
    ("pairwise", "length-biased", "log", "nearest", 800),
    ("triplewise", "length-biased", "identity", "nearest", 300),
    ("full", "length-biased", "log", "entry down, time up", 300),
    ("pairwise", "length-biased", "log", "both down", 200),
]


def covers(model, X, y, coef):
    fit = summary(model, X, y)
    return (fit["ci_low"] <= coef) & (coef <= fit["ci_high"])


def replicate(rng, method, sampling, link, rounding):
    """For each coefficient: whether it is covered, fit warned, and it is covered in the end."""
    coef = np.array([1.0, -0.5] if method == "full" else [1.0])
    options = {"link": link, "sampling": sampling, "censoring": 0 if "wise" in method else 0.5}
    X, y = make_prevalent_cohort(2000, coef=coef, random_state=rng, **options)
    step, (of_entry, of_time, *to_middle) = np.median(y["time"]) / 10, ROUNDINGS[rounding]

    def target(to_entry, to_time):
        time = step * np.maximum(of_time(y["time"] / step) + to_time, 0.5 if to_time else 1)
        entry = None if sampling == "unbiased" else step * (of_entry(y["entry"] / step) + to_entry)
        return make_target(time=time, event=y["event"], entry=entry)

    model, recorded = DensityRatioRegressor(link, method, sampling), target(0, 0)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        model.fit(X, recorded)
    warned = any("recorded in steps" in str(each.message) for each in caught)
    first = last = covers(model, X, recorded, coef)
    if warned:
        mended = target(*to_middle)
        last = covers(model.set_params(method="spline").fit(X, mended), X, mended, coef)
    return np.c_[first, np.full(len(coef), warned), last]


def run(runner):
    rows, nearest, one_way = [], [], []
    for *design, count in DESIGNS:
        found = runner.replicate("ratio rounding", count, replicate, *design)
        first, warned, last = found.reshape(-1, 3).T
        cells = percent(first), f"{100 * warned.mean():.0f}", judged(last, 93, 97)
        rows.append([*design, len(found), *cells])
        (nearest if design[-1] == "nearest" else one_way).append(100 * np.mean(found, axis=(0, 1)))
    (covered, _, _), (plain, _, mended) = np.transpose(nearest), np.transpose(one_way)
    runner.headline(
        "Coverage of density ratio fits to rounded times",
        {
            "to the nearest step": f"{span(covered)}%",
            "all one way": f"{span(plain)}%",
            "after the warning's advice": f"{span(mended)}%",
        },
    )
    header = ["Method", "Sampling", "Link", "Rounding", "Cohorts", "Covers", "Warns", "As advised"]
    return f"""\
## The density ratio model with tied times

Cohorts of 2,000 rows from `make_prevalent_cohort`, half censored (uncensored for the pairwise and
triple-wise methods), with times and entries in tenths of the median observed time. A binary
covariate has the coefficient 1. `"full"` has a continuous one of -0.5 too, and its two 95%
intervals are counted together. In the last column, each fit that warned is replaced as the warning
says: by `method="spline"`, with times at the middle of their steps. All figures are in percent.

{table(header, rows)}
"""
