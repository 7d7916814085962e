"""Cox's coefficients and their intervals when times are coarse."""

import numpy as np

from benchmarks.validation.harness import judged, mean, span, table
from benchmarks.validation.studies._cox_cohorts import draw
from sklbias import LBProportionalHazards, make_target
from sklbias.inference import summary

COEF = (1.0, -0.5)
ROUNDINGS = {"nearest": (np.round, np.round), "entry down, time up": (np.floor, np.ceil)}
FITS = [("efron", "nearest"), ("efron", "entry down, time up"), ("breslow", "nearest")]


def estimates(rng, sampling):
    X, y, _ = draw(rng, 2000, sampling, COEF)
    unit, found = np.median(y["time"]) / 10, []
    for ties, rounding in FITS:
        round_entry, round_time = ROUNDINGS[rounding]
        entry = None if sampling == "unbiased" else round_entry(y["entry"] / unit)
        time = np.maximum(round_time(y["time"] / unit), 1)
        coarse = make_target(time=time, event=y["event"], entry=entry)
        fit = summary(LBProportionalHazards(sampling, ties=ties).fit(X, coarse), X, coarse)
        found.append([fit["coef"].iloc[0], *(fit["ci_low"] <= COEF) & (fit["ci_high"] >= COEF)])
    return found


def run(runner):
    rows, coverage = [], {"efron": [], "breslow": []}
    for sampling in ("length-biased", "left-truncated", "unbiased"):
        found = runner.replicate("cox ties", 800, estimates, sampling)
        for (ties, rounding), (coef, *hits) in zip(FITS, found.transpose(1, 2, 0), strict=True):
            cells = [judged(column, 93, 97) for column in hits]
            rows.append([sampling, ties.capitalize(), rounding, mean(coef), *cells])
            coverage[ties] += [100 * column.mean() for column in hits]
    runner.headline(
        "Coverage of Cox fits to rounded times",
        {
            f"{rule.capitalize()}'s rule": f"{span(coverage[rule])}%"
            for rule in ("efron", "breslow")
        },
    )
    header = ["Sampling", "Rule", "Rounding", "Estimate of 1", "Covers 1", "Covers -0.5"]
    return f"""\
## Cox with tied times

{len(found)} cohorts of 2,000 rows, half censored, with a binary covariate of coefficient 1 and a
normal one of -0.5. Times and entries are rounded to a tenth of the median observed time. Coverage
is that of the 95% intervals of `method="partial"`, in percent.

{table(header, rows)}
"""
