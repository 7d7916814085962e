"""Cox's equations, one term at a time."""

from dataclasses import replace

import numpy as np

from sklbias.solvers._censoring.curve import exposure


def terms(cohort, ties, strata=None):
    """Yield each term's stratum, time, events' weights, weight in the baseline, and risk set."""
    time, weight, events = cohort.time, cohort.weight, cohort.weight * cohort.event
    strata = np.zeros(len(cohort), int) if strata is None else strata
    base = weight
    if cohort.sampling == "length-biased":
        base = events / exposure(cohort, "")
        events = base * exposure(replace(cohort, groups=None), "")
    for stratum, now in sorted(set(zip(strata[cohort.event], time[cohort.event], strict=True))):
        at_risk = (strata == stratum) & (time >= now)
        if cohort.sampling == "left-truncated":
            at_risk &= cohort.entry < now
        fails = at_risk & (time == now) & cohort.event
        count = fails.sum() if (weight % 1).any() else int(weight @ fails)
        for k in range(count if ties == "efron" else 1):
            part = 1 / count if ties == "efron" else 1
            risk_set = base * (at_risk - fails * k / count)
            yield stratum, now, part * events * fails, part * base @ fails, risk_set


def log_likelihood(scores, cohort, ties, strata=None):
    return sum(
        events @ scores - events.sum() * np.log(risk_set @ np.exp(scores))
        for _, _, events, _, risk_set in terms(cohort, ties, strata)
    )


def equation(coef, X, cohort, ties, strata=None):
    risk = np.exp(X @ coef)
    return sum(
        events @ (X - risk_set * risk @ X / (risk_set @ risk))
        for _, _, events, _, risk_set in terms(cohort, ties, strata)
    )


def cumulative_hazard(scores, cohort, ties, times, strata=None, stratum=0):
    return sum(
        (own == stratum) * (now <= times) * count / (risk_set @ np.exp(scores))
        for own, now, _, count, risk_set in terms(cohort, ties, strata)
    )
