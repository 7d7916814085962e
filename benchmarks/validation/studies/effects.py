"""Contrasts, and differences of restricted means."""

import numpy as np
import pandas as pd
from scipy.special import erf, expit
from sklearn.pipeline import make_pipeline

from benchmarks.validation.harness import judged, span, table
from benchmarks.validation.studies.clusters_and_standardized import entries
from sklbias import Formula, LBProportionalHazards, inference, make_target

SAMPLINGS, FOLLOW_UP, HORIZON = ("left-truncated", "prevalent"), 0.78, 1.2
TREATED, SEVERITY, DOSES = -0.5, 0.6, np.array([-0.7, 0.7])


def population(rng, size):
    """The severely ill are treated more often."""
    severity = rng.normal(size=size)
    return pd.DataFrame(
        {
            "treated": 1 * (rng.random(size) < expit(severity)),
            "severity": severity,
            "male": rng.integers(2, size=size),
            "dose": rng.uniform(-1, 1, size),
        }
    )


def linear(X):
    return TREATED * X["treated"] + SEVERITY * X["severity"] + 0.3 * X["male"]


def dose_effect(dose):
    """No spline holds it exactly."""
    return 0.8 * (1 - np.cos(1.5 * dose)) - 0.3 * dose


def curved(X):
    return linear(X) + 0.4 * X["treated"] * X["male"] + dose_effect(X["dose"]) - 0.3


def recruit(rng, sampling, predictor, n=400):
    """The cumulative hazard is t**2 exp(predictor)."""
    X = population(rng, 25 * n)
    time = np.sqrt(rng.exponential(size=len(X)) / np.exp(predictor(X).to_numpy()))
    entry = entries(rng, sampling, len(X))
    rows = np.flatnonzero(time > entry)[:n]
    time, end = time[rows], entry[rows] + rng.exponential(FOLLOW_UP, n)
    y = make_target(time=np.minimum(time, end), event=time <= end, entry=entry[rows])
    return X.iloc[rows].reset_index(drop=True), y


def true_means():
    """Had nobody, and had everybody, been treated: over a million of the population."""
    X = population(np.random.default_rng(0), 1_000_000)
    roots = [np.exp(curved(X.assign(treated=value)) / 2) for value in (0, 1)]
    return [float(np.mean(np.sqrt(np.pi) / 2 * erf(HORIZON * root) / root)) for root in roots]


def effects(rng, sampling, untreated, treated):
    X, y = recruit(rng, sampling, curved)
    formula = Formula("male * treated + severity + cr(dose, df=4)")
    model = make_pipeline(formula, LBProportionalHazards(sampling)).fit(X, y)
    curve = inference.contrast(model, X, y, "dose", DOSES, reference=0)
    groups = inference.contrast(model, X, y, "treated", [1], reference=0, at={"male": [0, 1]})
    low, high = np.r_[curve[["ratio_low", "ratio_high"]], groups[["ratio_low", "ratio_high"]]].T
    truth = np.exp([*dose_effect(DOSES), TREATED, TREATED + 0.4])
    means = inference.standardized_survival(
        model, X, y, "treated", [0, 1], [HORIZON], quantity="restricted-mean"
    )
    gain = means.difference
    return (
        *((low <= truth) & (truth <= high)),
        means.low[0, 0] <= untreated <= means.high[0, 0],
        gain.low[1, 0] <= treated - untreated <= gain.high[1, 0],
        1 - y["event"].mean(),
    )


def run(runner):
    truth, lines, contrasts, gains = np.round(true_means(), 5).tolist(), [], [], []
    for sampling in SAMPLINGS:
        *hits, censored = runner.replicate("effects", 500, effects, sampling, *truth).T
        cells = [judged(hit, 92, 97) for hit in hits]
        lines.append([sampling, len(censored), f"{censored.mean():.0%}", *cells])
        contrasts += [100 * hit.mean() for hit in hits[:4]]
        gains.append(100 * hits[5].mean())
    runner.headline("Contrasts of a spline and an interaction", f"Cover {span(contrasts)}%")
    runner.headline("Differences of standardised restricted means", f"Cover {span(gains)}%")
    ratios = ["Dose -0.7", "Dose 0.7", "Treated, women", "Treated, men"]
    return f"""\
## Contrasts and restricted means

`LBProportionalHazards` with its default method, on cohorts of 400 rows. Onsets are steady under
`"left-truncated"`; under `"prevalent"` they grow and have a hump. The severely ill are treated
more often. The formula is `male * treated + severity + cr(dose, df=4)`. The true effect of dose
is a curve that no spline holds exactly, and is compared with a dose of 0. Means are restricted to
{HORIZON}. Figures are the coverage of 95% intervals, in percent, which should be 92 to 97.

{table(["Sampling", "Cohorts", "Censored", *ratios, "Mean, untreated", "Difference"], lines)}
"""
