"""Table 1 of Shen, Ning and Qin (2012), and tests with three arms."""

from functools import cache

import numpy as np
from scipy import optimize

from benchmarks.validation.harness import judged, percent, span, spread, table
from sklbias import DensityRatioRegressor, make_target
from sklbias.inference import likelihood_ratio_test

# (subjects an arm, mean of the second arm, censoring): for the full and then the conditional
# likelihood, the standard deviations of alpha_u and beta, and the share of rejections at 5%.
PAPER = {
    (50, 1.0, 0.15): ((0.17, 0.17, 6.5), (0.20, 0.19, 6.3)),
    (50, 1.0, 0.25): ((0.18, 0.17, 5.8), (0.22, 0.21, 5.6)),
    (50, 1.0, 0.43): ((0.19, 0.18, 5.6), (0.31, 0.30, 6.8)),
    (50, 1.5, 0.15): ((0.21, 0.15, 79.6), (0.23, 0.17, 66.1)),
    (50, 1.5, 0.25): ((0.21, 0.15, 75.4), (0.25, 0.18, 60.1)),
    (50, 1.5, 0.43): ((0.23, 0.16, 59.6), (0.33, 0.25, 41.8)),
    (100, 1.0, 0.15): ((0.11, 0.11, 6.4), (0.12, 0.12, 5.6)),
    (100, 1.0, 0.25): ((0.11, 0.11, 6.0), (0.14, 0.14, 4.8)),
    (100, 1.0, 0.43): ((0.12, 0.12, 6.2), (0.19, 0.19, 6.0)),
    (100, 1.5, 0.15): ((0.13, 0.10, 97.5), (0.15, 0.11, 93.5)),
    (100, 1.5, 0.25): ((0.15, 0.11, 94.8), (0.16, 0.12, 87.6)),
    (100, 1.5, 0.43): ((0.15, 0.11, 73.8), (0.21, 0.16, 67.3)),
}
METHODS, COUNT = ("full", "conditional"), 160


@cache
def longest_follow_up(means, censoring):
    """The end of the uniform censoring time that censors this share of these arms."""
    means = np.array(means)
    return optimize.brentq(
        lambda end: np.mean(-np.expm1(-end / means) * means / end) - censoring, 1e-3, 1e3
    )


def cohort(rng, size, means, ends):
    arm = np.repeat(np.arange(len(means)), size)
    time = rng.gamma(2, np.array(means)[arm])
    entry = rng.uniform(0, time)
    end = entry + rng.uniform(0, np.array(ends)[arm])
    y = make_target(time=np.minimum(time, end), event=time <= end, entry=entry)
    return np.eye(len(means))[arm][:, 1:], y


def fit_and_test(rng, method, X, y):
    """The last arm's intercept and slope, the p-value, the statistic and two resampled ones."""
    model = DensityRatioRegressor(method=method).fit(X, y)
    test = likelihood_ratio_test(model, X, y, n_resamples=2, random_state=rng)
    draws = [np.nan] * 2 if method == "full" else np.resize(test.null_distribution, 2)
    return [model.tilt_intercept(X[-1:])[0], model.coef_[-1], test.pvalue, test.statistic, *draws]


def two_arms(rng, size, mean, censoring):
    X, y = cohort(rng, size, (1.0, mean), [longest_follow_up((1.0, mean), censoring)] * 2)
    return [fit_and_test(rng, method, X, y) for method in METHODS]


def three_arms(rng, shares):
    X, y = cohort(rng, 100, (1.0,) * 3, [longest_follow_up((1.0,), share) for share in shares])
    return [fit_and_test(rng, method, X, y) for method in METHODS]


def rejections(results):
    """Of the full likelihood's test, and of the conditional one against its pooled resamples."""
    full, conditional = results.transpose(1, 0, 2)
    return full[:, 2] <= 0.05, conditional[:, 3] > np.quantile(conditional[:, 4:], 0.95)


def run(runner):
    rows, ratios, gaps, nulls = [], [], [], {50: [], 100: []}
    for (size, mean, censoring), paper in PAPER.items():
        results = runner.replicate("shen", COUNT, two_arms, size, mean, censoring)
        for k, rejected in enumerate(rejections(results)):
            intercept, slope = results[:, k, :2].T
            ours = spread(intercept), spread(slope), percent(rejected)
            digits = ".2f", ".2f", ".1f"
            cells = [f"{a} ({b:{d}})" for a, b, d in zip(ours, paper[k], digits, strict=True)]
            rows.append([size, f"{1 - 1 / mean:.3f}", f"{censoring:.0%}", METHODS[k], *cells])
            ratios.append(slope.std(ddof=1) / paper[k][1])
            gaps += [100 * rejected.mean() - paper[k][2]] * (mean != 1)
        nulls[size] += [rejections(results)] * (mean == 1)
    sizes = {f"Two of {size}": np.hstack(found) for size, found in nulls.items()}
    results = runner.replicate("three arms", 400, three_arms, (0.1, 0.25, 0.45))
    sizes["Three of 100"] = np.array(rejections(results))
    tests = [[arms, *(judged(hits, 3, 7) for hits in both)] for arms, both in sizes.items()]
    runner.headline(
        "Shen, Ning and Qin's Table 1",
        {
            "SD over theirs": span(ratios, 2),
            "power less theirs": f"{span(gaps, 0)} points",
            "size": f"{span([100 * both.mean(axis=1) for both in sizes.values()])}%",
        },
    )
    header = ["An arm", "β", "Censored", "Likelihood", "SD of the intercept", "SD of β"]
    return f"""\
## Two arms and k: Shen, Ning and Qin

Their Table 1, with {runner.count(COUNT):,} cohorts a row; their figures are in brackets. Times are
exponential with means 1 and 1 or 1.5, which is what their parameters describe, and the time to
censoring is uniform. The conditional likelihood estimates the censoring of each arm, so its test is
calibrated by the bootstrap; here the critical value comes from two resamples of every cohort,
pooled.

{table([*header, "Rejected at 5%"], rows)}

True nulls rejected at 5%. For two arms the three levels of censoring are counted together. The
three arms are 10%, 25% and 45% censored, and are tested on 2 degrees of freedom in {len(results)}
cohorts.

{table(["Arms", "Full", "Conditional"], tests)}
"""
