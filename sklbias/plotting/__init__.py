"""Displays in scikit-learn's style. They need matplotlib, which is imported on first use."""

from sklbias.plotting._model_check import ModelCheckDisplay
from sklbias.plotting._residual_life import MeanResidualLifeDisplay
from sklbias.plotting._stationarity import StationarityDisplay
from sklbias.plotting._survival import SurvivalCurveDisplay

__all__ = [
    "MeanResidualLifeDisplay",
    "ModelCheckDisplay",
    "StationarityDisplay",
    "SurvivalCurveDisplay",
]
