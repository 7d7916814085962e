"""Pointwise limits for functions of a fit, as the arguments of a display."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtri

from sklbias._checks import check_fraction
from sklbias._typing import Array, Seed
from sklbias.fits._fit import Linearisation
from sklbias.inference._clusters import sandwich
from sklbias.inference._curves import derivative
from sklbias.inference._training import Training
from sklbias.plotting._canvas import name_interval


class Resampling(NamedTuple):
    """The options that a display hands to the function that finds its limits."""

    confidence_level: Any
    clusters: Any
    sample_weight: Any
    n_resamples: int
    random_state: Seed
    n_jobs: int | None
    verbose: bool


def limits(low: Any, high: Any, level: Any, method: Any, whole: bool = False) -> dict[str, Any]:
    """The arguments that shade a band, for each time or for the ``whole`` curve at once."""
    name = name_interval(level, whole)
    return (
        {} if level is None else {"low": low, "high": high, "interval_name": name, "method": method}
    )


def log_limits(estimate: Array, error_of_log: Array, level: float | None) -> dict[str, Any]:
    """Wald limits on the log scale."""
    if level is None:
        return {}
    check_fraction("confidence_level", level)
    factor = np.exp(np.minimum(ndtri((1 + level) / 2) * error_of_log, 200))
    return limits(estimate / factor, estimate * factor, level, "wald")


def delta_method(
    training: Training, function: Callable[[Linearisation, Array], Array]
) -> Array | None:
    """The standard errors of a function of a step from the fit, if it has analytic ones."""
    if training.fit.penalised:
        return None
    linear = training.fit.fit.linearise(training.X, training.cohort, np.zeros(0))
    if linear is None:
        return None
    weight, covariance = training.cohort.weight, linear.covariance
    if training.clusters is not None:
        covariance = sandwich(linear.influence, weight, training.clusters)
    gradient = derivative(lambda step: function(linear, step), linear, weight.sum())
    return std_errors(gradient, covariance)


def std_errors(gradient: Array, covariance: Array) -> Array:
    """Of quantities with this gradient, along the last axis, in parameters of this covariance."""
    return np.sqrt(np.maximum(np.sum(gradient @ covariance * gradient, axis=-1), 0))
