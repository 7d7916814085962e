"""scikit-learn estimators for survival data from prevalent cohorts."""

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
