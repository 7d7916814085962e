"""Limits and p-values for several points, by any of the methods."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from sklbias._resampling import make_rng
from sklbias._typing import Array
from sklbias._warnings import warn
from sklbias.cohort._validate import as_times
from sklbias.inference._empirical._bands import Pointwise, Simultaneous
from sklbias.inference._empirical._options import Options
from sklbias.inference._empirical._percentiles import Bootstrap, warn_of_few_resamples
from sklbias.inference._empirical._population import FittedPopulation
from sklbias.inference._empirical._quantities import SURVIVAL, Quantity
from sklbias.inference._empirical._ratio_limits import Evidence, Profile
from sklbias.inference._empirical._results import IntervalResult
from sklbias.inference._empirical._survey import Smooth, Survey

_FEW_POINTS, _MAX_BAND_TIMES, _MAX_TIMES = 10, 2000, 100_000
# An interval by empirical likelihood takes a time in proportion to the distinct times plus the
# first of these. A request of the second's size takes about 20 seconds.
_OVERHEAD, _LONG_REQUEST = 2000, 2e7


def intervals(
    population: FittedPopulation | Survey,
    quantity: Quantity,
    points: Array,
    options: Options,
    *,
    scalar: bool,
) -> IntervalResult:
    """Estimate ``quantity`` at each of ``points``, with limits and any p-values."""
    from tqdm import tqdm

    nulls = _null_values(options.null_value, len(points))
    _check_count(len(points), options.simultaneous)
    method, evidence = _choose(population, quantity, points, options)
    law = Pointwise()
    if options.simultaneous:
        law = Simultaneous(evidence.covariance(), make_rng(options.random_state))
    threshold = law.threshold(options.confidence_level)
    if method == "bootstrap":
        warn_of_few_resamples(threshold, options.n_resamples)

    limits, deviances = np.empty((len(points), 2)), np.empty(len(points))
    is_shown = options.verbose and method != "bootstrap"
    each = tqdm(evidence, total=len(points), unit="interval") if is_shown else evidence
    for position, one in enumerate(each):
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


def _choose(
    population: FittedPopulation | Survey, quantity: Quantity, points: Array, options: Options
) -> "tuple[str, Bootstrap | Smooth | ProfileCurve]":
    if options.method == "bootstrap":
        return "bootstrap", Bootstrap(population, quantity, points, options)
    if isinstance(population, Survey):
        if options.method == "empirical-likelihood":
            raise ValueError(
                'method="empirical-likelihood" needs follow-up, and entry equals time in every '
                'row. Use method="normal" or "bootstrap", which then rest on LengthBiasedSpline.'
            )
        return "normal", Smooth(population, quantity, points)
    if options.method == "normal":
        return "normal", NormalCurve(population, quantity, points)
    size = len(population.cohort.unique_times)
    is_one_root = quantity is SURVIVAL and not population.cohort.sampling.favours_long
    work = len(points) * (size + _OVERHEAD) / (10 if is_one_root else 1)
    if work > _LONG_REQUEST and not options.verbose:
        warn(
            f"Empirical likelihood at {len(points):,} points, from {size:,} distinct times, is "
            'slow. method="normal" takes a moment, and is nearly the same in a large '
            "cohort. Or ask for fewer points; verbose=True shows progress."
        )
    return "empirical-likelihood", ProfileCurve(population, quantity, points)


def _check_count(count: int, simultaneous: bool) -> None:
    if simultaneous and count > _MAX_BAND_TIMES:
        raise ValueError(
            f"A band takes at most {_MAX_BAND_TIMES:,} times; got {count:,}. Use a coarser grid."
        )
    if count > _MAX_TIMES:
        raise ValueError(
            f"One call gives at most {_MAX_TIMES:,} intervals; got {count:,} points. "
            "Use a coarser grid."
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
class ProfileCurve:
    """The profile likelihood at each point, made when needed since each holds O(n) numbers."""

    population: FittedPopulation
    quantity: Quantity
    points: Array

    def __iter__(self) -> Iterator[Evidence]:
        previous: Evidence | None = None
        is_curve = len(self.points) > _FEW_POINTS
        for point in self.points:
            profile = self.quantity.profile(self.population, float(point))
            if is_curve and isinstance(profile, Profile) and isinstance(previous, Profile):
                profile.follow(previous)
            yield (previous := profile)

    def covariance(self) -> Array:
        profiles = (self.quantity.profile(self.population, float(point)) for point in self.points)
        return self.population.covariance(profiles, len(self.points))


class NormalCurve(ProfileCurve):
    """The quadratic approximation to each of those."""

    def __iter__(self) -> Iterator[Evidence]:
        return self.quantity.normal(self.population, self.points)
