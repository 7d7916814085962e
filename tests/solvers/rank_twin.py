"""The rank equations as O(n^2) step functions, straight from their formulas."""

import numpy as np

from sklbias.solvers._censoring import fit_censoring


def risk_weights(cohort, method, time, u):
    """The weight of each row (a column) in the risk set at its own time `u`, before it leaves."""
    if cohort.sampling != "length-biased":
        return np.ones_like(u) if cohort.entry is None else 1.0 * (cohort.entry < u)
    curve, event = fit_censoring(cohort, "The twin"), cohort.event
    W, G, rest = curve.integral, curve.cdf, np.maximum(time - u, 0)
    if method == "weighted-rank":
        return event * W(u) / W(time)
    weights = np.empty_like(u)
    weights[:, event] = 1 - W(rest[:, event]) / W(time[event])
    weights[:, ~event] = 1 - G(rest[:, ~event]) / G(time[~event])
    return weights


def rank_equation(coef, X, cohort, method="rank", printed=False):
    """`printed` evaluates W and G on the rescaled times, as Ning, Qin and Shen's paper does."""
    scale, event = np.exp(X @ coef), cohort.event
    rescaled = cohort.time / scale
    t = rescaled[event, None] * np.ones(len(X))
    time, u = (rescaled, t) if printed else (cohort.time, t * scale)
    at_risk = (t <= rescaled) * risk_weights(cohort, method, time, u) * cohort.weight
    return cohort.weight[event] @ (X[event] - at_risk @ X / at_risk.sum(axis=1)[:, None])


def step_root(equation, start, std_error, n_steps=16):
    """Where a step function crosses zero, by chord steps that shorten to settle on a jump."""
    nudges = 2 * np.diag(std_error)
    slope = np.column_stack([equation(start + to) - equation(start - to) for to in nudges])
    slope, point = slope / (4 * std_error), np.array(start, dtype=float)
    for k in range(n_steps):
        point -= np.linalg.solve(slope, equation(point)) * min(1, 4 / (k + 1))
    return point
