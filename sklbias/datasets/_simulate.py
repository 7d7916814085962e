"""Cohorts sampled from a known population."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import optimize, stats

from sklbias._checks import check_choice, check_number, check_size
from sklbias._resampling import make_rng
from sklbias._typing import Array, Seed
from sklbias.cohort._cohort import pack_target
from sklbias.cohort._validate import as_times

_SPREAD = 0.5
_WEIBULL_SHAPE = 2.0


@dataclass(frozen=True)
class Population:
    """The truth behind a cohort from :func:`make_prevalent_cohort`, whose arguments it keeps.

    Examples
    --------
    >>> from sklbias.datasets import make_prevalent_cohort
    >>> X, y, truth = make_prevalent_cohort(model="aft", return_truth=True, random_state=0)
    >>> truth.survival([[0, 0]], times=[1.0])
    array([[0.5]])
    """

    model: str
    coef: Array
    link: str
    errors: str

    def survival(self, X: Any, times: Any) -> Array:
        """Return the true ``P(T > t)``, of shape (n_samples, n_times)."""
        return self._law((np.asarray(X) @ self.coef)[:, None]).sf(as_times(times))

    def mean(self, X: Any) -> Array:
        """Return the true mean time of each row."""
        return self._law(np.asarray(X) @ self.coef).mean()

    @property
    def _effect_range(self) -> Array:
        continuous = np.abs(self.coef[1:]).sum()
        return np.array([min(self.coef[0], 0) - continuous, max(self.coef[0], 0) + continuous])

    def _law(self, effect: Array, biased: bool = False) -> Any:
        """The distribution of the time given ``x @ coef``, or its length-biased counterpart."""
        if self.model == "density-ratio":
            lowest, highest = self._effect_range
            if self.link == "identity":
                return stats.gamma(2 + biased, scale=1 / (1 + highest - effect))
            return stats.gamma(2 + biased + effect - lowest)
        scale = np.exp(effect if self.model == "aft" else -effect / _WEIBULL_SHAPE)
        if self.model == "cox" or self.errors == "extreme-value":
            return stats.gengamma(1 + biased / _WEIBULL_SHAPE, _WEIBULL_SHAPE, scale=scale)
        if self.errors == "normal":
            return stats.lognorm(_SPREAD, scale=scale * np.exp(biased * _SPREAD**2))
        low, high = np.exp(-_SPREAD), np.exp(_SPREAD)
        if biased:
            return stats.uniform(low * scale, (high - low) * scale)
        return stats.loguniform(low, high, scale=scale)


def make_prevalent_cohort(
    n_samples: int = 500,
    *,
    model: str = "density-ratio",
    coef: Any = (0.5, -0.5),
    link: str = "identity",
    errors: str = "normal",
    censoring: float = 0.3,
    sampling: str = "length-biased",
    random_state: Seed = None,
    return_truth: bool = False,
) -> tuple[Any, ...]:
    """Simulate a cohort from a population in which a chosen model holds.

    In the population the first covariate is 0 or 1 with equal chances, and the others are uniform
    between -1 and 1. The sampling biases the covariates as well as the times.

    Parameters
    ----------
    n_samples : int, default=500
    model : {"density-ratio", "aft", "cox"}, default="density-ratio"
        ``"density-ratio"`` gives gamma times: of shape 2 and a rate that falls with ``x @ coef``
        to 1 under the identity link; of rate 1 and a shape that rises with it from 2 under the log
        link. ``"aft"`` gives ``log T = x @ coef + error / 2``. ``"cox"`` gives the cumulative
        hazard ``t**2 * exp(x @ coef)``.
    coef : array-like, default=(0.5, -0.5)
        The true coefficients, one a covariate.
    link : {"identity", "log"}, default="identity"
        The link of the density ratio model.
    errors : {"normal", "uniform", "extreme-value"}, default="normal"
        The errors of the AFT model: standard normal, uniform between -1 and 1, or those of
        Weibull times.
    censoring : float, default=0.3
        The expected share of censored rows. The time from entry to censoring is exponential.
    sampling : {"length-biased", "left-truncated", "unbiased"}, default="length-biased"
        Under ``"left-truncated"`` onsets become more frequent over time, so that entry times are
        exponential before truncation, with the mean time at ``x = 0`` as their mean. Under
        ``"unbiased"`` the target has no entry times.
    random_state : int, Generator or RandomState, optional
    return_truth : bool, default=False

    Returns
    -------
    X : ndarray of shape (n_samples, len(coef))
    y : structured array of shape (n_samples,)
    truth : Population
        Only if ``return_truth``.

    Examples
    --------
    >>> from sklbias.datasets import make_prevalent_cohort
    >>> X, y = make_prevalent_cohort(1000, censoring=0.4, random_state=0)
    >>> X.shape, round(1 - float(y["event"].mean()), 1)
    ((1000, 2), 0.4)
    """
    check_number("n_samples", n_samples, at_least=1, integer=True)
    check_choice("model", model, ("density-ratio", "aft", "cox"))
    check_choice("link", link, ("identity", "log"))
    check_choice("errors", errors, ("normal", "uniform", "extreme-value"))
    check_choice("sampling", sampling, ("length-biased", "left-truncated", "unbiased"))
    check_number("censoring", censoring, at_least=0)
    if censoring >= 1:
        raise ValueError(f"censoring is a share, and must be below 1; got {censoring!r}.")
    truth = Population(model, as_times(coef, "coef").copy(), link, errors)
    check_size(n_samples, len(truth.coef), "X", "Ask for fewer rows.")
    rng = make_rng(random_state)

    X, time, entry = _recruit(truth, n_samples, sampling, rng)
    end = entry + _censoring_times(time - entry, censoring, rng)
    y = pack_target(np.minimum(time, end), time <= end, None if sampling == "unbiased" else entry)
    return (X, y, truth) if return_truth else (X, y)


def _recruit(truth: Population, n: int, sampling: str, rng: np.random.Generator) -> list[Array]:
    """Draw covariates, times and entries from the population until ``n`` have been enrolled."""
    batches: list[tuple[Array, Array, Array]] = []
    while sum(len(batch[0]) for batch in batches) < n:
        X = _covariates(truth.coef, max(n, 100), rng, truth.model, sampling)
        effect, entry = X @ truth.coef, np.zeros(len(X))
        time = truth._law(effect, sampling == "length-biased").rvs(len(X), random_state=rng)
        enrolled = np.ones(len(X), dtype=bool)
        if sampling == "length-biased":
            entry = rng.uniform(size=len(X)) * time
            if truth.model == "density-ratio":
                longest = truth._law(truth._effect_range[1]).mean()
                enrolled = rng.uniform(size=len(X)) * longest < truth._law(effect).mean()
        elif sampling == "left-truncated":
            entry = rng.exponential(truth._law(np.zeros(1)).mean()[0], len(X))
            enrolled = entry < time
        batches.append((X[enrolled], time[enrolled], entry[enrolled]))
    return [np.concatenate(column)[:n] for column in zip(*batches, strict=True)]


def _covariates(coef: Array, n: int, rng: np.random.Generator, model: str, sampling: str) -> Array:
    """Draw covariates. Where the mean is log-linear, length bias tilts each column separately."""
    power = {"aft": 1.0, "cox": -1 / _WEIBULL_SHAPE, "density-ratio": 0.0}[model]
    tilt = power * coef * (sampling == "length-biased")
    uniform = rng.uniform(size=(n, len(coef)))
    safe = np.where(tilt == 0, 1.0, tilt)
    X = np.where(tilt == 0, 2 * uniform, np.log1p(uniform * np.expm1(2 * safe)) / safe) - 1
    X[:, 0] = uniform[:, 0] * (1 + np.exp(-tilt[0])) < 1
    return X


def _censoring_times(residual: Array, share: float, rng: np.random.Generator) -> Array:
    if share == 0:
        return np.full(len(residual), np.inf)
    log_rate = optimize.brentq(
        lambda log_rate: np.mean(-np.expm1(-np.exp(log_rate) * residual)) - share,
        -80,
        80,
        xtol=1e-6,
    )
    return rng.exponential(np.exp(-log_rate), len(residual))
