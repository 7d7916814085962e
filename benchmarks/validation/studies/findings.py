"""How often `fit` warns of entry or of misfit: on sound cohorts, and where it should."""

import numpy as np

from benchmarks.validation.harness import judged, percent, span, table
from benchmarks.validation.studies._awkward_cohorts import SHAPES, clustered, followed, shaped
from benchmarks.validation.studies._real_cohorts import Design
from sklbias import (
    DensityRatioRegressor,
    LBAcceleratedFailureTime,
    LBGradientBoosting,
    LBProportionalHazards,
    LengthBiasedSpline,
)
from sklbias.datasets import make_prevalent_cohort
from sklbias.inference import survival_prediction_interval

COX, STEADY = LBProportionalHazards("prevalent"), LBProportionalHazards()
TIMES, GIVEN = np.array([2.5, 6, 10]), 0.5


def plain(rng, design):
    return design.draw(rng)


def weighted(rng, design, whole):
    weight = rng.integers(1, 6, design.n) if whole else rng.lognormal(0, 0.7, design.n)
    return *design.draw(rng), weight


def uneven_censoring(rng, design):
    X, entry, time = design.recruit(rng, design.n)
    return X, followed(entry, time, rng.exponential(2 * np.exp(X[:, 0] + X[:, 1])))


def many_columns(rng, design, count):
    X, y = design.draw(rng)
    return np.c_[X, rng.normal(size=(design.n, count - 2))], y


def weibull(rng):
    return make_prevalent_cohort(1000, model="aft", errors="extreme-value", random_state=rng)


def curved(rng, design):
    X, y = design.draw(rng)
    return np.c_[X[:, 0], rng.choice([-1, 1], design.n) * np.sqrt(1 + X[:, 1])], y


def ages(rng):
    """A measurement that rises with the age at which it is taken, with a correlation of 0.5."""
    entry = rng.uniform(50, 85, 400)
    time = 85 * ((entry / 85) ** 8 + rng.exponential(size=400)) ** (1 / 8)
    return ((entry - 67.5) / 17.5 + rng.normal(size=400))[:, None], followed(entry, time, 8)


# The number of cohorts, the model, and how each is drawn.
SOUND = {
    "200 rows": (400, COX, plain, Design(n=200, effect=2)),
    "400 rows, the default Cox fit": (1000, STEADY, plain, Design(effect=2)),
    "400 rows, 90% censored": (400, COX, plain, Design(effect=2, censored=0.9)),
    "2,000 rows, growing onsets": (300, COX, plain, Design(n=2000, onsets="growing")),
    "2,000 rows, early deaths": (300, COX, plain, Design(n=2000, baseline="mixture")),
    "20,000 rows": (100, COX, plain, Design(n=20_000)),
    "30% incident rows": (300, COX, plain, Design(incident=0.3)),
    "Rounded to 0.1 medians, 2,000 rows": (300, COX, plain, Design(n=2000, step=0.1)),
    "Rounded to 0.25 medians, 10,000 rows": (100, COX, plain, Design(n=10_000, step=0.25)),
    "Whole weights": (300, COX, weighted, Design(), True),
    "Survey weights, rounded": (300, COX, weighted, Design(step=0.1), False),
    "Pairs that enter together": (300, COX, clustered, 400, 2, True, True),
    "Clusters of 10": (300, COX, clustered, 1000, 10, False, False),
    "Clusters of 10 that share covariates": (300, COX, clustered, 1000, 10, False, True),
    "Censoring depends on the covariates": (300, COX, uneven_censoring, Design(n=2000, effect=2)),
    "20 columns": (300, STEADY, many_columns, Design(), 20),
    "Rank AFT": (300, LBAcceleratedFailureTime(), plain, Design("aft", effect=2)),
    "Spline AFT": (200, LBAcceleratedFailureTime("spline", "prevalent"), plain, Design("aft")),
    "Weibull": (300, LBAcceleratedFailureTime("weibull"), weibull),
    "Density ratio": (300, DensityRatioRegressor(), plain, Design("ratio")),
    "Spline density ratio": (200, DensityRatioRegressor(method="spline"), plain, Design("ratio")),
    "Boosting, a curved effect": (100, LBGradientBoosting(random_state=0), curved, Design(n=1000)),
}
DEPENDENT = {
    "Growth differs by 60% a unit between two groups": (100, COX, plain, Design(dependence=0.6)),
    "A measurement that rises with age at entry": (100, COX, ages),
}


def kinds(rng, name):
    _, model, draw, *arguments = (SOUND | DEPENDENT)[name]
    found = [each.kind for each in model.fit(*draw(rng, *arguments)).findings_]
    return "entry" in found, "misfit" in found


def coverage(rng, name, sampling):
    """Whether the fit warned of misfit, and whether each interval holds the truth."""
    y = shaped(rng, name, 2000)
    model = LengthBiasedSpline(sampling).fit(None, y)
    if any(each.kind == "convergence" for each in model.findings_):
        return np.r_[False, np.zeros(len(TIMES))]
    limits = survival_prediction_interval(model, None, y, None, TIMES, given=GIVEN)
    truth = np.exp(SHAPES[name](GIVEN) - SHAPES[name](TIMES))
    is_warned = any(each.kind == "misfit" for each in model.findings_)
    return np.r_[is_warned, (limits.low[0] <= truth) & (truth <= limits.high[0])]


def run(runner):
    sound, dependent = (
        {name: runner.replicate("findings", how[0], kinds, name) for name, how in cohorts.items()}
        for cohorts in (SOUND, DEPENDENT)
    )
    alarms = [
        [name, len(hits), *(judged(each, 0, 2) for each in hits.T)] for name, hits in sound.items()
    ]
    for name, share in zip(
        ("Entry", "Misfit"), np.vstack(list(sound.values())).mean(0), strict=True
    ):
        runner.headline(f"Sound cohorts that get `{name}Warning`", f"{100 * share:.1f}%")
    shapes, held = [], []
    for name in SHAPES:
        for sampling in ("left-truncated", "prevalent"):
            warned, *covered = runner.replicate("shapes", 200, coverage, name, sampling).T
            either = np.maximum(covered, warned)
            cells = [judged(each, 90) for each in either]
            shapes.append([name, f'`"{sampling}"`', percent(warned), *cells])
            held += list(100 * either.mean(axis=1))
    runner.headline("Odd hazards: the interval covers, or the fit warns", f"{span(held, 0)}%")
    power = [[name, percent(hits[:, 0])] for name, hits in dependent.items()]
    return f"""\
## Findings on sound cohorts

The percentage of fits with each warning, where the model and the sampling are right. Unless a row
says otherwise, the cohort has 400 rows, 60% censored, and the fit is Cox's under `"prevalent"`.
`fit` is not told of the clusters, within which entries have a correlation of about 0.1.

{table(["Cohort", "Fits", "`EntryWarning`", "`MisfitWarning`"], alarms)}

Where entry does depend on a covariate:

{table(["Cohort", "`EntryWarning`"], power)}

## Hazards of odd shapes

`LengthBiasedSpline` on 200 cohorts of 2,000 rows. The percentage of fits that warn of misfit, and
of those that either warn or have a 95% interval that covers survival, from {GIVEN} to each time.

{table(["Hazard", "Sampling", "Warns", *(f"Warns or covers at {t:g}" for t in TIMES)], shapes)}
"""
