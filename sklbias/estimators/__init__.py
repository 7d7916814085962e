"""Thin scikit-learn classes: validate, call a solver, store plain arrays."""

from sklbias.estimators._aft import LBAcceleratedFailureTime
from sklbias.estimators._cox import LBProportionalHazards
from sklbias.estimators._density_ratio import DensityRatioRegressor
from sklbias.estimators._npmle import LengthBiasedNPMLE

__all__ = [
    "DensityRatioRegressor",
    "LBAcceleratedFailureTime",
    "LBProportionalHazards",
    "LengthBiasedNPMLE",
]
