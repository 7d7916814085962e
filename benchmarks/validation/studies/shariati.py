"""Shariati's Tables 2.1, 2.2, 3.1 and 3.2 at their least and greatest sizes, and the open cases."""

import numpy as np
from scipy import stats

from benchmarks.validation.harness import judged, percent, span, table
from benchmarks.validation.studies._populations import draw, law, residual_life
from sklbias import make_target
from sklbias.inference import mean_residual_life_interval
from sklbias.inference._empirical._options import population_of
from sklbias.inference._empirical._quantities import MEAN, QUANTILE, RESIDUAL_LIFE, SURVIVAL

N, REPLICATIONS, FOR_LENGTHS, THRESHOLD = 200, 1000, 150, stats.chi2.ppf(0.95, 1)
TIMES = {
    "Weibull(2, 2)": (0.5, 1.0, 1.5, 2.0, 2.5, 3.0),
    "Weibull(0.5, 2)": (0.5, 2.5, 4.5, 6.5, 8.5, 10.5),
    "Uniform(1, 4)": (1.2, 1.7, 2.2, 2.7, 3.2, 3.7),
    "Gamma(4, 1/2)": (1.0, 1.5, 2.0, 2.5, 3.0, 3.5),
}
# Table, population, censoring and size: the thesis's lengths and coverages at 95%, and the
# coverages of its normal method. None stands for a misprint (0.438 and 9.952).
THESIS = {
    ("2.1", "Weibull(2, 2)", 0, 50): (
        (0.529, 0.450, 0.420, 0.430, 0.474, 0.547),
        (94.1, 94.8, 94.7, 94.5, 93.5, 92.1),
        (93.4, 94.2, 94.1, None, 92.8, 95.1),
    ),
    ("2.1", "Weibull(2, 2)", 0, 200): (
        (0.270, 0.227, 0.210, 0.215, 0.238, 0.285),
        (95.0, 95.0, 94.6, 94.8, 95.2, 94.7),
        (94.7, 94.5, 94.4, 94.5, 94.7, 93.8),
    ),
    ("2.2", "Weibull(0.5, 2)", 0, 50): (
        (5.184, 6.077, 6.882, 7.494, 8.252, 9.271),
        (88.3, 94.6, 94.5, 94.9, 94.8, 94.7),
        (90.0, 95.2, 94.2, 94.2, 94.6, None),
    ),
    ("2.2", "Weibull(0.5, 2)", 0, 200): (
        (2.844, 3.017, 3.433, 3.874, 4.329, 4.794),
        (94.1, 95.3, 95.0, 95.0, 94.7, 95.1),
        (93.8, 95.3, 95.1, 94.9, 94.8, 95.1),
    ),
    ("3.1", "Uniform(1, 4)", 0.15, 60): (
        (0.479, 0.397, 0.328, 0.265, 0.198, 0.119),
        (95.3, 94.9, 94.5, 95.0, 94.9, 92.9),
    ),
    ("3.1", "Uniform(1, 4)", 0.15, 200): (
        (0.267, 0.221, 0.183, 0.148, 0.110, 0.065),
        (95.2, 94.5, 95.0, 95.0, 94.3, 95.4),
    ),
    ("3.1", "Uniform(1, 4)", 0.3, 60): (
        (0.519, 0.432, 0.357, 0.288, 0.216, 0.133),
        (95.5, 93.6, 94.9, 94.1, 93.7, 91.9),
    ),
    ("3.1", "Uniform(1, 4)", 0.3, 200): (
        (0.290, 0.241, 0.199, 0.161, 0.121, 0.071),
        (95.2, 94.3, 94.9, 95.0, 94.5, 94.3),
    ),
    ("3.2", "Gamma(4, 1/2)", 0.15, 60): (
        (0.491, 0.469, 0.494, 0.558, 0.668, 0.782),
        (95.6, 95.1, 94.1, 93.9, 92.5, 89.4),
    ),
    ("3.2", "Gamma(4, 1/2)", 0.15, 200): (
        (0.273, 0.264, 0.275, 0.323, 0.409, 0.498),
        (95.9, 95.5, 95.6, 95.8, 95.9, 96.0),
    ),
    ("3.2", "Gamma(4, 1/2)", 0.3, 60): (
        (0.528, 0.505, 0.532, 0.560, 0.667, 0.784),
        (95.1, 94.2, 94.3, 94.1, 92.8, 87.8),
    ),
    ("3.2", "Gamma(4, 1/2)", 0.3, 200): (
        (0.291, 0.278, 0.291, 0.329, 0.397, 0.499),
        (94.8, 95.1, 95.1, 94.8, 95.4, 94.5),
    ),
}
OTHER = "Gamma(4, 1/2)"
SAMPLINGS = ("length-biased", "left-truncated", "unbiased")
QUANTITIES = ("Mean", "Mean residual life at 2", "S(1)", "S(3)", "Lower quartile", "Median")


