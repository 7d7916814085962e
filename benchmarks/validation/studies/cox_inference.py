"""The log-rank test, the test of proportional hazards, and intervals for Cox curves."""

import numpy as np

from benchmarks.validation.harness import judged, percent, span, table
from benchmarks.validation.studies._cox_cohorts import cumulative_hazard, draw
from sklbias import LBProportionalHazards
from sklbias.inference import (
    logrank_test,
    proportional_hazards_test,
    survival_prediction_interval,
)

SAMPLINGS = ("length-biased", "prevalent", "left-truncated")
N, COEF, NO_DIFFERENCE = 400, (0.5, -0.5), (0.0, -0.5)
PROFILES, TIMES, GIVEN = np.array([[0.0, 0.0], [1.0, 1.0]]), np.array([0.3, 0.75, 1.4]), 0.5
# When a coefficient of 1 changes, and to what. The first is the clear violation.
CHANGES = ((0.75, -0.5), (0.5, -0.5), (1.0, -0.5))
TESTS = ["Log-rank", "Hazards, binary", "Hazards, normal", "Hazards, global"]


def drift_pvalues(model, X, y, clusters=None):
    return proportional_hazards_test(model, X, y, clusters=clusters)["p_value"].to_numpy()


def independent(rng, sampling):
    """Four rejections of true nulls; then whether intervals cover, by time and profile."""
    X, y, _ = draw(rng, N, sampling, NO_DIFFERENCE)
    pvalues = [logrank_test(y, X[:, 0], sampling=sampling).pvalue]
    X, y, _ = draw(rng, N, sampling, COEF)
    model = LBProportionalHazards(sampling).fit(X, y)
    pvalues += [*drift_pvalues(model, X, y)]
    given = np.repeat([0, GIVEN], 2)
    rows = np.tile(PROFILES, (2, 1))
    found = survival_prediction_interval(model, X, y, rows, TIMES, given=given)
    hazard = cumulative_hazard(TIMES) - cumulative_hazard(given)[:, None]
    truth = np.exp(-hazard * np.exp(rows @ COEF)[:, None])
    covers = (found.low <= truth) & (truth <= found.high)
    return [*np.less(pvalues, 0.05), *covers[:2].T.ravel(), *covers[2:, -1]]


def clustered(rng, sampling):
    X, y, family = draw(rng, N, sampling, NO_DIFFERENCE, clustered=True)
    pvalue = logrank_test(y, X[:, 0], sampling=sampling, clusters=family).pvalue
    return np.r_[pvalue, drift_pvalues(LBProportionalHazards(sampling).fit(X, y), X, y, family)]


def drifting(rng, sampling, late):
    X, y, _ = draw(rng, N, sampling, (1.0, -0.5), late)
    own, other, overall = drift_pvalues(LBProportionalHazards(sampling).fit(X, y), X, y)
    return overall < 0.05, own < 0.05, own < min(other, 0.05), other < 0.05


def run(runner):
    sizes, curves, powers, rates, coverages, named = [], [], [], [], [], []
    for sampling in SAMPLINGS:
        found = runner.replicate("cox inference", 1000, independent, sampling)
        in_families = runner.replicate("cox clusters", 600, clustered, sampling) < 0.05
        for kind, hits in ("independent", found[:, :4]), ("clustered", in_families):
            sizes.append([sampling, kind, len(hits), *(judged(each, 3, 7) for each in hits.T)])
            rates += [*100 * hits.mean(axis=0)]
        for profile in range(2):
            hits = found[:, 4 + profile :: 2]
            cells = [judged(each, 93, 97) for each in hits.T]
            curves.append([sampling, PROFILES[profile].astype(int).tolist(), *cells])
            coverages += [*100 * hits.mean(axis=0)]
        for late in CHANGES:
            hits = runner.replicate("cox drift", 100, drifting, sampling, late)
            clear = late == CHANGES[0]
            cells = [judged(each, 80) if clear else percent(each) for each in hits.T[:3]]
            powers.append(
                [sampling, f"1 to {late[1]:g} at {late[0]:g}", *cells, percent(hits[:, 3])]
            )
            named += [100 * hits[:, 2].mean()] * clear
    runner.headline(
        "Log-rank and proportional hazards tests",
        {"size": f"{span(rates)}%", "a reversed ratio is named": f"{span(named, 0)}%"},
    )
    runner.headline("Coverage of Cox curves", f"{span(coverages)}%")
    points = [*(f"S({time})" for time in TIMES), f"S({TIMES[-1]}) given {GIVEN}"]
    findings = ["Global", "Its feature", "Its feature, and first", "The other feature"]
    return f"""\
## Cox: tests and curve intervals

Cohorts have {N} rows, half censored, a binary and a normal covariate, and a baseline hazard that
rises in a straight line from above 0. Under `"prevalent"` onsets grow, and the fit is the spline's;
under `"left-truncated"` entry depends on the binary covariate. Clusters are families of about three
recruits, who share that covariate and a frailty. The share of true nulls rejected at 5%:

{table(["Sampling", "Rows", "Cohorts", *TESTS], sizes)}

Coverage of 95% intervals for survival, in the independent cohorts:

{table(["Sampling", "Covariates", *points], curves)}

Rejections of proportional hazards in {len(hits)} cohorts, when the binary covariate's coefficient
changes. The clear violation is the change at the baseline's median, 0.75. The weighted equation
sees less before it, and the partial likelihood less after it:

{table(["Sampling", "Coefficient", *findings], powers)}
"""
