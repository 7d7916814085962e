"""Pooled intervals, where a confounder is missing at random."""

import numpy as np
from scipy.special import expit
from sklearn.experimental import enable_iterative_imputer  # noqa: F401
from sklearn.impute import IterativeImputer
from sklearn.utils import resample

import sklbias
from benchmarks.validation.harness import judged, mean, percent, span, table
from benchmarks.validation.studies.effects import SAMPLINGS, SEVERITY, TREATED, linear, recruit
from sklbias import LBProportionalHazards, inference

IMPUTATIONS = 5


def imputations(X, y, rng, *, outcome=True):
    """The manual's recipe. One round is enough where one column is incomplete."""
    pooled = sklbias.LengthBiasedSpline("left-truncated").fit(None, y)
    hazard = sklbias.predict_distribution(pooled, None).cumulative_hazard
    known = X.assign(event=y["event"], by_exit=hazard(y["time"])[0], by_entry=hazard(y["entry"])[0])
    known = known if outcome else X
    for seed in rng.integers(2**31, size=IMPUTATIONS):
        imputer = IterativeImputer(
            sample_posterior=True, skip_complete=True, max_iter=1, random_state=seed
        )
        imputer.fit(resample(known.to_numpy(float), random_state=seed))
        yield imputer.transform(known.to_numpy(float))[:, : X.shape[1]]


def missing(rng, sampling, outcome):
    X, y = recruit(rng, sampling, linear)
    lost = rng.random(len(X)) < expit(-1.95 + 0.9 * X["treated"] + 1.1 * y["event"])
    X = X.drop(columns="dose").assign(severity=X["severity"].mask(lost))
    found = inference.pool(
        inference.summary(LBProportionalHazards(sampling).fit(rows, y), rows, y)
        for rows in imputations(X, y, rng, outcome=outcome)
    )[:2]
    truth = np.array([TREATED, SEVERITY])
    hits = (found["ci_low"] <= truth) & (truth <= found["ci_high"])
    return *hits, *(found["coef"] - truth), lost.mean(), 1 - y["event"].mean()


def run(runner):
    lines, coverage = [], []
    for sampling, outcome in [*((each, True) for each in SAMPLINGS), (SAMPLINGS[0], False)]:
        found = runner.replicate("pool", 700 if outcome else 150, missing, sampling, outcome).T
        cells = [judged(hit, 92, 97) if outcome else percent(hit) for hit in found[:2]]
        design = [sampling, "yes" if outcome else "no", found.shape[1]]
        shares = [f"{share.mean():.0%}" for share in found[4:]]
        lines.append([*design, *shares, *cells, *map(mean, found[2:4])])
        coverage += [100 * hit.mean() for hit in found[:2] if outcome]
    runner.headline("Pooled intervals, 30% of a confounder missing", f"Cover {span(coverage)}%")
    design = ["Sampling", "Outcome used", "Cohorts", "Missing", "Censored"]
    return f"""\
## Multiple imputation

Cox fits to 400 rows, recruited as in the study `effects`. Severity confounds the treatment, and
is missing more often in the treated and in those with an event. It is imputed {IMPUTATIONS} times
by the manual's recipe, and in the last row without the outcome. The true log hazard ratios are
{TREATED} and {SEVERITY}. The coverage of their 95% intervals is in percent, and should be 92 to
97.

{table([*design, "Treated", "Severity", "Bias, treated", "Bias, severity"], lines)}
"""
