"""The four quantities that have intervals."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from sklbias._typing import Array
from sklbias.distributions._base import Prognosis
from sklbias.inference._empirical._population import FittedPopulation
from sklbias.inference._empirical._ratio_limits import Evidence


@dataclass(frozen=True)
class Quantity:
    """A function of the population and of a point: a time, a level or a horizon.

    Attributes
    ----------
    values
        Its estimates at several points, as one row.
    profile, normal
        Its likelihood at one point, and the normal approximations at several.
    bounds
        Its range at each point, for those who outlive a time.
    """

    values: Callable[[Prognosis, Array], Array]
    profile: Callable[[FittedPopulation, float], Evidence]
    normal: Callable[[FittedPopulation, Array], Iterator[Evidence]]
    bounds: Callable[[float, Array], tuple[Array | float, Array | float]]


def _means(distribution: Prognosis, horizons: Array) -> Array:
    limits = [None if np.isinf(horizon) else np.array([horizon]) for horizon in horizons]
    return np.column_stack([distribution.mean(limit) for limit in limits])


MEAN = Quantity(
    _means,
    FittedPopulation.mean,
    FittedPopulation.normal_mean,
    lambda given, horizons: (np.minimum(given, horizons), horizons),
)
QUANTILE = Quantity(
    Prognosis.quantile,
    FittedPopulation.quantile,
    FittedPopulation.normal_quantile,
    lambda given, levels: (given, np.inf),
)
SURVIVAL = Quantity(
    Prognosis.survival,
    FittedPopulation.survival,
    FittedPopulation.normal_survival,
    lambda given, times: (0.0, 1.0),
)
RESIDUAL_LIFE = Quantity(
    Prognosis.mean_residual_life,
    FittedPopulation.residual_life,
    FittedPopulation.normal_residual_life,
    lambda given, times: (np.maximum(given - times, 0), np.inf),
)
