"""Ning, Qin and Shen's (2014) Table 1, their guideline and printed equations, and consistency."""

from functools import partial

import numpy as np

from benchmarks.validation.aft_design import COEF, WEIBULL_SHAPE, draw, normality_pvalue_of
from benchmarks.validation.harness import judged, mean, span, table
from sklbias import LBAcceleratedFailureTime, LBProportionalHazards
from sklbias.cohort._validate import as_cohort
from tests.solvers.aft.rank_twin import rank_equation, step_root

COLUMNS = {
    "rank": ("rank", "length-biased"),
    "weighted-rank": ("weighted-rank", "length-biased"),
    "least-squares": ("least-squares", "length-biased"),
    "buckley-james": ("buckley-james", "length-biased"),
    "rank, left-truncated": ("rank", "left-truncated"),
    "lognormal": ("lognormal", "length-biased"),
}
# For each of the columns above: the two biases, then the two standard deviations, in thousandths.
PAPER = {
    ("uniform", 100, 0.15): "6 12 44 79, -4 -6 44 79, -7 -5 70 122, 0 2 68 121, 2 1 51 92, "
    "-11 -18 64 113",
    ("uniform", 100, 0.3): "-8 -29 52 94, 8 27 51 95, -7 -6 73 136, -5 -1 67 120, 1 -6 59 117, "
    "-28 -53 71 125",
    ("uniform", 100, 0.5): "29 39 73 164, -18 -33 70 127, -8 -5 87 157, 15 36 106 190, "
    "0 -60 78 187, -43 -86 82 151",
    ("uniform", 200, 0.15): "5 11 27 49, -3 -7 27 49, -3 0 50 87, 1 -1 48 80, 1 -1 31 54, "
    "-11 -20 47 82",
    ("uniform", 200, 0.3): "-14 28 32 59, -11 -25 32 62, -3 -5 50 94, 0 2 48 86, 1 -3 37 67, "
    "-26 -51 50 87",
    ("uniform", 200, 0.5): "30 57 43 98, -13 -28 42 78, 0 0 58 107, 15 36 66 120, 1 -14 46 102, "
    "-46 -80 59 102",
    ("normal", 100, 0.15): "14 19 72 124, -6 -19 73 121, -2 -11 73 124, -1 -2 72 118, "
    "4 -4 86 138, -12 -23 67 115",
    ("normal", 100, 0.3): "25 45 79 133, -18 -43 76 136, -2 -13 76 134, 1 -5 67 123, "
    "1 -14 93 151, -27 -52 70 124",
    ("normal", 100, 0.5): "43 50 99 198, -29 -44 87 162, -3 -12 87 160, -30 -65 97 186, "
    "-2 -60 104 183, -44 -81 83 140",
    ("normal", 200, 0.15): "10 19 51 89, -10 -24 49 88, -2 -11 51 86, -1 -1 49 81, 0 -3 60 97, "
    "-9 -22 47 84",
    ("normal", 200, 0.3): "24 44 56 98, -21 -44 51 96, -2 -12 54 93, -1 2 50 85, -1 -6 63 106, "
    "-25 -53 51 89",
    ("normal", 200, 0.5): "39 84 72 135, -28 -31 60 116, -2 -9 59 111, -30 -52 65 121, "
    "-3 -12 70 125, -40 -84 59 105",
}
SIZES, REPLICATIONS = (100, 200), 200
N_LARGE, N_TESTS = 4, 1500
SEMIPARAMETRIC = ["rank", "weighted-rank", "least-squares", "buckley-james"]
LARGE = {
    "uniform": SEMIPARAMETRIC,
    "normal": [*SEMIPARAMETRIC, "lognormal"],
    "extreme-value": ["weibull", "Cox"],
}

