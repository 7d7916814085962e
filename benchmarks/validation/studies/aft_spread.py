"""A closer look at the one cell of the AFT paper's Table 1 where our spread seems larger."""

from benchmarks.validation.aft_design import COEF, draw
from benchmarks.validation.harness import mean, spread, table
from sklbias import LBAcceleratedFailureTime

PAPER = [(-0.021, 0.051), (-0.044, 0.096)]


def errors(rng):
    return (
        LBAcceleratedFailureTime("weighted-rank").fit(*draw(rng, 200, "normal", 0.3)).coef_ - COEF
    )


def run(runner):
    results, rows = runner.replicate("aft spread", 10_000, errors), []
    for name, ours, (bias, deviation) in zip(["x1", "x2"], results.T, PAPER, strict=True):
        theirs = f"{deviation:.4f} ± {deviation / 2000**0.5:.4f}"
        roots = f"{(ours**2).mean() ** 0.5:.4f}", f"{(bias**2 + deviation**2) ** 0.5:.4f}"
        rows.append([name, mean(ours), bias, spread(ours, 4), theirs, *roots])
    header = ["Of", "Bias", "Paper", "SD", "Paper", "Root mean squared error", "Paper"]
    return f"""\
## The spread of the weighted rank estimate

Our largest SD relative to the paper's is that of `"weighted-rank"` under normal errors, with
200 rows and 30% censoring. The same design in {runner.count(10_000):,} further cohorts:

{table(header, rows)}

For the first coefficient our SD is indeed the larger. The printed equation shrinks that coefficient
by 4%, and its spread with it; the root mean squared errors are level. The default, `"rank"`, is
more precise than either.
"""
