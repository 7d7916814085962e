"""Tables 1 and 2 of Diao, Ning and Qin (2012), and the pairwise likelihood in a small cohort."""

import numpy as np
from scipy import stats

from benchmarks.validation.harness import judged, mean, percent, span, spread, table
from sklbias import DensityRatioRegressor
from sklbias.inference import summary, survival_prediction_interval

COEF = np.array([-0.5, 0.5])
BASELINES = {"normal": (stats.norm, [-0.5, 0, 0.5]), "exponential": (stats.expon, [0.5, 1, 1.5])}
# Bias, standard deviation, mean standard error and coverage of the full likelihood; for a
# coefficient, then the coverage of the profile interval.
PAPER = {
    ("normal", 100): [
        (-0.024, 0.223, 0.221, 95.6, 95.0),
        (0.028, 0.135, 0.129, 95.5, 95.1),
        (-0.001, 0.060, 0.061, 94.2),
        (0.002, 0.068, 0.067, 94.1),
        (0.002, 0.063, 0.061, 93.6),
    ],
    ("normal", 200): [
        (-0.013, 0.152, 0.153, 95.2, 94.8),
        (0.015, 0.089, 0.089, 96.0, 95.5),
        (-0.001, 0.043, 0.043, 94.1),
        (0.001, 0.048, 0.048, 94.9),
        (0.002, 0.044, 0.043, 94.1),
    ],
    ("exponential", 100): [
        (-0.050, 0.248, 0.235, 94.3, 93.8),
        (0.041, 0.351, 0.354, 97.1, 96.1),
        (-0.004, 0.075, 0.077, 93.5),
        (-0.004, 0.085, 0.086, 93.2),
        (-0.004, 0.076, 0.077, 94.0),
    ],
    ("exponential", 200): [
        (-0.022, 0.162, 0.160, 95.3, 95.4),
        (0.025, 0.242, 0.239, 95.8, 94.8),
        (-0.001, 0.053, 0.054, 95.3),
        (-0.002, 0.061, 0.060, 93.5),
        (-0.002, 0.055, 0.054, 92.6),
    ],
}
# The mean squared error of each coefficient, relative to the full likelihood's.
PAPER_RATIOS = {
    ("normal", 100): {"pairwise": (1.046, 1.060), "triplewise": (1.024, 1.028)},
    ("normal", 200): {"pairwise": (1.028, 1.093), "triplewise": (1.012, 1.058)},
    ("exponential", 100): {"pairwise": (1.031, 1.122), "triplewise": (1.011, 1.066)},
    ("exponential", 200): {"pairwise": (1.028, 1.131), "triplewise": (1.014, 1.078)},
}
# The triples cost far more than the rest, so they are fitted to the first cohorts only.
COUNT, TRIPLES = 200, {100: 50, 200: 15}
LEUKEMIA_ROWS = 33


def draw(rng, baseline, n):
    other = rng.normal(size=n) if baseline == "normal" else rng.uniform(size=n)
    X = np.c_[rng.integers(2, size=n), other]
    return X, rng.normal(X @ COEF) if baseline == "normal" else rng.exponential(1 / (1 - X @ COEF))


def fit(method, X, y):
    return DensityRatioRegressor(method=method, sampling="unbiased").fit(X, y)


def wald(model, X, y):
    """For each coefficient: its error, its standard error, and whether its interval covers."""
    found = summary(model, X, y)
    covered = (found.ci_low <= COEF) & (found.ci_high >= COEF)
    return np.c_[found["coef"] - COEF, found["std_error"], covered]


def profile_covers(model, X, y):
    """By one refit at each true value, as finding the ends of the intervals takes a dozen."""
    fitted = model.__sklbias_fit__()
    profile = fitted.fit.profile(X, fitted.training_cohort(y, None))
    drops = [model.log_likelihood_ - profile(np.array([k]), COEF[[k]]) for k in range(2)]
    return 2 * np.array(drops) <= stats.chi2.ppf(0.95, 1)


