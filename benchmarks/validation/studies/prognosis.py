"""The prognosis scores where entry depends on a covariate, and the population score's warning."""

import warnings

import numpy as np
from sklearn.metrics import roc_auc_score

from benchmarks.validation.harness import judged, mean, percent, table
from sklbias import LBProportionalHazards, LengthBiasedNPMLE, make_target, predict_distribution
from sklbias.datasets import make_prevalent_cohort
from sklbias.metrics import (
    brier_score,
    neg_integrated_brier_score,
    neg_prognosis_brier_score,
    prognosis_auc_score,
)

TRUNCATED = "left-truncated"
SCORERS = [neg_prognosis_brier_score, prognosis_auc_score, neg_integrated_brier_score]
HORIZONS = (2, 5, 10)


def ages(rng, n, link=1.0, whole_years=False):
    """Returns X, the target, and each row's time from entry to its event."""
    entry = rng.uniform(50, 90, 4 * n)
    x = link * (entry - 70) / 15 + rng.normal(size=4 * n)
    time = 88 * (rng.exponential(size=4 * n) / np.exp(0.4 * x)) ** (1 / 9)
    x, entry, left = (column[time > entry][:n] for column in (x, entry, time - entry))
    followed = np.minimum(rng.exponential(15, n), 12)
    time = entry + np.minimum(left, followed)
    if whole_years:
        entry, time = np.floor(entry), np.floor(time) + 0.5
    return x[:, None], make_target(entry=entry, time=time, event=left <= followed), left


def ranking(rng, n):
    (X, y, _), (X_new, y_new, _) = ages(rng, n), ages(rng, n)
    true, null = (kind(TRUNCATED).fit(X, y) for kind in (LBProportionalHazards, LengthBiasedNPMLE))
    return [score(true, X_new, y_new) > score(null, X_new, y_new) for score in SCORERS]


def errors(rng):
    model = LBProportionalHazards(TRUNCATED).fit(*ages(rng, 2000)[:2])
    X, y, left = ages(rng, 50_000)
    entry, found = y["entry"], []
    curves = predict_distribution(model, X, given=entry).survival(entry[:, None] + HORIZONS)
    for horizon, survival in zip(HORIZONS, curves.T, strict=True):
        alive = left > horizon
        exact = -np.mean((alive - survival) ** 2), roc_auc_score(alive, survival)
        found += [
            score(model, X, y, horizons=horizon) - value
            for score, value in zip(SCORERS, exact, strict=False)
        ]
    return found


def warns(rng, design, n):
    if design == "Length-biased":
        X, y = make_prevalent_cohort(n, model="cox", coef=(1, -1), random_state=rng)
        risk, sampling, time = X @ [1, -1], "length-biased", 0.5
    else:
        X, y, _ = ages(rng, n, float("rises" in design), "whole" in design)
        risk, sampling, time = X[:, 0], TRUNCATED, 80
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        brier_score(y, 1 / (1 + np.exp(risk[:, None])), [time], sampling=sampling)
    return any("Entry depends" in str(warning.message) for warning in caught)


def run(runner):
    ranks = {n: runner.replicate("ranking", 200, ranking, n) for n in (500, 5000)}
    gaps = runner.replicate("errors", 10, errors)
    alarms = []
    for design, n, count in [
        ("Ages, marker rises", 100, 200),
        ("Ages, marker rises", 500, 200),
        ("Ages, marker unrelated to entry", 100, 1000),
        ("Ages, marker unrelated to entry", 2000, 1000),
        ("Ages in whole years, marker unrelated to entry", 20_000, 100),
        ("Length-biased", 500, 500),
    ]:
        found = runner.replicate("warning", count, warns, design, n)
        share = percent(found) if "rises" in design else judged(found, 0, 0.2)
        alarms.append([design, f"{n:,}", len(found), share])

    first = 100 * ranks[5000].mean(axis=0)
    runner.headline(
        "The true model ranks first where entry depends on a covariate",
        {
            "prognosis Brier score": f"{first[0]:.0f}%",
            "prognosis AUC": f"{first[1]:.0f}%",
            "population Brier score": f"{first[2]:.0f}%",
        },
    )
    runner.headline(
        "Largest error of a prognosis score at 50,000 rows", f"{np.abs(gaps).max():.4f}"
    )
    by_size = [[f"{n:,}", len(found), *map(percent, found.T)] for n, found in ranks.items()]
    by_horizon = [
        [horizon, mean(gaps[:, 2 * k], 4), mean(gaps[:, 2 * k + 1], 4)]
        for k, horizon in enumerate(HORIZONS)
    ]
    return f"""\
## Scores on the age scale

Subjects enter between 50 and 90, and are followed for an exponential time of mean 15 years, at most
12. A marker rises with the age at entry, and Cox's model holds with a coefficient of 0.4.

How often Cox's model scores above the curve with no covariates on a second cohort, in percent:

{table(["Rows", "Cohorts", "Prognosis Brier", "Prognosis AUC", "Population Brier"], by_size)}

Each score less its value without censoring, on {len(gaps)} cohorts of 50,000:

{table(["Horizon", "Prognosis Brier", "Prognosis AUC"], by_horizon)}

How often the population's Brier score warns that entry depends on the covariates, in percent:

{table(["Design", "Rows", "Cohorts", "Warns"], alarms)}
"""
