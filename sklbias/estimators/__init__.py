"""Thin scikit-learn classes: validate, call a solver, store plain arrays."""

from sklbias.estimators._aft import LBAcceleratedFailureTime
from sklbias.estimators._boosting import LBGradientBoosting
from sklbias.estimators._competing import LBCompetingRisks
from sklbias.estimators._cox import LBProportionalHazards
from sklbias.estimators._density_ratio import DensityRatioRegressor
from sklbias.estimators._distribution import PredictedDistribution, predict_distribution
from sklbias.estimators._npmle import LengthBiasedNPMLE
from sklbias.estimators._spline import LengthBiasedSpline

__all__ = [
    "DensityRatioRegressor",
    "LBAcceleratedFailureTime",
    "LBCompetingRisks",
    "LBGradientBoosting",
    "LBProportionalHazards",
    "LengthBiasedNPMLE",
    "LengthBiasedSpline",
    "PredictedDistribution",
    "predict_distribution",
]
