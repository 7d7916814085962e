"""Competing causes: the truth at 50,000 rows, intervals at 600, and a real registry's hazards."""

import numpy as np

from benchmarks.validation.harness import judged, span, table
from sklbias import LBCompetingRisks, LBProportionalHazards, make_target, predict_distribution
from sklbias.datasets import load_mgus, make_competing_cohort
from sklbias.inference import cumulative_incidence_interval, summary, survival_prediction_interval

REPLICATIONS, PREVALENT_REPLICATIONS, REGISTRY_REPLICATIONS = 800, 200, 200
COEF = np.array([[0.6, -0.5], [-0.4, 0.3], [0.2, 0.5]])
SAMPLINGS = ("length-biased", "prevalent", "left-truncated")
ROWS, TIMES = np.array([[0, 0], [1, 0.5]]), np.array([0.4, 0.8, 1.2])
YEARS, ENDS = np.array([5.04, 10.04, 15.04]), ("progression", "death")


def large(seed, n_causes, sampling):
    """The largest errors of the fit, and of one fit a cause with the others as censoring."""
    X, y, truth = make_competing_cohort(
        50_000, coef=COEF[:n_causes], sampling=sampling, random_state=seed, return_truth=True
    )
    model = LBCompetingRisks(sampling).fit(X, y)
    errors = (model.coef_ - truth.coef).ravel()
    bands = [survival_prediction_interval(model, X, y, ROWS, TIMES, cause=k) for k in model.causes_]
    true = np.array([truth.cumulative_incidence(ROWS, TIMES, k) for k in model.causes_])
    ours = np.array([band.estimate for band in bands])
    alone = [
        LBProportionalHazards(sampling, method=model.method_).fit(
            X, make_target(time=y["time"], entry=y["entry"], event=y["cause"] == k)
        )
        for k in model.causes_
    ]
    risks = np.array([1 - predict_distribution(each, ROWS).survival(TIMES) for each in alone])
    return (
        np.abs(errors / summary(model, X, y)["std_error"]).max(),
        np.abs(errors).max(),
        np.abs(ours - true).max(),
        np.max([band.std_error for band in bands]),
        np.abs([each.coef_ for each in alone] - truth.coef).max(),
        np.abs(risks - true).max(),
    )


def small(rng, drawn, samplings):
    """For each sampling: whether each interval covers, and each error. Coefficients come first."""
    X, y, truth = make_competing_cohort(
        600, censoring=0.6, sampling=drawn, random_state=rng, return_truth=True
    )
    true = [truth.cumulative_incidence(ROWS, TIMES, k).ravel() for k in (1, 2)]
    true, results = np.concatenate([truth.coef.ravel(), *true]), []
    for sampling in samplings:
        model = LBCompetingRisks(sampling).fit(X, y)
        found = [summary(model, X, y)[["coef", "ci_low", "ci_high"]].to_numpy().T]
        for k in (1, 2):
            band = survival_prediction_interval(model, X, y, ROWS, TIMES, cause=k)
            found.append(np.reshape([band.estimate, band.low, band.high], (3, -1)))
        estimate, low, high = np.hstack(found)
        results.append([(low <= true) & (true <= high), estimate - true])
    return results


def registry():
    """Years from diagnosis and how they ended, with the end of follow-up as a third cause."""
    _, y = load_mgus()
    return y["time"] - y["entry"], np.where(y["event"], y["cause"], "left the study")


def census(rng):
    """600 of the registry's patients, found alive under steady onsets and followed for 5 years."""
    years, cause = registry()
    rows = rng.choice(len(years), 600, p=years / years.sum())
    entry = years[rows] * rng.random(600)
    seen = years[rows] <= entry + 5
    y = make_target(
        time=np.minimum(years[rows], entry + 5), entry=entry, event=seen, cause=cause[rows]
    )
    results = []
    for sampling in ("length-biased", "left-truncated"):
        true, found = [], []
        for end in ENDS:
            band = cumulative_incidence_interval(y, YEARS, end, sampling=sampling, given=1.04)
            found.append([band.estimate, band.low, band.high])
            true += [np.mean(((cause == end) & (years <= t))[years > 1.04]) for t in YEARS]
        estimate, low, high = np.hstack(found)
        results.append([(low <= true) & (true <= high), estimate - true])
    return results


