"""Intervals, bands and treatment effects by empirical likelihood."""

from sklbias.inference._empirical._intervals import (
    mean_interval,
    mean_residual_life_interval,
    quantile_interval,
    survival_interval,
)
from sklbias.inference._empirical._results import IntervalResult, TreatmentEffectResult
from sklbias.inference._empirical._treatment import treatment_effect

__all__ = [
    "IntervalResult",
    "TreatmentEffectResult",
    "mean_interval",
    "mean_residual_life_interval",
    "quantile_interval",
    "survival_interval",
    "treatment_effect",
]
