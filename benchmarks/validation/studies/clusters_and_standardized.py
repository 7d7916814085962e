"""Clustered intervals and tests, survey weights, and standardised survival."""

import numpy as np

from benchmarks.validation.harness import judged, percent, span, table
from sklbias import LBProportionalHazards, inference, make_target

# The cumulative hazard is t**2 exp(x @ coef). The last coefficient is the true null.
COEF, STRONG = np.array([0.5, -1.0, 0.0]), np.array([0.5, -2.0, 0.0])
TIME, GIVEN, LONGEST = 0.7, 0.4, 9.0
# For each sampling: how many of a family fall ill, and the mean time from entry to censoring.
SAMPLINGS = {"length-biased": (36, 0.55), "prevalent": (8, 0.55), "left-truncated": (36, 0.55)}


def entries(rng, sampling, size):
    """Steady onsets, which are the hard case for left truncation; or growing ones, with a hump."""
    if sampling != "prevalent":
        return rng.uniform(0, LONGEST, size)
    return np.where(rng.random(size) < 0.3, rng.gamma(6, 0.1, size), rng.exponential(2, size))


def recruit(rng, n, sampling, coef=COEF, *, families=False):
    """A gamma frailty of variance 1 ties a family together, and leaves each time's law as it is."""
    members, follow_up = SAMPLINGS[sampling]
    members = members if families else 1
    family = np.arange(n * 25) // members
    count, size = family[-1] + 1, len(family)
    X = np.c_[
        rng.integers(2, size=count)[family],
        rng.uniform(-1, 1, size),
        rng.normal(size=count)[family],
    ]
    hazard = np.log1p(rng.exponential(size=size) / rng.exponential(size=count)[family])
    time, entry = np.sqrt(hazard / np.exp(X @ coef)), entries(rng, sampling, size)
    rows = np.flatnonzero(time > entry)[:n]
    time, end = time[rows], entry[rows] + rng.exponential(follow_up, n)
    y = make_target(time=np.minimum(time, end), event=time <= end, entry=entry[rows])
    return X[rows], y, family[rows]


def true_curves(coef, time):
    second = (np.arange(2000) + 0.5) / 1000 - 1
    return np.exp(-(time**2) * np.exp(np.c_[[0, coef[0]]] + coef[1] * second)).mean(axis=1)


def covers(result, truth, at):
    return result.low[at] <= truth <= result.high[at]


def standardized(rng, sampling, design):
    X, y, family = recruit(rng, 400, sampling, families=design == "Families")
    model = LBProportionalHazards(sampling).fit(X, y)
    clusters = family if design == "Families" else None
    result = inference.standardized_survival(model, X, y, 0, [0, 1], [TIME], clusters=clusters)
    first, second = true_curves(COEF, TIME)
    hits = covers(result, first, (0, 0)), covers(result.difference, second - first, (1, 0))
    return *hits, 1 - y["event"].mean()


def dependent_cohort(rng, sampling, design):
    if design == "Families":
        return *recruit(rng, 400, sampling, families=True), None
    X, y, _ = recruit(rng, 800, sampling)
    chance = np.where(y["event"] & (X[:, 0] == 1), 1, 1 / 3)
    rows = rng.random(800) < chance
    return X[rows], y[rows], np.arange(rows.sum()), 100 / chance[rows]


def dependent(rng, sampling, design):
    """Intervals that cover, tests that reject, the estimate's error, and two resamples' errors."""
    X, y, clusters, weight = dependent_cohort(rng, sampling, design)
    model = LBProportionalHazards(sampling).fit(X, y, weight)
    options = {"clusters": clusters, "sample_weight": weight}
    robust = inference.summary(model, X, y, **options).iloc[0]
    plain = inference.summary(model, X, y, sample_weight=weight).iloc[0]
    hits = [row["ci_low"] <= COEF[0] <= row["ci_high"] for row in (plain, robust)]
    later = inference.survival_prediction_interval(
        model, X, y, [[0, 0, 0]], [1.0], given=GIVEN, **options
    )
    hits.append(covers(later, np.exp(GIVEN**2 - 1), (0, 0)))
    tests = [inference.wald_test]
    if sampling != "length-biased":
        tests.append(inference.likelihood_ratio_test)
    rejected = [test(model, X, y, features=2, **options).pvalue < 0.05 for test in tests]
    draws = inference.bootstrap(model, X, y, n_resamples=2, random_state=rng, **options)
    errors = model.coef_[0] - COEF[0], *np.resize(draws.distribution[:, 0], 2) - model.coef_[0]
    return *hits, rejected[0], rejected[-1], *errors


