"""Pointwise limits for positive functions of a fit, such as a hazard or a rate of onsets."""

from collections.abc import Callable

import numpy as np
from scipy.special import ndtri

from sklbias._typing import Array
from sklbias.fits._fit import Linearisation
from sklbias.inference._clusters import sandwich
from sklbias.inference._curves import derivative
from sklbias.inference._training import Training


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
    slopes = derivative(lambda step: function(linear, step), linear, weight.sum())
    return std_errors(slopes, covariance)


def std_errors(slopes: Array, covariance: Array) -> Array:
    """Of quantities with these slopes, along the last axis, in parameters of this covariance."""
    return np.sqrt(np.maximum(np.sum(slopes @ covariance * slopes, axis=-1), 0))


def log_limits(estimate: Array, error_of_log: Array, confidence_level: float) -> dict[str, Array]:
    """Wald limits on the log scale."""
    factor = np.exp(np.minimum(ndtri((1 + confidence_level) / 2) * error_of_log, 200))
    return {"low": estimate / factor, "high": estimate * factor}
