"""Cox's coefficient and the log-rank test in matched pairs and strata of ten."""

from benchmarks.validation.harness import judged, mean, percent, span, table
from benchmarks.validation.studies._awkward_cohorts import stratified
from sklbias import LBProportionalHazards
from sklbias.inference import logrank_test

COEF = 0.5
# The number of strata, and the rows in each.
LAYOUTS = {"100 pairs": (100, 2), "20 strata of 10": (20, 10), "10 strata of 30": (10, 30)}
# The sampling, and the number of cohorts.
FITS = {"left-truncated": 1000, "length-biased": 300, "trend": 20, "prevalent": 20}


def estimate(rng, layout, sampling):
    model = LBProportionalHazards(sampling, strata=1).fit(*stratified(rng, *layout, COEF))
    return model.coef_[0], any("too few events each" in each.message for each in model.findings_)


def rejects(rng, layout, sampling):
    X, y = stratified(rng, *layout, 0)
    return logrank_test(y, X[:, 0], strata=X[:, 1], sampling=sampling).pvalue < 0.05


def run(runner):
    fits, tests, sizes = [], [], []
    for name, layout in LAYOUTS.items():
        for sampling, count in FITS.items():
            coef, warned = runner.replicate("small strata", count, estimate, layout, sampling).T
            bias = mean((coef - COEF) / coef.std(), 2)
            fits.append([name, f'`"{sampling}"`', len(coef), bias, percent(warned)])
        for sampling in ("left-truncated", "length-biased"):
            hits = runner.replicate("small strata test", 1500, rejects, layout, sampling)
            tests.append([name, f'`"{sampling}"`', judged(hits, 3.5, 6.5)])
            sizes.append(100 * hits.mean())
    runner.headline("Size of the 5% log-rank test in small strata", f"{span(sizes)}%")
    return f"""\
## Small strata

Length-biased cohorts with both arms in each stratum, and a log hazard ratio of {COEF}. The bias is
in standard deviations of the estimate. A fit that warns names the left-truncated one.

{table(["Strata", "Sampling", "Cohorts", "Bias", "Warns, %"], fits)}

The size of the stratified log-rank test at 5%, in 1,500 cohorts.

{table(["Strata", "Sampling", "Rejects, %"], tests)}
"""