def by_quantity(names, results):
    """Coverage under each sampling, then the first one's bias and relative squared error."""
    covered, errors = results[:, :, 0], results[:, :, 1]
    squares = np.mean(errors**2, axis=0)
    return [
        [
            name,
            *(judged(covered[:, s, k], 92, 97) for s in range(2)),
            f"{errors[:, 0, k].mean():.3f}",
            f"{squares[0, k] / squares[-1, k]:.2f}",
        ]
        for k, name in enumerate(names)
    ]


def run(runner):
    designs = [(n_causes, sampling) for n_causes in (2, 3) for sampling in SAMPLINGS]
    errors = np.array([large(seed, *design) for seed, design in enumerate(designs, 100)])
    rows = [
        [n_causes, f'`"{sampling}"`', f"{own[0]:.1f}", *(f"{each:.3f}" for each in own[1:])]
        for (n_causes, sampling), own in zip(designs, errors, strict=True)
    ]
    header = [
        "Causes",
        "Sampling",
        "Coefficients, in standard errors",
        "Coefficients",
        "Incidences",
    ]
    header += ["Their largest standard error"]
    header += ["Censoring the others: coefficients", "One minus its survival"]

    results = runner.replicate(
        "competing causes", REPLICATIONS, small, SAMPLINGS[0], SAMPLINGS[::2]
    )
    uneven = runner.replicate(
        "competing causes", PREVALENT_REPLICATIONS, small, "prevalent", ["prevalent"]
    )[:, 0, 0]
    names = [f"Cause {k}, coefficient {j}" for k in (1, 2) for j in (1, 2)]
    names += [f"Cause {k}, x = {x.tolist()}, t = {t}" for k in (1, 2) for x in ROWS for t in TIMES]
    coverage, squares = 100 * results[:, :, 0].mean(axis=0), np.mean(results[:, :, 1] ** 2, axis=0)
    ratios = [
        squares[0, part].sum() / squares[-1, part].sum() for part in (slice(4), slice(4, None))
    ]
    humped = 100 * uneven.mean(axis=0)

    real = runner.replicate("competing registry", REGISTRY_REPLICATIONS, census)
    ends = [f"{end.capitalize()} by {t:.0f} years" for end in ENDS for t in YEARS]
    covers = [f'Covers, `"{sampling}"`' for sampling in SAMPLINGS[::2]]
    last = ['Bias, `"length-biased"`', 'Its squared error, over `"left-truncated"`']
    for what, measured in {
        "worst coefficient at 50,000 rows": f"{errors[:, 0].max():.1f} standard errors",
        "worst incidence at 50,000 rows": f"{errors[:, 2].max():.3f}",
        "coverage of coefficients": f"{span(coverage[:, :4])}%",
        "coverage of incidences": f"{span(coverage[:, 4:])}%",
        "squared error of coefficients, length-biased over left-truncated": f"{ratios[0]:.2f}",
    }.items():
        runner.headline(f"Competing risks: {what}", measured)
    return f"""\
## Competing risks

### The truth at 50,000 rows

One cohort of each kind from `make_competing_cohort`, 30% censored. Each figure is the largest
absolute error over all the causes: of the coefficients, and of the incidences of two rows at three
times. The last two columns fit `LBProportionalHazards` to each cause, with the others as censoring.

{table(header, rows)}

### Intervals at 600 rows

{runner.count(REPLICATIONS)} length-biased cohorts with two causes, 60% censored, each fitted under
both samplings. Coverage is in percent, of 95% intervals, and should be from 92 to 97. In all, the
length-biased fit has {ratios[0]:.2f} of the left-truncated squared error for the coefficients, and
{ratios[1]:.2f} for the incidences.

{table(["Quantity", *covers, *last], by_quantity(names, results))}

In {len(uneven)} cohorts whose onsets had a hump, fitted under `"prevalent"`, the same intervals
cover {span(humped[:4])}% for the coefficients and {span(humped[4:])}% for the incidences.

### A real registry's hazards

The patients of `load_mgus`, in years from diagnosis, are the population, with the end of their
follow-up as a third cause. Each of {runner.count(REGISTRY_REPLICATIONS)} cohorts finds 600 of them
under steady onsets, and follows them for five years. No spline is true here. The intervals are
those of `cumulative_incidence_interval`, for those who outlive the first year.

{table(["Quantity", *covers, *last], by_quantity(ends, real))}
"""
