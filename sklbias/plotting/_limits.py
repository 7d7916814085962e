"""Pointwise limits for functions of a fit, as the arguments of a display."""

from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtri

from sklbias._checks import check_fraction
from sklbias._typing import Array, Seed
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
