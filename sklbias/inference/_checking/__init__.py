"""Tests of a model's form and of stationarity."""

from sklbias.inference._checking._goodness_of_fit import GoodnessOfFitResult, goodness_of_fit_test
from sklbias.inference._checking._stationarity import StationarityResult, stationarity_test

__all__ = [
    "GoodnessOfFitResult",
    "StationarityResult",
    "goodness_of_fit_test",
    "stationarity_test",
]
