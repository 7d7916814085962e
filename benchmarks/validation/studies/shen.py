"""Table 1 of Shen, Ning and Qin (2012), and tests with three arms."""

from functools import cache

import numpy as np
from scipy import optimize

from benchmarks.validation.harness import percent, spread, table
from sklbias import DensityRatioRegressor, make_target
from sklbias.inference import likelihood_ratio_test, summary

PER_ARM = 100
# (mean of the second arm, censoring): for the full and then the conditional likelihood, the
# standard deviations of alpha_u and beta, and the share of rejections at 5%.
PAPER = {
    (1.0, 0.15): ((0.11, 0.11, 6.4), (0.12, 0.12, 5.6)),
    (1.0, 0.25): ((0.11, 0.11, 6.0), (0.14, 0.14, 4.8)),
    (1.0, 0.43): ((0.12, 0.12, 6.2), (0.19, 0.19, 6.0)),
    (1.5, 0.15): ((0.13, 0.10, 97.5), (0.15, 0.11, 93.5)),
    (1.5, 0.25): ((0.15, 0.11, 94.8), (0.16, 0.12, 87.6)),
    (1.5, 0.43): ((0.15, 0.11, 73.8), (0.21, 0.16, 67.3)),
}
METHODS = ("full", "conditional")


@cache
def longest_follow_up(means, censoring):
    """The end of the uniform censoring time that censors this share of these arms."""
    means = np.array(means)
    return optimize.brentq(
        lambda end: np.mean(-np.expm1(-end / means) * means / end) - censoring, 1e-3, 1e3
    )


def cohort(rng, means, ends):
    arm = np.repeat(np.arange(len(means)), PER_ARM)
    time = rng.gamma(2, np.array(means)[arm])
    entry = rng.uniform(0, time)
    end = entry + rng.uniform(0, np.array(ends)[arm])
    y = make_target(time=np.minimum(time, end), event=time <= end, entry=entry)
    return np.eye(len(means))[arm][:, 1:], y


def two_arms(rng, mean, censoring):
    X, y = cohort(rng, (1.0, mean), [longest_follow_up((1.0, mean), censoring)] * 2)
    rows = []
    for method in METHODS:
        model = DensityRatioRegressor(method=method).fit(X, y)
        test = likelihood_ratio_test(model, X, y, n_resamples=3, random_state=rng)
        draws = [np.nan] * 3 if method == "full" else np.resize(test.null_distribution, 3)
        intercept = model.tilt_intercept([[1]])[0]
        rows.append([intercept, model.coef_[0], test.pvalue, test.statistic, *draws])
    return rows


def three_arms(rng, shares):
    X, y = cohort(rng, (1.0,) * 3, [longest_follow_up((1.0,), share) for share in shares])
    full, conditional = (DensityRatioRegressor(method=method).fit(X, y) for method in METHODS)
    interval = summary(conditional, X, y).iloc[-1]
    return [
        likelihood_ratio_test(full, X, y).pvalue <= 0.05,
        likelihood_ratio_test(conditional, X, y, n_resamples=19, random_state=rng).pvalue <= 0.05,
        interval["ci_low"] <= 0 <= interval["ci_high"],
    ]


def run(runner):
    rows = []
    for (mean, censoring), paper in PAPER.items():
        results = runner.replicate("shen", 1000, two_arms, mean, censoring)
        for k, method in enumerate(METHODS):
            intercept, slope, pvalue, statistic = results[:, k, :4].T
            rejected = pvalue <= 0.05
            if method == "conditional":
                rejected = statistic > np.quantile(results[:, k, 4:], 0.95)
            ours = spread(intercept), spread(slope), percent(rejected)
            digits = ".2f", ".2f", ".1f"
            cells = [f"{a} ({b:{d}})" for a, b, d in zip(ours, paper[k], digits, strict=True)]
            rows.append([f"{1 - 1 / mean:.3f}", f"{censoring:.0%}", method, *cells])
    arms = []
    for shares in [(0.25, 0.25, 0.25), (0.1, 0.25, 0.45)]:
        results = runner.replicate("three arms", 1000, three_arms, shares)
        arms.append([", ".join(f"{share:.0%}" for share in shares), *map(percent, results.T)])
    return f"""\
## Two arms and k: Shen, Ning and Qin

Their Table 1, with {PER_ARM} subjects an arm and {runner.count(1000):,} cohorts a row; their
figures are in brackets. Times are exponential with means 1 and 1 or 1.5, which is what their
parameters describe, and the time to censoring is uniform. The conditional likelihood estimates the
censoring of each arm, so its test is calibrated by the bootstrap; here the critical value comes
from three resamples of every cohort, pooled.

{table(["β", "Censored", "Likelihood", "SD of the intercept", "SD of β", "Rejected at 5%"], rows)}

Three arms with the same survival, tested on 2 degrees of freedom. The conditional test is run as a
user would run it, with 19 resamples a cohort.

{table(["Censored, by arm", "Size, full", "Size, conditional", "Wald coverage, conditional"], arms)}
"""
