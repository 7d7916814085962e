"""Intervals and tests."""

from sklbias.inference._bootstrap import BootstrapResult, bootstrap
from sklbias.inference._checking import *
from sklbias.inference._empirical import *
from sklbias.inference._hypotheses import HypothesisResult, likelihood_ratio_test, wald_test
from sklbias.inference._prediction import PredictionResult, survival_prediction_interval
from sklbias.inference._summary import summary
