"""The gradient of each mean negative log-likelihood in the coefficients, the slow way."""

from copy import deepcopy
from dataclasses import replace

import numpy as np

from sklbias import predict_distribution
from sklbias.cohort._validate import as_cohort
from tests.solvers.cox.twin import equation

NODES, WEIGHTS = np.polynomial.legendre.leggauss(8)


def violation(coef, gradient, l1, l2):
    """By how much the conditions for a minimum of the elastic net fail."""
    slope = gradient + l2 * coef
    return np.where(coef == 0, np.abs(slope) - l1, np.abs(slope + l1 * np.sign(coef))).max()


def partial_gradient(model, X, y, weight, strata=None):
    cohort = as_cohort(y, model.sampling, weight)
    return -equation(model.coef_, X, cohort, model.ties, strata) / weight.sum()


def quadrature(model, y):
    """Times, and weights that integrate against the model's rate of onsets."""
    cuts = model._fit.sampling.cuts
    edges = np.unique(np.r_[0, y["time"].max() * np.geomspace(1e-6, 300, 120), cuts])
    half = np.diff(edges)[:, None] / 2
    times = (edges[:-1, None] + half * (1 + NODES)).ravel()
    return times, (half * WEIGHTS).ravel() * model.onset_rate(times)


def smooth_log_likelihood(model, X, y):
    """Of each row, from the predictions, without the terms that no coefficient changes."""
    predicted, time = predict_distribution(model, X), y["time"][:, None]
    seen = np.where(y["event"][:, None], predicted.density(time), predicted.survival(time))[:, 0]
    if model.sampling == "unbiased":
        return np.log(seen)
    if model.sampling == "left-truncated":
        return np.log(seen / predicted.survival(y["entry"][:, None])[:, 0])
    times, weights = quadrature(model, y)
    chance = predicted.survival(times) @ weights
    return np.log(
        seen / (np.where(y["incident"], 1, chance) if "incident" in y.dtype.names else chance)
    )


def smooth_gradient(model, X, y, weight, step=1e-5):
    """Move every row's score on each link in turn, through the centre from which it is measured."""
    coef, slopes = np.atleast_2d(model.coef_), []
    for shift in step * np.linalg.pinv(coef).T:
        up, down = deepcopy(model), deepcopy(model)
        up._fit = replace(model._fit, center=model._fit.center - shift)
        down._fit = replace(model._fit, center=model._fit.center + shift)
        change = smooth_log_likelihood(up, X, y) - smooth_log_likelihood(down, X, y)
        slopes.append(change / (2 * step))
    return -(np.array(slopes) * weight) @ (X[:, : coef.shape[1]] - model._fit.center) / weight.sum()


def tilted_gradient(model, X, y, weight):
    """For the log link, and a cohort whose last time is an event."""
    times, time = model.unique_times_, y["time"][:, None]
    masses = model.probabilities_ * times ** (X @ model.coef_)[:, None]
    if model.sampling in ("unbiased", "left-truncated"):
        outlives = times > time
        enrolled = times > y["entry"][:, None] * (model.sampling == "left-truncated")
    else:
        outlives, enrolled = times >= time, model._fit.sampling.length(times)
    seen = np.where(y["event"][:, None], times == time, outlives)
    means = [masses * each @ np.log(times) / (masses * each).sum(1) for each in (enrolled, seen)]
    spread = np.sqrt(np.cov(np.log(times)[seen_first(seen, model)], aweights=weight, bias=True))
    return weight * (means[0] - means[1]) @ X / weight.sum(), spread


def seen_first(seen, model):
    """The first time at which each row may have had its event, among those that can carry mass."""
    if model.sampling in ("unbiased", "left-truncated"):
        seen = seen & (model.probabilities_ > 0)
    return seen.argmax(axis=1)
