"""The p-values of `compare_samplings`, and the warning that entry depends on the covariates."""

import numpy as np

from benchmarks.validation.harness import judged, percent, span, table
from benchmarks.validation.studies._real_cohorts import Design
from benchmarks.validation.studies.spline import smooth
from sklbias import LengthBiasedSpline, make_target
from sklbias.cohort._validate import as_cohort
from sklbias.diagnostics._entry_tests import entry_pvalues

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
    return entry_pvalues(
        model.fit(X, y).__sklbias_fit__().fit, X[:, : 2 * has_covariates], as_cohort(y, "prevalent")
    )


def is_warned(X, y):
    return any(each.kind == "entry" for each in smooth("cox", "trend").fit(X, y).findings_)


def warned(rng, design):
    return is_warned(*design.draw(rng))


def warned_with_uneven_censoring(rng):
    X, entry, time = Design(effect=2).recruit(rng, 2000)
    end = entry + rng.exponential(2 * np.exp(X[:, 0] + X[:, 1]))
    return is_warned(X, make_target(time=np.minimum(time, end), event=time <= end, entry=entry))


def warned_of_ages(rng):
    """A measurement that rises with the age at which it is taken, with a correlation of 0.5."""
    entry = rng.uniform(50, 85, 400)
    x = (entry - 67.5) / 17.5 + rng.normal(size=400)
    time = 85 * ((entry / 85) ** 8 + rng.exponential(size=400)) ** (1 / 8)
    y = make_target(time=np.minimum(time, entry + 8), event=time <= entry + 8, entry=entry)
    return is_warned(x[:, None], y)


def run(runner):
    tests, sizes, powers = [], [], []
    for name, (design, count, nulls) in TESTS.items():
        found = runner.replicate("entry tests", count, pvalues, design, len(nulls) == 3) < 0.05
        cells = ["", "", ""]
        for j, holds in enumerate(nulls):
            limits = {True: (3, 7), False: (80, 100), None: (0, 100)}[holds]
            cells[j] = judged(found[:, j], *limits) + " (size)" * bool(holds)
            sizes += [100 * found[:, j].mean()] * bool(holds)
            powers += [100 * found[:, j].mean()] * (holds is False)
        tests.append([name, len(found), *cells])
    sound = {
        "Proportional hazards": (2000, warned, Design(effect=2, onsets="growing")),
        "Accelerated times with two peaks": (
            1000,
            warned,
            Design("aft", "mixture", "hump", effect=3),
        ),
        "90% censored": (1000, warned, Design(effect=2, censored=0.9)),
        "Rounded, 2,000 rows": (500, warned, Design(effect=2, n=2000, step=0.1)),
        "Rounded to 0.4 medians": (500, warned, Design(effect=2, n=2000, step=0.4)),
        "Censoring depends on the covariates, 2,000 rows": (500, warned_with_uneven_censoring),
    }
    dependent = {
        "Growth differs by 60% a unit between two groups": (200, warned, Design(dependence=0.6)),
        "By 100% a unit": (200, warned, Design(dependence=1.0)),
        "A measurement that rises with age at entry": (200, warned_of_ages),
    }
    false, true = (
        {name: runner.replicate("entry warning", *how) for name, how in kind.items()}
        for kind in (sound, dependent)
    )
    alarms = [[name, "No", judged(hits, 0, 0.2)] for name, hits in false.items()]
    alarms += [[name, "Yes", percent(hits)] for name, hits in true.items()]
    runner.headline(
        "The 5% tests in `compare_samplings`",
        f"Reject {span(sizes)}% of true nulls, and {span(powers, 0)}% of clear violations",
    )
    runner.headline(
        "The warning that entry depends on the covariates",
        f"Fires on {100 * np.concatenate(list(false.values())).mean():.2f}% of sound cohorts, and "
        f"on {span([100 * hits.mean() for hits in true.values()], 0)}% of those where it does",
    )
    against = ["Against steady", "Against a trend", "Against the same for all"]
    return f"""\
## Testing the entry times

The percentage of cohorts, of 400 rows and 60% censored, in which each p-value of
`compare_samplings` is below 0.05. Where its null is true, that is the test's size.

{table(["Onsets", "Cohorts", *against], tests)}

How often `fit` warns that entry depends on the covariates.

{table(["Cohort", "Entry depends on them", "Warned, %"], alarms)}
"""
