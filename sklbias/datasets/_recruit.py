"""Enrolling subjects from a population, by rejection."""

from collections.abc import Callable
from functools import partial

import numpy as np

from sklbias._typing import Array
from sklbias.datasets._population import WEIBULL_SHAPE, Population, effect_range, law
from sklbias.sampling._base import Sampling

# The covariates, times and entries of those enrolled among a number of candidates.
Batch = tuple[Array, Array, Array]

_N_CELLS = 2**13
_MOST_CANDIDATES = 10**7


def recruit(truth: Population, n: int, sampling: Sampling, rng: np.random.Generator) -> list[Array]:
    """Draw covariates, times and entries from the population until ``n`` have been enrolled."""
    draw: Callable[[int, np.random.Generator], Batch]
    if sampling.uniform_entry:
        draw = partial(_length_biased, truth)
    elif sampling.favours_long:
        draw = _AtRate(truth)
    else:
        draw = partial(_left_truncated if sampling.has_entry else _unbiased, truth)
    batches: list[Batch] = []
    n_enrolled = 0
    while n_enrolled < n:
        batches.append(draw(max(n, 100), rng))
        n_enrolled += len(batches[-1][0])
    return [np.concatenate(column)[:n] for column in zip(*batches, strict=True)]


def _unbiased(truth: Population, n: int, rng: np.random.Generator) -> Batch:
    X = _covariates(np.zeros(len(truth.coef)), n, rng)
    return X, law(truth, X @ truth.coef).rvs(n, random_state=rng), np.zeros(n)


def _left_truncated(truth: Population, n: int, rng: np.random.Generator) -> Batch:
    X, time, _ = _unbiased(truth, n, rng)
    entry = rng.exponential(law(truth, np.zeros(1)).mean()[0], n)
    enrolled = entry < time
    return X[enrolled], time[enrolled], entry[enrolled]


def _length_biased(truth: Population, n: int, rng: np.random.Generator) -> Batch:
    # Where the mean is log-linear, length bias tilts each covariate separately.
    power = {"aft": 1.0, "cox": -1 / WEIBULL_SHAPE, "density-ratio": 0.0}[truth.model]
    X = _covariates(power * truth.coef, n, rng)
    effect = X @ truth.coef
    time = law(truth, effect, biased=True).rvs(n, random_state=rng)
    entry = rng.uniform(size=n) * time
    if power:
        return X, time, entry
    longest = law(truth, effect_range(truth)[1]).mean()
    enrolled = rng.uniform(size=n) * longest < law(truth, effect).mean()
    return X[enrolled], time[enrolled], entry[enrolled]


class _AtRate:
    """Entries and covariates have the density ``h(a) S(a | x) p(x)``.

    Entries are proposed from a step function that lies above ``h S`` for every ``x``.
    """

    def __init__(self, truth: Population) -> None:
        assert truth.onset_rate is not None
        self.truth, self.rate = truth, truth.onset_rate
        self.n_candidates = self.n_enrolled = 0
        extremes = law(truth, effect_range(truth)[:, None])
        first, last = 1e-8 * extremes.median().min(), extremes.isf(1e-14).max()
        self.edges = np.geomspace(first, last, _N_CELLS + 1)
        with np.errstate(over="ignore"):
            rates = self.rate(self.edges)
        if not (np.isfinite(rates) & (rates >= 0)).all() or not rates.any():
            raise ValueError(
                f"sampling must give a finite rate of onsets of at least 0, and not always 0, at "
                f"times up to {last:.3g} before enrolment."
            )
        self.heights = np.maximum(rates[:-1], rates[1:]) * extremes.sf(self.edges[:-1]).max(axis=0)
        areas = self.heights * np.diff(self.edges)
        self.cumulative = np.cumsum(areas) / areas.sum()
        if areas[-1] > 1e-7 * areas.sum() and extremes.sf(1.01 * last).any():
            raise ValueError(
                "The rate of onsets rises into the past as fast as survival falls, so the cohort "
                "would have no end. Give sampling a rate that levels off, or is 0 before some time."
            )

    def __call__(self, n: int, rng: np.random.Generator) -> Batch:
        truth, n = self.truth, max(n, 2000)
        X = _covariates(np.zeros(len(truth.coef)), n, rng)
        effect, cell = X @ truth.coef, np.searchsorted(self.cumulative[:-1], rng.random(n))
        entry = rng.uniform(self.edges[cell], self.edges[cell + 1])
        reached = law(truth, effect).sf(entry)
        enrolled = rng.random(n) * self.heights[cell] < self.rate(entry) * reached
        self.n_candidates += n
        self.n_enrolled += int(enrolled.sum())
        if self.n_candidates > max(_MOST_CANDIDATES, 10_000 * self.n_enrolled):
            raise ValueError("Almost nobody is enrolled at this rate of onsets. Use smaller coef.")
        level = reached[enrolled] * (1 - rng.random(enrolled.sum()))
        time = law(truth, effect[enrolled]).isf(level)
        return X[enrolled], np.maximum(time, entry[enrolled]), entry[enrolled]


def _covariates(tilt: Array, n: int, rng: np.random.Generator) -> Array:
    """Draw covariates whose density is the population's times ``exp(x @ tilt)``."""
    uniform = rng.uniform(size=(n, len(tilt)))
    safe = np.where(tilt == 0, 1.0, tilt)
    X = np.where(tilt == 0, 2 * uniform, np.log1p(uniform * np.expm1(2 * safe)) / safe) - 1
    X[:, 0] = uniform[:, 0] * (1 + np.exp(-tilt[0])) < 1
    return X
