"""Intervals and tests."""

from sklbias.inference._bootstrap import BootstrapResult, bootstrap
from sklbias.inference._checking import (
    GoodnessOfFitResult,
    StationarityResult,
    goodness_of_fit_test,
    stationarity_test,
)
from sklbias.inference._contrast import contrast
from sklbias.inference._empirical import (
    IntervalResult,
    TreatmentEffectResult,
    mean_interval,
    mean_residual_life_interval,
    quantile_interval,
    survival_interval,
)
from sklbias.inference._hypotheses import HypothesisResult, likelihood_ratio_test, wald_test
from sklbias.inference._incidence import IncidenceResult, cumulative_incidence_interval
from sklbias.inference._link_profile import LinkProfileResult, link_profile
from sklbias.inference._logrank import logrank_test
from sklbias.inference._pool import pool
from sklbias.inference._prediction import PredictionResult, survival_prediction_interval
from sklbias.inference._proportional_hazards import proportional_hazards_test
from sklbias.inference._risk_table import risk_table
from sklbias.inference._samplings import compare_samplings
from sklbias.inference._standardized import StandardizedResult, standardized_survival
from sklbias.inference._summary import covariance, summary
from sklbias.inference._treatment import treatment_effect

__all__ = [
    "BootstrapResult",
    "GoodnessOfFitResult",
    "HypothesisResult",
    "IncidenceResult",
    "IntervalResult",
    "LinkProfileResult",
    "PredictionResult",
    "StandardizedResult",
    "StationarityResult",
    "TreatmentEffectResult",
    "bootstrap",
    "compare_samplings",
    "contrast",
    "covariance",
    "cumulative_incidence_interval",
    "goodness_of_fit_test",
    "likelihood_ratio_test",
    "link_profile",
    "logrank_test",
    "mean_interval",
    "mean_residual_life_interval",
    "pool",
    "proportional_hazards_test",
    "quantile_interval",
    "risk_table",
    "standardized_survival",
    "stationarity_test",
    "summary",
    "survival_interval",
    "survival_prediction_interval",
    "treatment_effect",
    "wald_test",
]
