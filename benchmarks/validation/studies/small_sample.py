"""The size of tests with clusters or survey weights, with and without the correction."""

import numpy as np

from benchmarks.validation.harness import judged, percent, span, table
from benchmarks.validation.studies.clusters_and_standardized import COEF, dependent_cohort, recruit
from sklbias import LBProportionalHazards, inference

REPLICATIONS = {"left-truncated": 1000, "length-biased": 1000, "prevalent": 500}


def cohort(rng, sampling, design):
    if design != "15 sites":
        return dependent_cohort(rng, sampling, design)
    X, y, _ = recruit(rng, 400, sampling)
    sites = rng.choice(15, 400, p=np.arange(1, 16) / 120)
    X[:, 2] = rng.normal(size=15)[sites]
    return X, y, sites, None


def rejections(rng, sampling, design):
    """Plain and corrected: the null's test, a joint one, the likelihood ratio; then coverage."""
    X, y, clusters, weight = cohort(rng, sampling, design)
    X = np.c_[X, rng.normal(size=(len(X), 2))]
    weight = None if weight is None else weight / weight.mean()
    model, found = LBProportionalHazards(sampling).fit(X, y, weight), []
    for small_sample in (False, True):
        options = {"clusters": clusters, "sample_weight": weight, "small_sample": small_sample}
        rows = inference.summary(model, X, y, **options)
        joint = inference.wald_test(model, X, y, features=[2, 3, 4], **options).pvalue
        ratio = np.nan
        if sampling == "left-truncated":
            ratio = inference.likelihood_ratio_test(model, X, y, features=2, **options).pvalue
        covers = rows["ci_low"].iloc[0] <= COEF[0] <= rows["ci_high"].iloc[0]
        found.append([rows["p_value"].iloc[2] < 0.05, joint < 0.05, ratio < 0.05, covers])
    return found


def run(runner):
    lines, sizes, coverage = [], [], []
    for sampling, count in REPLICATIONS.items():
        for design in ("Families", "Survey", "15 sites"):
            found = runner.replicate(
                "small", count // (1 + (design == "15 sites")), rejections, sampling, design
            )
            plain, corrected = found.transpose(1, 2, 0)
            tests = 3 if sampling == "left-truncated" else 2
            cells = [
                x for k in range(tests) for x in (percent(plain[k]), judged(corrected[k], 3, 7))
            ]
            cells += ["not run"] * (6 - len(cells)) + [
                percent(plain[3]),
                judged(corrected[3], 93, 97),
            ]
            lines.append([design, sampling, len(found), *cells])
            sizes += (100 * found.mean(axis=0).T[:tests]).tolist()
            coverage.append(100 * corrected[3].mean())
    plain, corrected = np.transpose(sizes)
    what = "With clusters or survey weights"
    runner.headline(f"{what}: plain 5% tests", f"Reject {span(plain)}% of true nulls")
    runner.headline(f"{what}: `small_sample=True`", f"Reject {span(corrected)}% of true nulls")
    runner.headline(f"{what}: its 95% intervals", f"Cover {span(coverage)}%")
    kinds = ["One coefficient", "Three at once", "Likelihood ratio", "Coverage"]
    header = [f"{kind}, {how}" for kind in kinds for how in ("plain", "corrected")]
    return f"""\
## The small-sample correction

`LBProportionalHazards` with its default method, on about 400 rows with five covariates, three of
which have no effect. The families and the survey are those of `clusters_and_standardized`. The
sites hold from 1% to 12% of the rows each, and the covariate that is tested alone belongs to the
site. Figures are percentages: the size of 5% tests, and the coverage of a 95% interval.

{table(["Design", "Sampling", "Cohorts", *header], lines)}
"""
