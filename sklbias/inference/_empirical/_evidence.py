"""Limits and p-values for several points, by empirical likelihood or by the bootstrap."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any, Protocol

import numpy as np
from scipy.special import chdtrc, chdtri

from sklbias._checks import check_choice, check_fraction, check_size
from sklbias._resampling import make_rng, resample_counts, run_resamples
from sklbias._typing import Array, Seed
from sklbias._warnings import warn
from sklbias.cohort._cohort import Cohort
from sklbias.cohort._validate import as_times
from sklbias.distributions._scaled import ScaledDistributions
from sklbias.inference._empirical._bands import Pointwise, Simultaneous
from sklbias.inference._empirical._population import QUANTILE, Population, Quantity
from sklbias.inference._empirical._ratio_limits import Functional
from sklbias.inference._empirical._results import IntervalResult

_MAX_BAND_TIMES, _MAX_TIMES = 2000, 100_000


@dataclass(frozen=True)
class Options:
    """The arguments that the interval functions share, checked."""

    confidence_level: float
    method: str
    null_value: Any
    n_resamples: int
    random_state: Seed
    n_jobs: int | None
    verbose: bool | int
    simultaneous: bool = False

    def __post_init__(self) -> None:
        check_fraction("confidence_level", self.confidence_level)
        check_choice("method", self.method, ("auto", "empirical-likelihood", "bootstrap"))
        if not isinstance(self.simultaneous, bool | np.bool_):
            raise ValueError(f"simultaneous must be True or False; got {self.simultaneous!r}.")


class _Evidence(Protocol):
    """What the data say about one number, on the scale of a chi-squared statistic."""

    def limits(self, threshold: float) -> tuple[float, float]: ...

    def deviance(self, value: float) -> float: ...


def intervals(
    population: Population, quantity: Quantity, points: Array, options: Options, *, scalar: bool
) -> IntervalResult:
    """Estimate ``quantity`` at each of ``points``, with limits and any p-values."""
    nulls = _null_values(options.null_value, len(points))
    if options.simultaneous and len(points) > _MAX_BAND_TIMES:
        raise ValueError(
            f"A band takes at most {_MAX_BAND_TIMES:,} times; got {len(points):,}. "
            "Use a coarser grid."
        )
    if len(points) > _MAX_TIMES:
        raise ValueError(
            f"One call gives at most {_MAX_TIMES:,} intervals; got {len(points):,} points. "
            "Use a coarser grid."
        )
    method = "bootstrap" if options.method == "bootstrap" else "empirical-likelihood"
    likelihood = _Likelihood(population, quantity, points)
    evidence = _Bootstrap(likelihood, options) if method == "bootstrap" else likelihood
    law = Pointwise()
    if options.simultaneous:
        law = Simultaneous(evidence.covariance(), make_rng(options.random_state))
    threshold = law.threshold(options.confidence_level)
    if method == "bootstrap" and _rank_of_limit(threshold, options.n_resamples) < 1:
        warn(
            f"n_resamples={options.n_resamples} is too few to reach this confidence level, so the "
            f"limits are too narrow. Use at least {np.ceil(2 / chdtrc(1, threshold)):,.0f}."
        )

    limits, deviances = np.empty((len(points), 2)), np.empty(len(points))
    for position, one in enumerate(evidence):
        limits[position] = one.limits(threshold)
        if nulls is not None:
            deviances[position] = one.deviance(float(nulls[position]))
    estimate = quantity.values(population.distribution, points)[0]

    def shaped(values: Array) -> float | Array:
        return float(values[0]) if scalar else values

    return IntervalResult(
        shaped(estimate),
        shaped(np.minimum(limits[:, 0], estimate)),
        shaped(np.maximum(limits[:, 1], estimate)),
        None if nulls is None else shaped(law.pvalues(deviances)),
        float(options.confidence_level),
        method,
        bool(options.simultaneous),
    )


def _null_values(null_value: Any, count: int) -> Array | None:
    if null_value is None:
        return None
    values = as_times(null_value, "null_value")
    if len(values) not in (1, count):
        raise ValueError(
            f"null_value must be one number, or one for each of the {count} estimates; got "
            f"{len(values)}."
        )
    return np.broadcast_to(values, count)


@dataclass(frozen=True)
class _Likelihood:
    """The profile likelihood at each point, made when needed since each holds O(n) numbers."""

    population: Population
    quantity: Quantity
    points: Array

    def __iter__(self) -> Iterator[_Evidence]:
        return (self.quantity.profile(self.population, float(point)) for point in self.points)

    def covariance(self) -> Array:
        size = len(self.population.cohort.unique_times)
        check_size(size, 4 * len(self.points), "The band's covariances", "Pass fewer times.")
        pairs = np.array([(f.gradient, f.response) for f in self if isinstance(f, Functional)])
        return pairs[:, 0] @ pairs[:, 1].T


class _Bootstrap:
    """The estimates at each point, refitted to resampled rows."""

    def __init__(self, likelihood: _Likelihood, options: Options) -> None:
        self._fallback, quantity, points = likelihood, likelihood.quantity, likelihood.points
        self._draws = run_resamples(
            partial(_redraw, likelihood.population.cohort, quantity.values, points),
            n_values=len(points),
            n_resamples=options.n_resamples,
            random_state=options.random_state,
            n_jobs=options.n_jobs,
            verbose=options.verbose,
        ).values
        self._stuck = np.ptp(self._draws, axis=0) <= 1e-12 * np.abs(self._draws[0])
        if quantity is QUANTILE:
            # A quantile of tied times can be certain. But no resample reaches past the last time.
            threshold = Pointwise().threshold(options.confidence_level)
            self._stuck = np.isinf([profile.limits(threshold)[1] for profile in likelihood])
        if self._stuck.any():
            warn(
                f"{self._stuck.sum()} of the {len(points)} estimates are the same in every "
                "resample, or unbounded, as happens outside the observed times. Their limits are "
                "by empirical likelihood."
            )

    def __iter__(self) -> Iterator[_Evidence]:
        for draws, stuck, profile in zip(self._draws.T, self._stuck, self._fallback, strict=True):
            yield profile if stuck else _Percentiles(draws)

    def covariance(self) -> Array:
        centred = (self._draws - self._draws.mean(axis=0)) * ~self._stuck
        return centred.T @ centred / len(centred)


def _redraw(
    cohort: Cohort,
    values: Callable[[ScaledDistributions, Array], Array],
    points: Array,
    rng: np.random.Generator,
) -> Array:
    counts = resample_counts(rng, cohort.weight)
    return values(Population(cohort.with_weight(counts).take(counts > 0)).distribution, points)[0]


def _rank_of_limit(threshold: float, n_draws: int) -> int:
    return int(chdtrc(1, threshold) / 2 * (n_draws + 1) + 1e-9)


@dataclass(frozen=True)
class _Percentiles:
    """Efron's percentile interval, and the test that inverts it."""

    draws: Array

    def limits(self, threshold: float) -> tuple[float, float]:
        ordered = np.sort(self.draws)
        outside = max(_rank_of_limit(threshold, len(ordered)) - 1, 0)
        return float(ordered[outside]), float(ordered[-1 - outside])

    def deviance(self, value: float) -> float:
        rarer = min(np.sum(self.draws <= value), np.sum(self.draws >= value))
        return float(chdtri(1, min(2 * (rarer + 1) / (len(self.draws) + 1), 1)))