TEXT = """\
## Accelerated failure time and Cox models (Ning, Qin and Shen 2014)

In the population `log T = 1 + 0.5 x1 + x2 + error`, with `x1` 0 or 1, `x2` uniform on (0, 1), and
errors of variance 1/12. The time from entry to censoring is uniform. Each pair of figures is for
the two coefficients.

### The paper's Table 1

All figures are in thousandths. We ran {count} cohorts of each of the paper's sizes; it ran 1,000.
The Monte Carlo error of a bias is {bias:.0f}% of the standard deviation (SD), and that of an SD
about {deviation:.1f}% of itself. An SD is marked as missed if it is above the paper's by more than
twice the error of their ratio.

{table_one}

{verdict}

The printed equation behind the paper's weighted-rank figures shrinks the coefficients, and their
spread with them, so compare that column on bias and SD together.

### The guideline

`method="auto"` follows the paper's advice, which above 40% censoring is least squares or weighted
ranks. The mean squared error of Buckley-James over that of its choice, on the cohorts above that
are 50% censored:

{guideline}

Its test of normal errors, at the 5% level, in {n_tests} cohorts a design:

{normality}

### Where we depart from the printed equations

- **Both rank equations, (3.3) and (3.6).** The paper evaluates the censoring distribution at the
  rescaled time `Y exp(-x @ coef)`, but censoring acts on the original time. The printed equations
  are therefore inconsistent: as the next table shows, their bias does not shrink as the cohort
  grows. We evaluate it on the original time.
- **The lognormal fit.** The paper's is biased under censoring even when the errors are normal, as
  its own Table 1 shows. We maximise the length-biased likelihood of events and censored rows.
- **Least squares and Buckley-James** have an intercept, which the printed equations lack. Our
  Buckley-James equation imputes the residual itself, where (4.2) imputes the residual over the
  rescaled time. Both have mean zero; ours is the efficient one for normal errors.

Bias under normal errors and 50% censoring, on the same cohorts:

{printed}

### Consistency

The mean error over {n_large} cohorts of 50,000 rows. Half of the rows are censored, or, in the
last two columns, 20% of those with `x1 = 0` and 70% of the others. Weibull and Cox are run under
extreme-value errors, where they hold; Cox's coefficients are divided by minus the Weibull shape.

{consistency}
"""


def table_one_errors(rng, errors, n, censoring):
    X, y = draw(rng, n, errors, censoring)
    columns = [*COLUMNS.values(), *[("auto", "length-biased")] * (censoring > 0.4)]
    return [LBAcceleratedFailureTime(*column).fit(X, y).coef_ - COEF for column in columns]


def is_rejected(rng, errors, n, censoring):
    return normality_pvalue_of(*draw(rng, n, errors, censoring)) < 0.05


def printed_errors(rng, n):
    X, y = draw(rng, n, "normal", 0.5)
    cohort, found = as_cohort(y, "length-biased"), []
    for method in ("rank", "weighted-rank"):
        ours = LBAcceleratedFailureTime(method).fit(X, y).coef_
        printed = partial(rank_equation, X=X, cohort=cohort, method=method, printed=True)
        found += [step_root(printed, ours, np.array([0.8, 1.5]) / np.sqrt(n), n_steps=8), ours]
    return np.array(found) - COEF


def large_errors(rng, errors):
    even, uneven = draw(rng, 50_000, errors, 0.5), draw(rng, 50_000, errors, 0.7, by_group=True)
    cases = [(*even, None), (*uneven, uneven[0][:, 0]), (*uneven, None)]
    return [[_estimate(method, *case) - COEF for case in cases] for method in LARGE[errors]]


def _estimate(method, X, y, groups):
    if method == "Cox":
        return LBProportionalHazards().fit(X, y, censoring_groups=groups).coef_ / -WEIBULL_SHAPE
    return LBAcceleratedFailureTime(method).fit(X, y, censoring_groups=groups).coef_


def _pair(values):
    return ", ".join(str(round(value)) for value in values)


def _means(errors, digits):
    return ", ".join(mean(column, digits) for column in errors.T)


