"""The p-values of `compare_samplings`."""

from benchmarks.validation.harness import judged, span, table
from benchmarks.validation.studies._real_cohorts import Design
from benchmarks.validation.studies.spline import smooth
from sklbias import LengthBiasedSpline
from sklbias.cohort._validate import as_cohort
from sklbias.diagnostics._entry_tests import entry_pvalues, truncation_pvalue

# Each cohort, how many are drawn, and which nulls hold. None marks one that is false, but barely.
TESTS = {
    "Steady": (Design(), 600, (True, True, True)),
    "Steady, rounded": (Design(step=0.1), 500, (True, True, True)),
    "Steady, one population": (Design(effect=0), 600, (True, True)),
    "Steady, AFT": (Design("aft"), 250, (True, True, True)),
    "Steady, density ratio": (Design("ratio"), 250, (True, True, True)),
    "Growing 20% a unit": (Design(onsets="growing"), 400, (None, True, True)),
    "Growing 40% a unit": (Design(onsets="surging"), 50, (False, None, None)),
    "A hump": (Design(onsets="hump"), 400, (False, False, True)),
    "Entry depends on a covariate": (Design(dependence=0.6), 50, (None, None, False)),
}


def pvalues(rng, design, has_covariates):
    X, y = design.draw(rng)
    model = smooth(design.model, "prevalent") if has_covariates else LengthBiasedSpline()
    fit = model.fit(X, y).__sklbias_fit__().fit
    rows = fit, X[:, : 2 * has_covariates], as_cohort(y, "prevalent")
    return *entry_pvalues(*rows), truncation_pvalue(*rows)


def run(runner):
    tests, sizes, powers = [], [], []
    for name, (design, count, nulls) in TESTS.items():
        found = runner.replicate("entry tests", count, pvalues, design, len(nulls) == 3) < 0.05
        cells = ["", "", "", ""]
        for j, holds in [*enumerate(nulls), (3, True)]:
            limits = {True: (3, 7), False: (80, 100), None: (0, 100)}[holds]
            cells[j] = judged(found[:, j], *limits) + " (size)" * bool(holds)
            sizes += [100 * found[:, j].mean()] * bool(holds)
            powers += [100 * found[:, j].mean()] * (holds is False)
        tests.append([name, len(found), *cells])
    runner.headline(
        "The tests in `compare_samplings`",
        {"size": f"{span(sizes)}%", "power against clear violations": f"{span(powers, 0)}%"},
    )
    against = [
        "Against steady",
        "Against a trend",
        "Against the same for all",
        "Of entry as a covariate",
    ]
    return f"""\
## Testing the entry times

The percentage of cohorts, of 400 rows and 60% censored, in which each p-value of
`compare_samplings` is below 0.05. Where its null is true, that is the test's size.

{table(["Onsets", "Cohorts", *against], tests)}
"""
