"""The density ratio model with censoring and a continuous covariate, under each sampling."""

import numpy as np

from benchmarks.validation.harness import judged, mean, span, table
from sklbias import DensityRatioRegressor, make_target
from sklbias.datasets import make_prevalent_cohort
from sklbias.inference import summary, survival_prediction_interval

N, N_COHORTS, ROW, TIME = 400, 800, [[1, 0.0]], 1.7
# The sampling, the share of incident rows, and the number of strata.
DESIGNS = [
    ("length-biased", 0.0, 1),
    ("left-truncated", 0.0, 1),
    ("unbiased", 0.0, 1),
    ("trend", 0.0, 1),
    ("prevalent", 0.0, 1),
    ("prevalent", 0.3, 1),
    ("length-biased", 0.0, 3),
    ("left-truncated", 0.0, 3),
    ("prevalent", 0.0, 3),
]


def coverage(rng, sampling, incident, n_strata):
    """The error, standard error and cover of each coefficient, and of the curve."""
    options = {"censoring": 0.5, "sampling": sampling, "incident": incident, "return_truth": True}
    X, y, truth = make_prevalent_cohort(N, random_state=rng, **options)
    model, row = DensityRatioRegressor(sampling=sampling), ROW
    if n_strata > 1:
        # Moving a covariate's origin gives the stratum another baseline, and no other coefficients.
        stratum = rng.integers(n_strata, size=N)
        X, row = np.c_[X + np.outer(stratum, [0.0, 2.0]), stratum], np.c_[ROW, 0]
        model.set_params(strata=2)
    fit = summary(model.fit(X, y), X, y)
    curve = survival_prediction_interval(model, X, y, row, [TIME])
    true = np.r_[truth.coef, truth.survival(ROW, [TIME])[0]]
    low, high = np.r_[fit.ci_low, curve.low[0]], np.r_[fit.ci_high, curve.high[0]]
    error = np.r_[fit["coef"], curve.estimate[0]] - true
    return np.c_[error, np.r_[fit.std_error, curve.std_error[0]], (low <= true) & (true <= high)]


def study_ends(rng, share):
    """Everyone is followed from onset to one fixed time, which this share outlives."""
    X, y = make_prevalent_cohort(20_000, censoring=0, sampling="unbiased", random_state=rng)
    end = np.quantile(y["time"], 1 - share)
    y = make_target(time=np.minimum(y["time"], end), event=y["time"] <= end)
    return DensityRatioRegressor(sampling="unbiased").fit(X, y).coef_[0]


def run(runner):
    rows, covered = [], {1: [], 3: []}
    for sampling, incident, n_strata in DESIGNS:
        results = runner.replicate(
            "ratio intervals", N_COHORTS, coverage, sampling, incident, n_strata
        )
        error, std_error, hits = results.transpose(2, 0, 1)
        deviation, both = error.std(axis=0, ddof=1), (hits[:, :2].ravel(), hits[:, 2])
        ratios = error.mean(axis=0) / deviation, std_error.mean(axis=0) / deviation
        cells = [", ".join(f"{value:.2f}" for value in each) for each in ratios]
        cells += [judged(both[0], 93, 97), judged(both[1], 92, 97)]
        rows.append([sampling, f"{incident:.0%}", n_strata, len(results), *cells])
        covered[n_strata] += [100 * each.mean() for each in both]
    for n_strata, what in ((1, "under each sampling"), (3, "with three strata")):
        runner.headline(
            f'Coverage of the density ratio\'s `"full"` {what}', f"{span(covered[n_strata])}%"
        )
    ends = [
        [f"{share:.0%}", mean(runner.replicate("study ends", 6, study_ends, share))]
        for share in (0.01, 0.1, 0.3)
    ]
    header = ["Sampling", "Incident", "Strata", "Cohorts", "Bias / SD", "Standard error / SD"]
    return f"""\
## The density ratio model with censoring and a continuous covariate

Both papers leave this case open. Cohorts of {N} rows from `make_prevalent_cohort`, half censored,
fitted by `method="full"`. Onsets grow under `"trend"` and have a hump under `"prevalent"`. A cell
of three is for a binary covariate's coefficient of 0.5, a continuous one's of -0.5, and survival to
{TIME}, about the median, at x = (1, 0). The two coefficients' 95% intervals are counted together,
and should cover 93 to 97%; that of survival 92 to 97%.

{table([*header, "Coefficients covered", "Survival covered"], rows)}

Without length bias, nothing is known of the times beyond the end of follow-up, and the fit gives
that mass the link of the last time. If much of the population outlives the study, this inflates
the coefficients; `fit` then warns, and names `method="spline"`. With 20,000 rows, all censored at
one time, and a true coefficient of 0.5:

{table(["Outlive the study", "Mean estimate"], ends)}
"""