def pooled_percentile_hits(errors, resampled_errors):
    """Whether the percentile interval covers, with the resamples of all the cohorts pooled."""
    low, high = np.quantile(resampled_errors, [0.025, 0.975])
    return (errors + low <= 0) & (errors + high >= 0)


def large(rng, sampling):
    X, y, _ = recruit(rng, 50_000, sampling, STRONG)
    model, times = LBProportionalHazards(sampling).fit(X, y), [0.3, 0.7, 1.2]
    truth = np.column_stack([true_curves(STRONG, time) for time in times])
    result = inference.standardized_survival(model, X, y, 0, [0, 1], times)
    variants = [np.c_[np.full(len(X), value), X[:, 1:]] for value in (0, 1)]
    plain = [model.predict_survival_function(rows, times, True).mean(axis=0) for rows in variants]
    return np.abs(result.estimate - truth).max(), np.abs(plain - truth).max()


def run(runner):
    curves, grouped, big, errors, size = [], [], [], [], []
    coverage = {"standardized": [], "clustered": []}
    for sampling in SAMPLINGS:
        slow = sampling == "prevalent"
        for design in ("Independent", "Families"):
            *hits, censored = runner.replicate(
                "adjusted curves", 400 if slow else 1000, standardized, sampling, design
            ).T
            cells = [judged(hit, 93, 97) for hit in hits]
            curves.append([design, sampling, len(censored), f"{censored.mean():.0%}", *cells])
            coverage["standardized"] += [100 * hit.mean() for hit in hits]
        for design in ("Families", "Survey"):
            found = runner.replicate(
                "dependent rows", 350 if slow else 600, dependent, sampling, design
            )
            plain, coefficient, curve, wald, ratio, error, *resampled = found.T
            hits = [coefficient, pooled_percentile_hits(error, resampled), curve]
            ratios = "none" if sampling == "length-biased" else judged(ratio, 3, 7)
            cells = [percent(plain), *(judged(hit, 93, 97) for hit in hits), judged(wald, 3, 7)]
            grouped.append([design, sampling, len(found), *cells, ratios])
            coverage["clustered"] += [100 * hit.mean() for hit in hits]
            size += [100 * wald.mean(), 100 * ratio.mean()]
        errors.append(large(np.random.default_rng(0), sampling))
        big.append([sampling, *(f"{error:.4f}" for error in errors[-1])])
    ours, plain = np.transpose(errors)
    runner.headline(
        "Families and survey weights",
        {"coverage": f"{span(coverage['clustered'])}%", "size of tests": f"{span(size)}%"},
    )
    runner.headline(
        "Standardised curves",
        {
            "coverage": f"{span(coverage['standardized'])}%",
            "error at 50,000 rows": span(ours, 3),
            "the plain average's error": span(plain, 3),
        },
    )
    design = ["Design", "Sampling", "Cohorts"]
    intervals = ["Coefficient, no clusters", "Coefficient", "Its bootstrap", "A curve"]
    return f"""\
## Clusters, survey weights and standardised survival

`LBProportionalHazards` with its default method, on cohorts of 400 rows. Onsets are steady, but for
`"prevalent"`, where they grow and have a hump. A family has three or four recruits on average, who
share a gamma frailty and two of the three covariates. The survey takes every exposed subject with
an event and a third of the rest, with weights of 100 and 300, and each row is its own cluster.
Figures are percentages: the coverage of 95% intervals, and the size of 5% tests.

### With `clusters`

The bootstrap's limits come from two resamples of each cohort, pooled over the cohorts. The curve is
one profile's, with `given`.

{table([*design, *intervals, "Wald test", "Likelihood ratio test"], grouped)}

### Standardised survival

{table([*design, "Censored", "Curve", "Difference"], curves)}

In one cohort of 50,000 rows with a stronger covariate, the largest error over two curves and three
times:

{table(["Sampling", "`standardized_survival`", "Plain average over the cohort"], big)}
"""
