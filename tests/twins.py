"""Slow, direct versions of the one likelihood, to compare the fast solvers with."""

import itertools

import numpy as np
from scipy import optimize
from scipy.special import logsumexp


def support_of(y, sampling):
    """The times that may carry mass, and the same with a point beyond the last one made larger."""
    if sampling == "length-biased":
        times = np.unique(y["time"])
        return times, times
    times, last = np.unique(y["time"][y["event"]]), y["time"].max()
    if y["event"][y["time"] == last].all():
        return times, times
    return np.r_[times, last], np.r_[times, np.inf]


def log_likelihood(masses, y, sampling):
    """The sum over rows; `masses` has one row a subject and one column a point of the support."""
    times, points = support_of(y, sampling)
    time = y["time"][:, None]
    outlives = points >= time if sampling == "length-biased" else points > time
    seen = np.where(y["event"][:, None], points == time, outlives)
    enrolled = np.ones_like(times)
    if sampling == "length-biased":
        enrolled = times
    elif sampling == "left-truncated":
        enrolled = points > y["entry"][:, None]
    return np.sum(np.log((masses * seen).sum(axis=1)) - np.log((masses * enrolled).sum(axis=1)))


def density_ratio(X, y, sampling, link=lambda t: t[:, None], alpha=0.0):
    """Maximise over coefficients and masses with a general-purpose optimiser."""
    values = link(support_of(y, sampling)[0])
    size, n_links = values.shape
    reached = np.searchsorted(support_of(y, sampling)[1], y["time"], side="left")
    if sampling != "length-biased":
        later = np.searchsorted(support_of(y, sampling)[1], y["time"], side="right")
        reached = np.where(y["event"], reached, later)
    spread = values[reached].std(axis=0)
    values = (values - values.mean(axis=0)) / spread

    def masses(parameters):
        slopes = parameters[size:].reshape(n_links, X.shape[1])
        return parameters[:size] ** 2 * np.exp(X @ slopes.T @ values.T)

    def loss(parameters):
        penalty = alpha / 2 * np.sum(parameters[size:] ** 2)
        gauge = (np.sum(parameters[:size] ** 2) - size) ** 2
        return penalty + gauge / size - log_likelihood(masses(parameters), y, sampling)

    start = np.r_[np.ones(size), np.zeros(n_links * X.shape[1])]
    found = optimize.minimize(loss, start, jac="3-point", options={"gtol": 1e-7}).x
    fitted = masses(found) / masses(found).sum(axis=1, keepdims=True)
    coef = found[size:].reshape(n_links, X.shape[1]) / spread[:, None]
    return coef, fitted, log_likelihood(fitted, y, sampling)


def vardi_em(time, event, sweeps=20_000):
    """Vardi's EM algorithm; the population masses on the distinct times."""
    times = np.unique(time)
    possible = np.where(event[:, None], times == time[:, None], times >= time[:, None])
    masses = np.ones(len(times))
    for _ in range(sweeps):
        masses = masses * (possible.T @ (1 / (possible @ masses))) / times
    return masses / masses.sum()


def composite_terms(coef, X, link, size, time=None, entry=None):
    """Every tuple of `size` rows, and the log chance of its own assignment of times."""
    tuples = np.array(list(itertools.combinations(range(len(X)), size)))
    scores = []
    for order in itertools.permutations(range(size)):
        given = tuples[:, order]
        score = np.einsum("tal,tal->t", (X @ coef.T)[tuples], link[given])
        possible = True if entry is None else (time[given] > entry[tuples]).all(axis=1)
        scores.append(np.where(possible, score, -np.inf))
    return tuples, scores[0] - logsumexp(scores, axis=0)


def hessian(function, point, step=1e-4):
    """Central second differences."""
    moves = np.eye(len(point)) * step
    return np.array(
        [
            [
                function(point + a + b)
                - function(point + a - b)
                - function(point - a + b)
                + function(point - a - b)
                for b in moves
            ]
            for a in moves
        ]
    ) / (4 * step**2)
