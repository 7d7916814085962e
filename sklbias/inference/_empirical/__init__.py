"""Intervals and bands for one population: by empirical likelihood, normal, or bootstrap."""

from sklbias.inference._empirical._intervals import (
    mean_interval,
    mean_residual_life_interval,
    quantile_interval,
    survival_interval,
)
from sklbias.inference._empirical._results import IntervalResult, TreatmentEffectResult

__all__ = [
    "IntervalResult",
    "TreatmentEffectResult",
    "mean_interval",
    "mean_residual_life_interval",
    "quantile_interval",
    "survival_interval",
]
