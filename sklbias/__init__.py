"""scikit-learn estimators for survival data from prevalent cohorts."""

from sklbias._warnings import StationarityWarning
from sklbias.estimators import LengthBiasedNPMLE
from sklbias.target import make_target

__version__ = "0.1.0"

__all__ = ["LengthBiasedNPMLE", "StationarityWarning", "make_target"]
