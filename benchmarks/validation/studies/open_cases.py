"""The density ratio model with censoring and a continuous covariate."""

import numpy as np

from benchmarks.validation.harness import mean, percent, spread, table
from sklbias import DensityRatioRegressor, make_target
from sklbias.datasets import make_prevalent_cohort
from sklbias.inference import summary, survival_prediction_interval

ROW, TIME = [[1, 0.0]], 1.5


def coverage(rng, sampling):
    X, y, truth = make_prevalent_cohort(
        300, censoring=0.35, sampling=sampling, random_state=rng, return_truth=True
    )
    model = DensityRatioRegressor(sampling=sampling).fit(X, y)
    fit, curve = summary(model, X, y), survival_prediction_interval(model, X, y, ROW, [TIME])
    true = np.r_[truth.coef, truth.survival(ROW, [TIME])[0]]
    covered = (np.r_[fit.ci_low, curve.low[0]] <= true) & (
        true <= np.r_[fit.ci_high, curve.high[0]]
    )
    error = np.r_[fit["coef"], curve.estimate[0]] - true
    return np.c_[error, np.r_[fit.std_error, curve.std_error[0]], covered]


def study_ends(rng, share):
    """Everyone is followed from onset to one fixed time, which this share outlives."""
    X, y = make_prevalent_cohort(20_000, censoring=0, sampling="unbiased", random_state=rng)
    end = np.quantile(y["time"], 1 - share)
    y = make_target(time=np.minimum(y["time"], end), event=y["time"] <= end)
    return DensityRatioRegressor(sampling="unbiased").fit(X, y).coef_[0]


def run(runner):
    rows = []
    for sampling in ("length-biased", "left-truncated", "unbiased"):
        results = runner.replicate("open cases", 1000, coverage, sampling)
        for k, name in enumerate(["β, binary", "β, continuous", f"S({TIME}) at x = (1, 0)"]):
            error, std_error, covered = results[:, k].T
            cells = mean(error), spread(error), f"{std_error.mean():.3f}", percent(covered)
            rows.append([sampling, name, *cells])
    ends = [
        [f"{share:.0%}", mean(runner.replicate("study ends", 10, study_ends, share))]
        for share in (0.01, 0.1, 0.3)
    ]
    return f"""\
## The density ratio model with censoring and a continuous covariate

Both papers leave this case open. {runner.count(1000):,} cohorts of 300 rows from
`make_prevalent_cohort`, 35% censored, with true coefficients 0.5 and -0.5 and Wald intervals.

{table(["Sampling", "Of", "Bias", "SD", "Mean standard error", "Coverage"], rows)}

Without length bias, nothing is known of the times beyond the end of follow-up, and the fit gives
that mass the link of the last time. If much of the population outlives the study, this inflates
the coefficients, and `fit` warns from 10% on. With 20,000 rows, all censored at one time, and a
true coefficient of 0.5:

{table(["Outlive the study", "Mean estimate"], ends)}
"""
