"""A real cohort whose answer is known: the Canadian senators who sat on one day."""

import numpy as np

from benchmarks.validation.harness import table
from sklbias.datasets import load_senators
from sklbias.inference import mean_interval

SAMPLINGS = ("length-biased", "prevalent", "left-truncated")


def census(year):
    """The true mean, the cohort's own, and each sampling's estimate with its limits."""
    _, y, truth = load_senators(census=year, return_truth=True)
    found = [mean_interval(y, sampling=sampling) for sampling in SAMPLINGS]
    limits = np.array([[each.estimate, each.low, each.high] for each in found])
    return truth["time"].mean(), y["time"].mean(), limits


def run(runner):
    years = range(1900, 1976, 5)
    truths, plain, limits = map(np.array, zip(*map(census, years), strict=True))
    rows = [
        [
            year,
            f"{truth:.1f}",
            f"{own:.1f}",
            *("{:.1f} ({:.1f} to {:.1f})".format(*x) for x in each),
        ]
        for year, truth, own, each in zip(years, truths, plain, limits, strict=True)
    ]
    estimate, low, high = limits[:, SAMPLINGS.index("prevalent")].T
    runner.headline(
        f"Error in senators' mean term at {len(years)} censuses",
        {
            "uncorrected": f"{np.mean(abs(plain - truths)):.1f} years",
            '`"prevalent"`': f"{np.mean(abs(estimate - truths)):.1f} years",
            "its coverage": f"{np.mean((low <= truths) & (truths <= high)):.0%}",
        },
    )
    header = ["Census", "Truth", "Uncorrected", *(f'`"{name}"`' for name in SAMPLINGS)]
    return f"""\
## Canadian senators

The mean term, in years, estimated from those who sat on 1 January, with 95% intervals. The truth is
the mean of all who were appointed in the 40 years before. Nearby censuses share most of their
senators, so the rows are not independent.

{table(header, rows)}
"""
