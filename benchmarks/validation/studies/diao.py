"""Tables 1 and 2 of Diao, Ning and Qin (2012), at n = 200."""

import numpy as np
from scipy import stats

from benchmarks.validation.harness import mean, percent, spread, table
from sklbias import DensityRatioRegressor
from sklbias.inference import summary, survival_prediction_interval

N, COEF = 200, np.array([-0.5, 0.5])
METHODS = ("full", "pairwise", "triplewise")
BASELINES = {"normal": (stats.norm, [-0.5, 0, 0.5]), "exponential": (stats.expon, [0.5, 1, 1.5])}
# Bias, standard deviation, mean standard error and coverage of the full likelihood.
PAPER = {
    "normal": [
        (-0.013, 0.152, 0.153, 95.2),
        (0.015, 0.089, 0.089, 96.0),
        (-0.001, 0.043, 0.043, 94.1),
        (0.001, 0.048, 0.048, 94.9),
        (0.002, 0.044, 0.043, 94.1),
    ],
    "exponential": [
        (-0.022, 0.162, 0.160, 95.3),
        (0.025, 0.242, 0.239, 95.8),
        (-0.001, 0.053, 0.054, 95.3),
        (-0.002, 0.061, 0.060, 93.5),
        (-0.002, 0.055, 0.054, 92.6),
    ],
}
PAPER_PROFILE = {"normal": (94.8, 95.5), "exponential": (95.4, 94.8)}
# The mean squared error relative to the full likelihood's: pairwise, then triple-wise.
PAPER_RATIOS = {
    "normal": [(1.028, 1.093), (1.012, 1.058)],
    "exponential": [(1.028, 1.131), (1.014, 1.078)],
}


def replicate(rng, baseline):
    """Rows of error, standard error and whether the interval covers."""
    other = rng.normal(size=N) if baseline == "normal" else rng.uniform(size=N)
    X = np.c_[rng.integers(2, size=N), other]
    y = rng.normal(X @ COEF) if baseline == "normal" else rng.exponential(1 / (1 - X @ COEF))
    models = [DensityRatioRegressor(method=m, sampling="unbiased").fit(X, y) for m in METHODS]
    fits = [summary(model, X, y) for model in models] + [summary(models[0], X, y, method="profile")]
    rows = [
        np.c_[fit["coef"] - COEF, fit["std_error"], (fit.ci_low <= COEF) & (fit.ci_high >= COEF)]
        for fit in fits
    ]
    law, times = BASELINES[baseline]
    curve, truth = survival_prediction_interval(models[0], X, y, [[0, 0]], times), law.sf(times)
    covered = (curve.low[0] <= truth) & (truth <= curve.high[0])
    return np.vstack([*rows, np.c_[truth - curve.estimate[0], curve.std_error[0], covered]])


def describe(results):
    error, std_error, covered = results.T
    return mean(error), spread(error), f"{std_error.mean():.3f}", percent(covered)


def run(runner):
    full, composite = [], []
    for baseline, (_, times) in BASELINES.items():
        results = runner.replicate("diao", 1000, replicate, baseline)
        names = ["β₁", "β₂", *(f"F({time:g})" for time in times)]
        for k, (name, row) in enumerate(zip(names, [0, 1, 8, 9, 10], strict=True)):
            pairs = zip(describe(results[:, row]), PAPER[baseline][k], [3, 3, 3, 1], strict=True)
            cells = [f"{ours} ({theirs:.{digits}f})" for ours, theirs, digits in pairs]
            profile = k < 2 and f"{percent(results[:, 6 + k, 2])} ({PAPER_PROFILE[baseline][k]})"
            full.append([baseline, name, *cells, profile or ""])
        squared = np.mean(results[:, :, 0] ** 2, axis=0)
        for m, k in np.ndindex(2, 2):
            row = 2 + 2 * m + k
            ratio = f"{squared[row] / squared[k]:.3f} ({PAPER_RATIOS[baseline][m][k]})"
            composite.append(
                [baseline, METHODS[m + 1], names[k], *describe(results[:, row]), ratio]
            )
    columns = ["Bias", "SD", "Mean standard error", "Coverage"]
    return f"""\
## Regression without censoring: Diao, Ning and Qin

Their Tables 1 and 2, with {N} rows and {runner.count(1000):,} cohorts for each baseline; their
figures are in brackets. F is the baseline distribution function. Our interval for it is on the
log-odds scale, where theirs is symmetric.

{table(["Baseline", "Of", *columns, "Profile coverage"], full)}

The composite likelihoods, with sandwich standard errors. For these the paper gives only the mean
squared error, here relative to that of the full likelihood.

{table(["Baseline", "Likelihood", "Of", *columns, "Relative MSE"], composite)}
"""
