"""How often a 95% band holds the whole true curve."""

import numpy as np

from benchmarks.validation.harness import judged, percent, span, table
from benchmarks.validation.studies._populations import draw, law, residual_life
from sklbias.inference._empirical._bands import Pointwise, Simultaneous
from sklbias.inference._empirical._evidence import NormalCurve, ProfileCurve
from sklbias.inference._empirical._options import Options
from sklbias.inference._empirical._percentiles import Bootstrap
from sklbias.inference._empirical._population import FittedPopulation, checked_cohort
from sklbias.inference._empirical._quantities import RESIDUAL_LIFE, SURVIVAL

N, NAME, REPLICATIONS, RESAMPLES = 200, "Gamma(4, 1/2)", 500, 499
TIMES = tuple(np.linspace(1, 3, 21))
CURVES = {"Survival": SURVIVAL, "Mean residual life": RESIDUAL_LIFE}
SAMPLINGS = ("length-biased", "left-truncated", "unbiased")


def true_curve(curve):
    return law(NAME).sf(TIMES) if curve == "Survival" else residual_life(NAME, TIMES)


def is_covered(y, curve, sampling, truth, seed):
    """Tell whether the band, the normal band and the pointwise intervals hold the true curve.

    A curve is inside exactly when its deviances are below the threshold, and those cost a fifth as
    much as the limits. A test checks this short cut against the public functions.
    """
    population = FittedPopulation(checked_cohort(y, sampling, None))
    profiles = ProfileCurve(population, CURVES[curve], np.array(TIMES))
    band = Simultaneous(profiles.covariance(), np.random.default_rng(seed)).threshold(0.95)
    worst, worst_normal = (
        max(one.deviance(value) for one, value in zip(method, truth, strict=True))
        for method in (profiles, NormalCurve(population, CURVES[curve], np.array(TIMES)))
    )
    return worst <= band, worst_normal <= band, worst <= Pointwise().threshold(0.95), band


def one_cohort(rng, curve, sampling, n):
    y = draw(rng, NAME, n, 0.3, sampling, "exponential")
    return is_covered(y, curve, sampling, true_curve(curve), rng)


def one_bootstrap(rng):
    """Whether the bootstrap band holds the curve, and its interval the value at the middle time."""
    y = draw(rng, NAME, N, 0.3, "left-truncated", "exponential")
    population = FittedPopulation(checked_cohort(y, "left-truncated", None))
    options = Options(0.95, "bootstrap", None, RESAMPLES, rng, None, False)
    draws = Bootstrap(population, RESIDUAL_LIFE, np.array(TIMES), options)
    thresholds = [
        law.threshold(0.95) for law in (Simultaneous(draws.covariance(), rng), Pointwise())
    ]
    low, high = np.array([[one.limits(t) for t in thresholds] for one in draws]).T
    truth = residual_life(NAME, TIMES)
    band, pointwise = (low <= truth) & (truth <= high)
    return band.all(), pointwise[len(TIMES) // 2]


def run(runner):
    by_band, at_middle = runner.replicate("bootstrap band", 100, one_bootstrap).T
    designs = [(curve, sampling, N) for curve in CURVES for sampling in SAMPLINGS]
    designs += [(curve, "length-biased", 50) for curve in CURVES]
    designs += [("Mean residual life", "unbiased", 3 * N)]
    rows, rates = [], []
    for design in designs:
        *bands, pointwise, threshold = runner.replicate(
            "bands", REPLICATIONS, one_cohort, *design
        ).T
        cells = [judged(hits, 93, 97) for hits in bands]
        rows.append((*design, *cells, percent(pointwise), f"{threshold.mean():.2f}"))
        rates.append(100 * np.mean(bands, axis=1))
    likelihood, normal = np.transpose(rates[:6])
    runner.headline(
        f"Coverage of bands, {N} rows",
        {"empirical likelihood": f"{span(likelihood)}%", "normal limits": f"{span(normal)}%"},
    )
    header = ["Curve", "Sampling", "Rows", "Band", "Normal band", "Pointwise", "Mean threshold"]
    return f"""\
## Simultaneous bands

The share of {runner.count(REPLICATIONS):,} cohorts in which the limits hold the true curve at every
one of {len(TIMES)} evenly spaced times from 1 to 3. The times are from a gamma law of shape 4 and
scale 1/2, whose survival falls from 0.86 to 0.15 over that range, and 30% are censored. The
threshold is on the deviance; a pointwise interval's is 3.84.

{table(header, rows)}

A band for the mean residual life needs many subjects at its last time. An unbiased cohort has the
fewest: only about 15% of its population reaches time 3, and fewer are still followed there.

With `method="bootstrap"` and {RESAMPLES} resamples, in {runner.count(100)} left-truncated cohorts
of {N}, the band for the mean residual life covers {percent(by_band)}, and the pointwise interval at
time 2 covers {percent(at_middle)}.
"""
