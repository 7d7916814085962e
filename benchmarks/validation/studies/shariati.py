"""Shariati's Tables 2.1, 2.2, 3.1 and 3.2 at n = 200, and the cases that the thesis leaves open."""

import numpy as np

from benchmarks.validation.harness import mean, percent, table
from benchmarks.validation.studies._populations import draw, law, residual_life
from sklbias import make_target
from sklbias.inference import (
    mean_interval,
    mean_residual_life_interval,
    quantile_interval,
    survival_interval,
)

N = 200
# Table, population and censoring: the times, and the thesis's lengths and coverages at 95%.
THESIS = {
    ("2.1", "Weibull(2, 2)", 0): (
        (0.5, 1.0, 1.5, 2.0, 2.5, 3.0),
        (0.270, 0.227, 0.210, 0.215, 0.238, 0.285),
        (95.0, 95.0, 94.6, 94.8, 95.2, 94.7),
    ),
    ("2.2", "Weibull(0.5, 2)", 0): (
        (0.5, 2.5, 4.5, 6.5, 8.5, 10.5),
        (2.844, 3.017, 3.433, 3.874, 4.329, 4.794),
        (94.1, 95.3, 95.0, 95.0, 94.7, 95.1),
    ),
    ("3.1", "Uniform(1, 4)", 0.15): (
        (1.2, 1.7, 2.2, 2.7, 3.2, 3.7),
        (0.267, 0.221, 0.183, 0.148, 0.110, 0.065),
        (95.2, 94.5, 95.0, 95.0, 94.3, 95.4),
    ),
    ("3.1", "Uniform(1, 4)", 0.3): (
        (1.2, 1.7, 2.2, 2.7, 3.2, 3.7),
        (0.290, 0.241, 0.199, 0.161, 0.121, 0.071),
        (95.2, 94.3, 94.9, 95.0, 94.5, 94.3),
    ),
    ("3.2", "Gamma(4, 1/2)", 0.15): (
        (1.0, 1.5, 2.0, 2.5, 3.0, 3.5),
        (0.273, 0.264, 0.275, 0.323, 0.409, 0.498),
        (95.9, 95.5, 95.6, 95.8, 95.9, 96.0),
    ),
    ("3.2", "Gamma(4, 1/2)", 0.3): (
        (1.0, 1.5, 2.0, 2.5, 3.0, 3.5),
        (0.291, 0.278, 0.291, 0.329, 0.397, 0.499),
        (94.8, 95.1, 95.1, 94.8, 95.4, 94.5),
    ),
}
OTHER = "Gamma(4, 1/2)"
SAMPLINGS = ("length-biased", "left-truncated", "unbiased")
QUANTITIES = ("Mean", "Mean residual life at 2", "S(1)", "S(3)", "Lower quartile", "Median")


def thesis_cohort(rng, name, censoring, times, multiplicative):
    y = draw(rng, name, N, 0 if multiplicative else censoring)
    if multiplicative:
        event = np.arange(N) >= censoring * N
        y = make_target(time=np.where(event, y["time"], y["entry"]), event=event)
    result = mean_residual_life_interval(y, times)
    return result.low, result.high


def other_cohort(rng, sampling):
    y = draw(rng, OTHER, N, 0.3, sampling, "exponential")
    results = (
        mean_interval(y, sampling=sampling),
        mean_residual_life_interval(y, 2, sampling=sampling),
        survival_interval(y, [1, 3], sampling=sampling),
        quantile_interval(y, [0.25, 0.5], sampling=sampling),
    )
    return np.hstack([r.low for r in results]), np.hstack([r.high for r in results])


def measure(runner, replications, name, censoring, times, multiplicative):
    """The coverage and the length at each time."""
    arguments = name, censoring, times, multiplicative
    limits = runner.replicate("shariati", replications, thesis_cohort, *arguments)
    return [
        (percent((low <= truth) & (truth <= high)), mean(high - low, 4))
        for (low, high), truth in zip(limits.T, residual_life(name, times), strict=True)
    ]


def thesis_rows(runner):
    for (number, name, censoring), (times, lengths, coverages) in THESIS.items():
        ours = measure(runner, 2000, name, censoring, times, True)
        by_follow_up = [("", "")] * len(times)
        if censoring:
            by_follow_up = measure(runner, 1000, name, censoring, times, False)
        for k, (coverage, length) in enumerate(ours):
            design = number, name, f"{censoring:.0%}", times[k]
            yield *design, coverage, coverages[k], length, f"{lengths[k]:.3f}", *by_follow_up[k]


def tail_note(runner):
    [(coverage, _)] = measure(runner, 8000, "Uniform(1, 4)", 0.15, (3.7,), True)
    return (
        "The lowest coverage, in Table 3.1 at 15% and time 3.7, is at the upper decile.\n"
        f"In {runner.count(8000):,} further cohorts it is {coverage}."
    )


def other_rows(runner):
    population = law(OTHER)
    truth = np.hstack([residual_life(OTHER, (0, 2)), population.sf([1, 3])])
    truth = np.hstack([truth, population.ppf([0.25, 0.5])])
    columns = []
    for sampling in SAMPLINGS:
        low, high = runner.replicate("intervals", 1000, other_cohort, sampling).transpose(1, 2, 0)
        columns.append([percent(hits) for hits in (truth >= low.T).T & (truth <= high.T).T])
        columns.append([f"{length:.3f}" for length in np.median(high - low, axis=1)])
    return zip(QUANTITIES, *columns, strict=True)


def run(runner):
    header = ["Table", "Population", "Censored", "Time", "Coverage", "Thesis", "Length", "Thesis"]
    header += ["By follow-up: coverage", "Length"]
    others = ["Quantity", *(x for sampling in SAMPLINGS for x in (sampling, "Median length"))]
    return f"""\
## Intervals for the mean residual life (Shariati)

{runner.count(2000):,} length-biased cohorts of {N} for each design; the thesis has 5,000. Laws are
given by shape and scale, so the thesis's Gamma(2, 4) is Gamma(4, 1/2) here. The intervals are those
of `mean_residual_life_interval`. Its full likelihood ratio is the thesis's statistic, with the
largest time kept in the constraint; the tests compare it with the thesis's closed form and with its
constrained EM algorithm.

The thesis describes censoring by a uniform time from entry, but its lengths are those of Vardi's
multiplicative censoring, in which a fixed number of rows, whatever their times, are cut at a
uniform fraction of them. The main columns use that. The last two, from {runner.count(1000):,}
cohorts, use
the design as described. It censors long times more often than short ones, so at the same coverage
its intervals are shorter at early times and longer at late ones.

{table(header, thesis_rows(runner))}

{tail_note(runner)}

### Other quantities and samplings

Coverage in {runner.count(1000):,} cohorts of {N} from {OTHER}, with 30% censored by an exponential
time from entry. Left-truncated cohorts have exponential entry times, with mean 2 before truncation.

{table(others, other_rows(runner))}
"""
