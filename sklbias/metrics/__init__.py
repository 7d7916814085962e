"""Scores that account for the way a cohort was sampled."""

from sklbias.metrics._arrays import brier_score, concordance_index
from sklbias.metrics._scorers import (
    concordance_score,
    log_likelihood_score,
    neg_integrated_brier_score,
)

__all__ = [
    "brier_score",
    "concordance_index",
    "concordance_score",
    "log_likelihood_score",
    "neg_integrated_brier_score",
]