def table_one(runner, found):
    rows, ratios, biases = [], [], []
    for design, results in found.items():
        (errors, n, censoring), results = design, 1000 * results[:, : len(COLUMNS)]
        ours = np.hstack([results.mean(axis=0), results.std(axis=0, ddof=1)])
        paper = np.array([part.split() for part in PAPER[design].split(",")], dtype=float)
        ratios.append(ours[:, 2:] / paper[:, 2:])
        biases.append(np.abs([ours[:, :2], paper[:, :2]]))
        allowed = 1 + 2 * np.sqrt(1 / (2 * len(results)) + 1 / 2000)
        marks = np.where(ratios[-1].max(axis=1) > allowed, ", missed", "")
        for source, figures, notes in [("ours", ours, marks), ("paper", paper, [""] * len(marks))]:
            cells = [
                f"{_pair(cell[:2])} ({_pair(cell[2:])}){note}"
                for cell, note in zip(figures, notes, strict=True)
            ]
            rows.append([errors, n, f"{censoring:.0%}", source, *cells])
    ratios, biases = np.array(ratios), np.max(biases, axis=(0, 3)) / 1000
    runner.headline(
        "AFT estimates against Ning, Qin and Shen's Table 1",
        {
            "SD over theirs": span(ratios, 2),
            "our largest bias": f"{biases[0].max():.3f}",
            "theirs": f"{biases[1].max():.3f}",
        },
    )
    brief = [
        [name, span(ratios[:, k], 2), *(f"{bias:.3f}" for bias in biases[:, k])]
        for k, name in enumerate(COLUMNS)
    ]
    header = ["Errors", "Rows", "Censored", "", *(f"{name}: bias (SD)" for name in COLUMNS)]
    summary = ["In all designs", "Our SD over the paper's", "Our largest bias", "The paper's"]
    return table(header, rows), table(summary, brief)


def guideline_table(runner, found):
    ratios, column = {}, list(COLUMNS).index("buckley-james")
    for (errors, _, censoring), results in found.items():
        if censoring > 0.4:
            squares = np.sum(results**2, axis=(0, 2))
            ratios.setdefault(errors, []).append(squares[column] / squares[-1])
    runner.headline(
        "Buckley-James's squared error over `\"auto\"`'s",
        {f"{errors} errors": span(each, 2) for errors, each in sorted(ratios.items())},
    )
    rows = [[errors, *(f"{ratio:.2f}" for ratio in each)] for errors, each in ratios.items()]
    return table(["Errors", *(f"{n} rows" for n in SIZES)], rows)


def normality_table(runner):
    rows, sizes = [], []
    for n, censoring in [(100, 0.5), (200, 0.15), (200, 0.5), (200, 0.8), (1000, 0.5)]:
        size = runner.replicate("aft normality", N_TESTS, is_rejected, "normal", n, censoring)
        power = runner.replicate("aft normality", 100, is_rejected, "uniform", n, censoring)
        rows.append([n, f"{censoring:.0%}", judged(size, 3, 7), f"{100 * power.mean():.0f}"])
        sizes.append(100 * size.mean())
    runner.headline("Size of the AFT's test of normal errors", f"{span(sizes)}%")
    return table(["Rows", "Censored", "Normal errors rejected, %", "Uniform ones, %"], rows)


def printed_table(runner):
    rows = []
    for n, replications in [(200, 100), (800, 15)]:
        results = runner.replicate("aft printed", replications, printed_errors, n)
        rows.append([n, len(results), *(_means(results[:, k], 3) for k in range(4))])
    names = ["(3.3) as printed", "rank", "(3.6) as printed", "weighted-rank"]
    return table(["Rows", "Cohorts", *names], rows)


def consistency_table(runner):
    rows = []
    for errors, methods in LARGE.items():
        results = runner.replicate("aft large", N_LARGE, large_errors, errors)
        for k, method in enumerate(methods):
            rows.append([errors, method, *(_means(results[:, k, case], 4) for case in range(3))])
    cases = ["One censoring", "Two, given `censoring_groups`", "Two, not given"]
    return table(["Errors", "Method", *cases], rows)


def run(runner):
    found = {
        design: runner.replicate("aft", REPLICATIONS, table_one_errors, *design) for design in PAPER
    }
    count, (first, summary) = runner.count(REPLICATIONS), table_one(runner, found)
    return TEXT.format(
        count=f"{count:,}",
        bias=100 / np.sqrt(count),
        deviation=100 / np.sqrt(2 * count),
        table_one=first,
        verdict=summary,
        guideline=guideline_table(runner, found),
        n_tests=f"{runner.count(N_TESTS):,}",
        normality=normality_table(runner),
        printed=printed_table(runner),
        n_large=runner.count(N_LARGE),
        consistency=consistency_table(runner),
    )