def thesis_target(rng, name, censoring, n, multiplicative=True):
    y = draw(rng, name, n, 0 if multiplicative else censoring)
    if not multiplicative:
        return y
    event = np.arange(n) >= censoring * n
    return make_target(time=np.where(event, y["time"], y["entry"]), event=event)


def covered(population, quantity, points, truth):
    """Whether each method's interval holds the truth: its deviance is then below the threshold."""
    profiles = [quantity.profile(population, point) for point in points]
    normals = quantity.normal(population, np.array(points))
    return [
        [one.deviance(value) <= THRESHOLD for one, value in zip(method, truth, strict=True)]
        for method in (profiles, normals)
    ]


def thesis_hits(rng, name, *design):
    population = population_of(thesis_target(rng, name, *design), "length-biased", None, None, None)
    return covered(population, RESIDUAL_LIFE, TIMES[name], residual_life(name, TIMES[name]))


def thesis_lengths(rng, name, *design):
    result = mean_residual_life_interval(thesis_target(rng, name, *design), TIMES[name])
    return result.high - result.low


def other_hits(rng, sampling):
    y, truth = draw(rng, OTHER, N, 0.3, sampling, "exponential"), law(OTHER)
    population = population_of(y, sampling, None, None, None)
    asked = (
        (MEAN, [np.inf], [truth.mean()]),
        (RESIDUAL_LIFE, [2.0], residual_life(OTHER, (2,))),
        (SURVIVAL, [1.0, 3.0], truth.sf([1, 3])),
        (QUANTILE, [0.25, 0.5], truth.ppf([0.25, 0.5])),
    )
    return np.hstack([covered(population, *one) for one in asked])


def thesis_rows(runner):
    """The table's rows, and both methods' coverages by whether the cohorts are large."""
    rows, rates = [], {False: [], True: []}
    for (number, *design), (lengths, coverages, *normal) in THESIS.items():
        name, censoring, n = design
        hits = runner.replicate("shariati", REPLICATIONS, thesis_hits, *design)
        ours = runner.replicate("shariati lengths", FOR_LENGTHS, thesis_lengths, *design)
        described = None
        if censoring and n == N:
            described = runner.replicate("shariati", REPLICATIONS, thesis_hits, *design, False)
        rates[n == N].append(100 * hits.mean(axis=0))
        for k, time in enumerate(TIMES[name]):
            # An interval with fewer than two times left is unbounded, and has no length.
            length = ours[np.isfinite(ours[:, k]), k].mean()
            row = [number, name, f"{censoring:.0%}", n, time, percent(hits[:, 0, k]), coverages[k]]
            row += [f"{length:.3f}", f"{lengths[k]:.3f}", percent(hits[:, 1, k])]
            row += [(normal and normal[0][k]) or ""]
            rows.append([*row, "" if described is None else percent(described[:, 0, k])])
    return rows, np.hstack(rates[False]), np.hstack(rates[True])


def run(runner):
    rows, small, large = thesis_rows(runner)
    header = ["Table", "Population", "Censored", "Rows", "Time", "Coverage", "Thesis", "Length"]
    header += ["Thesis", "Normal: coverage", "Thesis", "By follow-up: coverage"]
    others = []
    for sampling in SAMPLINGS:
        hits = runner.replicate("intervals", REPLICATIONS, other_hits, sampling).transpose(1, 2, 0)
        for method, some in zip(("Empirical likelihood", "Normal"), hits, strict=True):
            others.append([sampling, method, *(judged(one, 93, 97) for one in some)])
    for size, rates in ((f"{N} rows", large), ("50 or 60 rows", small)):
        runner.headline(
            f"Coverage of Shariati's intervals for residual life, {size}", f"{span(rates[0])}%"
        )
    return f"""\
## Intervals for the mean residual life (Shariati)

Coverage in {runner.count(REPLICATIONS):,} length-biased cohorts for each design, and mean length in
{runner.count(FOR_LENGTHS)}; the thesis has 5,000. Laws are given by shape and scale, so the
thesis's Gamma(2, 4) is Gamma(4, 1/2) here. The intervals are those of
`mean_residual_life_interval`. Its full likelihood ratio is the thesis's statistic, with the largest
time kept in the constraint. Its `method="normal"` takes the standard error from the information;
the thesis's, for uncensored data only, takes it from 500 resamples.

The thesis describes censoring by a uniform time from entry, but its lengths are those of Vardi's
multiplicative censoring, in which a fixed number of rows, whatever their times, are cut at a
uniform fraction of them. The main columns use that, and the last the design as described.

{table(header, rows)}

### Other quantities and samplings

Coverage in {runner.count(REPLICATIONS):,} cohorts of {N} from {OTHER}, with 30% censored by an
exponential time from entry. Left-truncated cohorts have exponential entry times, with mean 2 before
truncation.

{table(["Sampling", "Method", *QUANTITIES], others)}
"""
