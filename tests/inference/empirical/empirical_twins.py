"""Slow likelihood ratios, straight from their definitions."""

import numpy as np
from scipy import optimize, special, stats


def constrained_deviance(y, sampling, support, contrast, least_loss=None):
    """The deviance of ``contrast @ masses = 0`` for masses on ``support``, by SLSQP."""
    time, event = y["time"][:, None], y["event"][:, None]
    outlives = support >= time if sampling == "length-biased" else support > time
    seen = np.where(event, support == time, outlives)
    chance = {
        "length-biased": np.broadcast_to(support, seen.shape),
        "left-truncated": support > y["entry"][:, None],
        "unbiased": np.ones(seen.shape),
    }[sampling]

    def loss(masses):
        above, below = seen @ masses, chance @ masses
        return np.log(below / above).sum(), (1 / below) @ chance - (1 / above) @ seen

    def minimum(rows, totals):
        return optimize.minimize(
            loss,
            np.full(len(support), 1 / len(support)),
            jac=True,
            method="SLSQP",
            bounds=[(1e-12, 1)] * len(support),
            constraints=optimize.LinearConstraint(rows, totals, totals),
            options={"ftol": 1e-12, "maxiter": 1000},
        ).fun

    ones = np.ones(len(support))
    return 2 * (minimum([ones, contrast], [1, 0]) - (least_loss or minimum([ones], [1])))


def owen_multiplier(z, counts=1):
    """The root of ``sum(counts * z / (1 + m * z))``."""
    ends = -(1 - 1e-12) / z.max(), -(1 - 1e-12) / z.min()
    return optimize.brentq(lambda m: np.sum(counts * z / (1 + m * z)), *ends, xtol=1e-14)


def owen_deviance(z):
    """The empirical likelihood ratio statistic for a mean of 0 (Shariati's equation 2.17)."""
    return 2 * np.log1p(owen_multiplier(z) * z).sum() if z.min() < 0 < z.max() else np.inf


def shariati_deviance(y, at, value, n_sweeps=400):
    """Shariati's equation 3.25, by the EM algorithm of equation 3.23, for untied rows."""
    y = np.sort(y, order="time")
    time, event = y["time"], y["event"]
    eta = (1 - (at + value) / time) * (time > at)

    def maximum(constrained):
        w = np.full(len(y), 1 / len(y))
        for _ in range(n_sweeps):
            tails = np.cumsum((w / time)[::-1])[::-1]
            counts = event + w / time * np.cumsum(~event / tails)
            w = counts / len(y) / (1 + (owen_multiplier(eta, counts) * eta if constrained else 0))
        return np.log(np.where(event, w, np.cumsum((w / time)[::-1])[::-1])).sum()

    return 2 * (maximum(False) - maximum(True))


FAMILIES = {
    "exponential": lambda scale: stats.expon(scale=scale),
    "weibull": lambda shape, scale: stats.weibull_min(shape, scale=scale),
    "gamma": lambda shape, scale: stats.gamma(shape, scale=scale),
    "lognormal": lambda shape, scale: stats.lognorm(shape, scale=scale),
}


def log_likelihood(law, y):
    """Of a censored sample, conditioned on its entry times if it has any."""
    total = law.logpdf(y["time"][y["event"]]).sum() + law.logsf(y["time"][~y["event"]]).sum()
    return total - (law.logsf(y["entry"]).sum() if "entry" in y.dtype.names else 0)


def simplex_minimum(function, start):
    options = {"xatol": 1e-5, "fatol": 1e-9}
    return optimize.minimize(function, start, method="Nelder-Mead", options=options)


def chi_squared(pvalue):
    return special.chdtri(1, pvalue)
