"""scikit-learn estimators for survival data from prevalent cohorts."""

from importlib import import_module as _import_module
from typing import Any as _Any

from sklbias._formula import Formula
from sklbias._warnings import (
    EntryWarning,
    ExtrapolationWarning,
    MisfitWarning,
    SklbiasWarning,
    StationarityWarning,
)
from sklbias.cohort import make_target, make_target_from_dates
from sklbias.estimators import (
    DensityRatioRegressor,
    LBAcceleratedFailureTime,
    LBCompetingRisks,
    LBGradientBoosting,
    LBProportionalHazards,
    LengthBiasedNPMLE,
    LengthBiasedSpline,
    PredictedDistribution,
    predict_distribution,
)

__version__ = "0.3.0"

__all__ = [
    "DensityRatioRegressor",
    "EntryWarning",
    "ExtrapolationWarning",
    "Formula",
    "LBAcceleratedFailureTime",
    "LBCompetingRisks",
    "LBGradientBoosting",
    "LBProportionalHazards",
    "LengthBiasedNPMLE",
    "LengthBiasedSpline",
    "MisfitWarning",
    "PredictedDistribution",
    "SklbiasWarning",
    "StationarityWarning",
    "make_target",
    "make_target_from_dates",
    "predict_distribution",
]


def __getattr__(name: str) -> _Any:
    """Import a public module when it is first used, so that ``import sklbias`` stays quick."""
    if name in ("datasets", "inference", "metrics", "model_selection", "plotting"):
        return _import_module(f"sklbias.{name}")
    raise AttributeError(f"module 'sklbias' has no attribute {name!r}")
