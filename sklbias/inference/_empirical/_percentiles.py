"""The bootstrap of one population's estimates, by row or by cluster."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.special import chdtrc, chdtri

from sklbias._resampling import resample_counts, run_resamples
from sklbias._typing import Array
from sklbias._warnings import warn
from sklbias.distributions._base import Prognosis
from sklbias.inference._clusters import cluster_counts
from sklbias.inference._empirical._bands import Pointwise
from sklbias.inference._empirical._options import Options
from sklbias.inference._empirical._population import FittedPopulation
from sklbias.inference._empirical._quantities import QUANTILE, Quantity
from sklbias.inference._empirical._ratio_limits import Evidence
from sklbias.inference._empirical._survey import Survey

# Stands for a quantile that is not reached, as a resample that is not finite counts as failed.
_NEVER = np.finfo(float).max


class Bootstrap:
    """The estimates at each point, refitted to resampled rows."""

    def __init__(
        self,
        population: FittedPopulation | Survey,
        quantity: Quantity,
        points: Array,
        options: Options,
    ) -> None:
        self._draws = run_resamples(
            partial(_redraw, population, quantity.values, points),
            n_values=len(points),
            n_resamples=options.n_resamples,
            random_state=options.random_state,
            n_jobs=options.n_jobs,
            verbose=options.verbose,
        ).values
        self._points, self._stuck = points, np.zeros(len(points), dtype=bool)
        if isinstance(population, Survey):
            return
        self._fallback = partial(quantity.profile, population)
        self._stuck = np.ptp(self._draws, axis=0) <= 1e-12 * np.abs(self._draws[0])
        if quantity is QUANTILE:
            # A quantile of tied times can be certain. But no resample reaches past the last time.
            threshold = Pointwise().threshold(options.confidence_level)
            self._stuck = np.isinf([self._fallback(q).limits(threshold)[1] for q in points])
        if self._stuck.any():
            warn(
                f"{self._stuck.sum()} of the {len(points)} estimates are the same in every "
                "resample, or unbounded, as happens outside the observed times. Their limits are "
                "by empirical likelihood."
            )

    def __iter__(self) -> Iterator[Evidence]:
        for draws, stuck, point in zip(self._draws.T, self._stuck, self._points, strict=True):
            draws = np.where(draws == _NEVER, np.inf, draws)
            yield self._fallback(float(point)) if stuck else _Percentiles(draws)

    def covariance(self) -> Array:
        centred = (self._draws - self._draws.mean(axis=0)) * ~self._stuck
        return centred.T @ centred / len(centred)


def warn_of_few_resamples(threshold: float, n_resamples: int) -> None:
    """Warn if the limits at this threshold lie outside the draws."""
    if _rank_of_limit(threshold, n_resamples) < 1:
        warn(
            f"n_resamples={n_resamples} is too few to reach this confidence level, so the "
            f"limits are too narrow. Use at least {np.ceil(2 / chdtrc(1, threshold)):,.0f}."
        )


def _redraw(
    population: FittedPopulation | Survey,
    values: Callable[[Prognosis, Array], Array],
    points: Array,
    rng: np.random.Generator,
) -> Array:
    weight, clusters = population.cohort.weight, population.clusters
    if clusters is None:
        weight = resample_counts(rng, weight)
    else:
        weight = weight * cluster_counts(rng, clusters)
    return np.minimum(values(population.reweighted(weight).distribution, points)[0], _NEVER)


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
