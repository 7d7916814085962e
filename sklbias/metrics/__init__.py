"""Scores that account for the way a cohort was sampled."""

from sklbias.metrics._arrays import brier_score, concordance_index
from sklbias.metrics._prognosis import prognosis_auc, prognosis_brier_score
from sklbias.metrics._scorers import (
    concordance_score,
    log_likelihood_score,
    neg_integrated_brier_score,
    neg_prognosis_brier_score,
    prognosis_auc_score,
)
from sklbias.metrics._screening import log_rank_scores
from sklbias.metrics._weighted import make_scorer

__all__ = [
    "brier_score",
    "concordance_index",
    "concordance_score",
    "log_likelihood_score",
    "log_rank_scores",
    "make_scorer",
    "neg_integrated_brier_score",
    "neg_prognosis_brier_score",
    "prognosis_auc",
    "prognosis_auc_score",
    "prognosis_brier_score",
]
