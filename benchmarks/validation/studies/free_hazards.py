"""Boosted hazards that are free of time: where they are needed, where not, and on registries."""

import numpy as np
from sklearn.metrics import roc_auc_score
from sklearn.model_selection import KFold, cross_val_score

from benchmarks.validation import hazards_design, learning_design
from benchmarks.validation.harness import mean, percent, span, table
from benchmarks.validation.studies._registries import census
from benchmarks.validation.studies.learning import comparison
from sklbias import (
    LBGradientBoosting,
    LBProportionalHazards,
    LengthBiasedNPMLE,
    make_target,
    predict_distribution,
)
from sklbias.metrics import neg_prognosis_brier_score

# The log hazard ratio, the rows, the step to which times are rounded, and the number of cohorts.
PROPORTIONAL = [
    ("curved", 500, 0, 30),
    ("curved", 2000, 0, 20),
    ("curved", 2000, 0.2, 20),
    ("linear", 2000, 0, 20),
    ("curved", 10_000, 0, 8),
]
# The registry, the year of the census, and the years of follow-up.
CENSUSES = [("Rotterdam", 1992, 5), ("mgus2", 1990, 10), ("Aids2", 1990, 1.5)]


def trees():
    """Free, and then proportional."""
    return [
        LBGradientBoosting("left-truncated", hazards=hazards, random_state=0)
        for hazards in ("free", "proportional")
    ]


def warns_of_misfit(model):
    return any(finding.kind == "misfit" for finding in model.findings_)


def renewals(rng):
    """For each model and the truth: next month's churn at a renewal, the AUC, and any warning."""
    training, (X, y) = (hazards_design.customers(rng, 30_000) for _ in range(2))
    entry, models = y["entry"], [model.fit(*training) for model in trees()]
    chances = [
        1 - predict_distribution(model, X, given=entry).survival(entry[:, None] + 1)[:, 0]
        for model in models
    ]
    chances.append(hazards_design.poisson_trees(*training).predict(np.c_[X, entry + 1]))
    chances.append(hazards_design.churn(X)[np.arange(len(y)), entry.astype(int)])
    renewing, left = (X[:, 0] == 1) & (entry % 12 == 11), y["event"] & (y["time"] == entry + 1)
    return [
        [chance[renewing].mean(), roc_auc_score(left, chance), warned]
        for chance, warned in zip(chances, [*map(warns_of_misfit, models), 0, 0], strict=True)
    ]


def proportional(rng, truth, n_rows, step):
    """Whether the proportional fit warns; both errors; both shares of a column of noise."""
    log_risk = getattr(learning_design, truth)
    X, y = learning_design.cohort(rng, n_rows, 10, log_risk)
    new, times = learning_design.covariates(rng, 500, 10), np.array([0.6, 1.0, 1.6, 2.4, 3.8])
    middles = times
    if step:
        entry, time = step * np.round(y["entry"] / step), step * np.round(y["time"] / step)
        seen, middles = time > entry, times + step / 2
        X, y = X[seen], make_target(time=time[seen], event=y["event"][seen], entry=entry[seen])
    models = [model.fit(X, y) for model in trees()]
    expected, errors, shares = learning_design.survival(log_risk(new), middles), [], []
    for model in models:
        predicted = model.predict_survival_function(new, middles, return_array=True)
        errors.append(np.sqrt(np.mean((predicted - expected) ** 2)))
        sizes = np.abs(model.predict_contributions(new, 1.6)[:, :10]).sum(axis=0)
        shares.append(sizes[-1] / (sizes.sum() or 1))
    return [warns_of_misfit(models[1]), *errors, *shares]


def held_out_brier(rng, name, year, follow_up):
    X, y = census(name, year, follow_up)[0]
    folds = KFold(5, shuffle=True, random_state=int(rng.integers(2**31)))
    models = *trees(), LBProportionalHazards("left-truncated"), LengthBiasedNPMLE("left-truncated")
    options = {"scoring": neg_prognosis_brier_score, "cv": folds, "error_score": "raise"}
    return [-cross_val_score(model, X, y, **options).mean() for model in models]


def run(runner):
    found = runner.replicate("renewals", 10, renewals)
    churn, auc, warned = found.transpose(2, 1, 0)
    names = "Free hazards", "Proportional boosting", "LightGBM's Poisson fit", "The truth"
    warnings = [*map(percent, warned[:2]), "", ""]
    renewal_rows = zip(names, map(mean, churn), map(mean, auc), warnings, strict=True)
    for what, gaps, limit in [
        ("Free hazards' churn at a renewal, less the truth", churn[0] - churn[3], 0.03),
        ("Free hazards' AUC for next month, less LightGBM's Poisson fit's", auc[0] - auc[2], 0.01),
    ]:
        runner.headline(what, mean(gaps) + ("" if abs(gaps.mean()) <= limit else ", missed"))

    error_rows, ratios, shares = [], [], []
    for truth, n_rows, step, n_cohorts in PROPORTIONAL:
        found = runner.replicate("proportional", n_cohorts, proportional, truth, n_rows, step)
        name = f"{truth.capitalize()}, {n_rows:,} rows" + (f", steps of {step}" if step else "")
        noise = [mean(100 * share, 1) for share in found[:, 3:].T]
        error_rows.append([*comparison(name, found, 2, 1.5)[0], *noise, percent(found[:, 0])])
        ratios.append(found[:, 1].mean() / found[:, 2].mean())
        shares.extend(100 * found[:, 3:].mean(axis=0))
    runner.headline(
        "Free hazards' error where hazards are proportional, over proportional boosting's",
        span(ratios, 2) + ("" if max(ratios) <= 1.5 else ", missed"),
    )
    runner.headline(
        "A column of noise's share of the contributions, %",
        span(shares) + ("" if max(shares) < 5 else ", missed"),
    )

    registry_rows = []
    for design in CENSUSES:
        y, found = census(*design)[0][1], runner.replicate("registry", 4, held_out_brier, *design)
        scores = [f"{score:.4f}" for score in found.mean(axis=0)]
        registry_rows.append([f"{design[0]}, {design[1]}", len(y), y["event"].sum(), *scores])

    error_header = ["Truth", "Cohorts", "Free", "Proportional", "Ratio", "Limit"]
    error_header += ["Noise, free, %", "Noise, proportional, %", "Proportional warns, %"]
    registry_header = ["Census", "Rows", "Deaths", "Free", "Proportional", "Cox", "No covariates"]
    return f"""\
Every model is left-truncated, and has its default settings.

## Contracts that end at renewal

Of 30,000 customers, those active at a snapshot are followed for a year. Half have annual contracts,
which end almost only in every twelfth month. Each of {len(churn[0])} fits predicts next month's
churn for new customers. LightGBM's Poisson fit has a row for each month at risk.

{table(["Model", "Churn at a renewal", "AUC", "Warns of misfit, %"], renewal_rows)}

## Where hazards are proportional

Ten uniform covariates, of which the last five are noise. The error is the root mean square of
predicted less true survival, over 500 new subjects and five times. "Noise" is the last column's
share of the size of all ten columns' contributions. A warning of misfit is false here.

{table(error_header, error_rows)}

## Registries

Those alive at a census, followed for {", ".join(f"{each[2]:g}" for each in CENSUSES)} years. The
figures are prognosis Brier scores, so lower is better, over four shuffles of five folds.

{table(registry_header, registry_rows)}
"""
