"""One population's intervals with a model of entry, a condition, a horizon or clusters."""

import numpy as np
from scipy import integrate, stats

from benchmarks.validation.harness import judged, span, table
from sklbias import make_target
from sklbias.inference._empirical._options import population_of
from sklbias.inference._empirical._quantities import MEAN, QUANTILE, RESIDUAL_LIFE, SURVIVAL
from sklbias.inference._empirical._survey import Smooth

N, REPLICATIONS, THRESHOLD = 400, 1000, stats.chi2.ppf(0.95, 1)
SURVEYS = 300
LAWS = {"gamma": stats.gamma(4, scale=0.5), "exponential": stats.expon(scale=2)}
ONSETS = {
    "steady": lambda rng, n: rng.uniform(0, 30, n),
    "growing": lambda rng, n: rng.exponential(4, n),
    "hump": lambda rng, n: np.where(
        rng.random(n) < 0.2, rng.normal(2, 0.5, n), rng.uniform(0, 30, n)
    ),
}
# The sampling, the onsets, the share incident, the law, and the size of a cluster.
DESIGNS = {
    "Length-biased": ("length-biased", "steady", 0, "gamma", 1),
    "Prevalent, a hump": ("prevalent", "hump", 0, "gamma", 1),
    "Left-truncated, a hump": ("left-truncated", "hump", 0, "gamma", 1),
    "Trend": ("trend", "growing", 0, "gamma", 1),
    "Trend, 30% incident": ("trend", "growing", 0.3, "gamma", 1),
    "Prevalent, exponential times": ("prevalent", "growing", 0, "exponential", 1),
    "Length-biased, clusters": ("length-biased", "steady", 0, "gamma", 4),
    "Prevalent, clusters": ("prevalent", "growing", 0, "gamma", 4),
    "Left-truncated, clusters": ("left-truncated", "growing", 0, "gamma", 4),
}
GIVEN, HORIZON = 1.0, 3.0
QUANTITIES = ("S(2)", "Median", "Mean to 3", "Residual life at 1.5")
CONDITIONAL = ("S(2) given 1", "Median given 1", "Mean to 3 given 1")


def targets(law, given):
    """Each quantity, its point and its true value."""
    alive = law.sf(given)
    area = integrate.quad(law.sf, given, HORIZON)[0]
    return [
        (SURVIVAL, 2.0, law.sf(2) / alive),
        (QUANTILE, 0.5, law.isf(alive / 2)),
        (MEAN, HORIZON, given + area / alive),
        (RESIDUAL_LIFE, 1.5, integrate.quad(law.sf, 1.5, np.inf)[0] / law.sf(1.5)),
    ][: 3 if given else 4]


TARGETS = {(name, given): targets(law, given) for name, law in LAWS.items() for given in (0, GIVEN)}


def draw(rng, onsets, share, name, size):
    """Enrol those still alive. A cluster's members share half of a gamma time's shape."""
    n_incident, pool = round(share * N), 30 * N
    cluster = np.arange(pool) // (1 if size == 1 else 15 * size if onsets == "steady" else 3 * size)
    if name == "gamma":
        life = rng.gamma(2, 0.5, pool)[cluster] + rng.gamma(2, 0.5, pool)
    else:
        life = rng.exponential(2, pool)
    incident = np.arange(pool) < n_incident
    entry = np.abs(ONSETS[onsets](rng, pool)) * ~incident
    rows = np.flatnonzero(entry < life)[:N]
    life, entry = life[rows], entry[rows]
    time = np.minimum(life, entry + rng.exponential(1.4, N))
    y = make_target(time=time, event=time == life, entry=entry, incident=incident[rows])
    return y, cluster[rows] if size > 1 else None


def one_cohort(rng, design, conditions):
    """Whether each interval holds the truth: exactly when its deviance is below the threshold."""
    sampling, onsets, share, name, size = DESIGNS[design]
    y, clusters = draw(rng, onsets, share, name, size)
    hits = []
    for given in conditions:
        population = population_of(y, sampling, None, given or None, clusters)
        for quantity, point, truth in TARGETS[name, given][:: 1 if size == 1 else 2]:
            profile = quantity.profile(population, point)
            normal = next(quantity.normal(population, np.array([point])))
            hits += [one.deviance(truth) <= THRESHOLD for one in (profile, normal)]
    return [1 - y["event"].mean(), *hits]


def one_survey(rng):
    """Whether the intervals from durations so far, with steady onsets, hold the truth."""
    so_far = rng.gamma(5, 0.5, N) * rng.random(N)
    survey = population_of(
        make_target(time=so_far, entry=so_far, event=np.zeros(N)), "length-biased", None, None, None
    )
    return [
        next(iter(Smooth(survey, quantity, np.array([point])))).deviance(truth) <= THRESHOLD
        for quantity, point, truth in TARGETS["gamma", 0]
    ]


def run(runner):
    names = list(DESIGNS)
    parts = (
        (names[:3], (0, GIVEN), QUANTITIES + CONDITIONAL),
        (names[3:6], (0,), QUANTITIES),
        (names[6:], (0,), QUANTITIES[::2]),
    )
    tables, rates = [], {}
    for designs, conditions, quantities in parts:
        rows = []
        for design in designs:
            censored, *hits = runner.replicate(
                "one sample", REPLICATIONS, one_cohort, design, conditions
            ).T
            rates[design] = 100 * np.mean(hits, axis=1)
            for method, some in (("Empirical likelihood", hits[::2]), ("Normal", hits[1::2])):
                cells = [judged(one, 93, 97) for one in some]
                rows.append((design, f"{censored.mean():.0%}", method, *cells))
        tables.append(table(["Design", "Censored", "Method", *quantities], rows))
    surveys = runner.replicate("one survey", SURVEYS, one_survey).T
    usual = np.concatenate([rates[design] for design in names[:5]])
    runner.headline(
        "Coverage of one-sample intervals",
        {
            "empirical likelihood": f"{span(usual[::2])}%",
            "normal limits": f"{span(usual[1::2])}%",
            "with clusters": f"{span(np.concatenate([rates[d] for d in names[6:]]))}%",
            "exponential times": f"{span(rates[names[5]])}%",
        },
    )

    return f"""\
## Intervals for one population

Coverage of 95% intervals in {runner.count(REPLICATIONS):,} cohorts of {N}, which should be 93 to
97%. Times are gamma with shape 4 and mean 2, and follow-up is exponential. "Mean to 3" is
`mean_interval(horizon=3)`, and "given 1" is `given=1`. At the hump, two units before enrolment,
onsets are seven times as frequent as elsewhere.

{tables[0]}

With onsets growing 25% a unit. Exponential times, with mean 2, bend the assumptions: many end so
soon after onset that hardly any of them is recruited. Their long tail also pulls the residual life
down, as it is restricted to the last observed time.

{tables[1]}

With `clusters=`, about four rows to a cluster, whose times have a correlation of 0.5.

{tables[2]}

With no follow-up the intervals are the spline's, and should cover at least 90%. In
{runner.count(SURVEYS)} length-biased surveys:

{table(QUANTITIES, [[judged(hits, 90) for hits in surveys]])}
"""