def replicate(rng, baseline, n):
    """Rows as in `wald`: the full fit's, its curve's, the pairwise fit's, and the profile's."""
    X, y = draw(rng, baseline, n)
    model, (law, times) = fit("full", X, y), BASELINES[baseline]
    curve, truth = survival_prediction_interval(model, X, y, [[0, 0]], times), law.sf(times)
    covered = (curve.low[0] <= truth) & (truth <= curve.high[0])
    return np.r_[
        wald(model, X, y),
        np.c_[truth - curve.estimate[0], curve.std_error[0], covered],
        wald(fit("pairwise", X, y), X, y),
        np.c_[np.zeros((2, 2)), profile_covers(model, X, y)],
    ]


def triplewise_error(rng, baseline, n):
    return fit("triplewise", *draw(rng, baseline, n)).coef_ - COEF


def small_cohort(rng):
    X, y = draw(rng, "exponential", LEUKEMIA_ROWS)
    return wald(fit("pairwise", X, y), X, y)


def describe(results):
    error, std_error, covered = results.T
    return mean(error), spread(error), f"{std_error.mean():.3f}", percent(covered)


def relative(errors, full):
    """A ratio of mean squares on the same cohorts, with its standard error."""
    ratio = np.mean(errors**2) / np.mean(full**2)
    error = np.std(errors**2 - ratio * full**2, ddof=1) / np.mean(full**2) / np.sqrt(len(full))
    return f"{ratio:.2f} ± {error:.2f}"


def run(runner):
    full, composite, ratios, hits = [], [], [], {}
    for design, paper in PAPER.items():
        results = runner.replicate("diao", COUNT, replicate, *design)
        names = ["β₁", "β₂", *(f"F({time:g})" for time in BASELINES[design[0]][1])]
        for k, name in enumerate(names):
            ours = [*describe(results[:, k]), *([percent(results[:, 7 + k, 2])] if k < 2 else [])]
            pairs = zip(ours, paper[k], [3, 3, 3, 1, 1], strict=False)
            cells = [f"{cell} ({theirs:.{digits}f})" for cell, theirs, digits in pairs]
            full.append([*design, name, *cells, *[""] * (k >= 2)])
            ratios.append(results[:, k, 0].std(ddof=1) / paper[k][1])
        triples = runner.replicate("diao", TRIPLES[design[1]], triplewise_error, *design)
        for method, errors in (("pairwise", results[:, 5:7, 0]), ("triplewise", triples)):
            cells = [
                f"{relative(errors[:, k], results[: len(errors), k, 0])} ({theirs:.3f})"
                for k, theirs in enumerate(PAPER_RATIOS[design][method])
            ]
            composite.append([*design, method, len(errors), *cells])
        for name, rows in (("full", [0, 1]), ("full, profile", [7, 8]), ("pairwise", [5, 6])):
            hits.setdefault((name, design[1]), []).extend(results[:, rows, 2].ravel())
    small = runner.replicate("diao small", 500, small_cohort)
    hits["pairwise", LEUKEMIA_ROWS] = small[:, :, 2].ravel()

    coverage = {key: judged(covered, 93, 97) for key, covered in sorted(hits.items())}
    larger = [100 * np.mean(covered) for (_, n), covered in hits.items() if n in TRIPLES]
    runner.headline(
        "Diao, Ning and Qin's Tables 1 and 2",
        {"SD over theirs": span(ratios, 2), "coverage": f"{span(larger)}%"},
    )
    runner.headline(
        f"Coverage of pairwise intervals at {LEUKEMIA_ROWS} rows",
        f"{100 * np.mean(hits['pairwise', LEUKEMIA_ROWS]):.1f}%",
    )
    columns = ["Bias", "SD", "Mean standard error", "Coverage", "Profile coverage"]
    return f"""\
## Regression without censoring: Diao, Ning and Qin

Their Tables 1 and 2, with {runner.count(COUNT):,} cohorts for each baseline and size; their figures
are in brackets. F is the baseline distribution function. Our interval for it is on the log-odds
scale, where theirs is symmetric.

{table(["Baseline", "Rows", "Of", *columns], full)}

The mean squared error of the composite likelihoods, relative to that of the full likelihood:

{table(["Baseline", "Rows", "Likelihood", "Cohorts", "β₁", "β₂"], composite)}

Coverage of 95% intervals, with both coefficients and both baselines counted together. The pairwise
likelihood has jackknife errors. {LEUKEMIA_ROWS} rows is the size of the leukemia data, and has
the exponential baseline only.

{table(["Likelihood", "Rows", "Coverage"], [[*key, cell] for key, cell in coverage.items()])}
"""
