"""Intervals, bands and treatment effects by empirical likelihood."""

from sklbias.inference._empirical._intervals import (
    mean_interval,
    mean_residual_life_interval,
    quantile_interval,
    survival_interval,
)
from sklbias.inference._empirical._results import IntervalResult

__all__ = [
    "IntervalResult",
    "mean_interval",
    "mean_residual_life_interval",
    "quantile_interval",
    "survival_interval",
]
