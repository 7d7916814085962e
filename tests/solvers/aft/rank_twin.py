"""The rank equations as O(n^2) step functions, straight from their formulas."""

import numpy as np

from sklbias.solvers._censoring.curve import fit_censoring


def risk_weights(cohort, curve, method, row, time, u):
    """The weight of a row that leaves at `time` in the risk sets at its own earlier times `u`."""
    if cohort.sampling != "length-biased":
        return 1.0 if cohort.entry is None else cohort.entry[row] < u
    if method == "weighted-rank":
        return curve.integral(u) / curve.integral(time) if cohort.event[row] else 0.0
    total = curve.integral if cohort.event[row] else curve.cdf
    return 1 - total(np.maximum(time - u, 0)) / max(total(time), 1e-300)


def rank_equation(coef, X, cohort, method="rank", printed=False, gradual=False):
    """`printed` evaluates W and G on the rescaled times, as Ning, Qin and Shen's paper does.

    `gradual` gives the limit of the smoothed equation as its bandwidth shrinks: an event's weight
    in its own risk set is averaged from 1 down to 0, much as in Efron's rule for ties.
    """
    curve = fit_censoring(cohort, "The twin") if cohort.sampling == "length-biased" else None
    scale, weight = np.exp(X @ coef), cohort.weight
    rescaled = cohort.time / scale
    events = np.flatnonzero(cohort.event)[np.argsort(rescaled[cohort.event])]
    at_risk = np.zeros((len(X), len(events)))
    for row, stretch in enumerate(np.ones(len(X)) if printed else scale):
        t = rescaled[events][rescaled[events] <= rescaled[row]]
        time = rescaled[row] if printed else cohort.time[row]
        at_risk[row, : len(t)] = risk_weights(cohort, curve, method, row, time, t * stretch)
    size = weight @ at_risk
    terms = X[events] - at_risk.T @ (X * weight[:, None]) / size[:, None]
    if gradual:
        return size * np.log(size / np.maximum(size - weight[events], 1e-9)) @ terms
    return weight[events] @ terms


def step_root(equation, start, std_error, n_steps=16):
    """Where a step function crosses zero, by chord steps that shorten to settle on a jump."""
    nudges = 2 * np.diag(std_error)
    slope = np.column_stack([equation(start + to) - equation(start - to) for to in nudges])
    slope, point = slope / (4 * std_error), np.array(start, dtype=float)
    for k in range(n_steps):
        point -= np.linalg.solve(slope, equation(point)) * min(1, 4 / (k + 1))
    return point
