"""Displays in scikit-learn's style. They need matplotlib, which is imported on first use."""

from sklbias.plotting._calibration import CalibrationDisplay
from sklbias.plotting._coefficients import CoefficientDisplay
from sklbias.plotting._effects import EffectDisplay
from sklbias.plotting._goodness_of_fit import GoodnessOfFitDisplay
from sklbias.plotting._hazard import HazardDisplay
from sklbias.plotting._incidence import CumulativeIncidenceDisplay
from sklbias.plotting._link_profile import LinkProfileDisplay
from sklbias.plotting._model_check import ModelCheckDisplay
from sklbias.plotting._onset_rate import OnsetRateDisplay
from sklbias.plotting._residual_life import MeanResidualLifeDisplay
from sklbias.plotting._stationarity import StationarityDisplay
from sklbias.plotting._survival import SurvivalCurveDisplay

__all__ = [
    "CalibrationDisplay",
    "CoefficientDisplay",
    "CumulativeIncidenceDisplay",
    "EffectDisplay",
    "GoodnessOfFitDisplay",
    "HazardDisplay",
    "LinkProfileDisplay",
    "MeanResidualLifeDisplay",
    "ModelCheckDisplay",
    "OnsetRateDisplay",
    "StationarityDisplay",
    "SurvivalCurveDisplay",
]
