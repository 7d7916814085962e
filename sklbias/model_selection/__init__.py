"""Cross-validation of models of prevalent cohorts."""

from sklbias.model_selection._check import CrossValCheckResult, cross_val_check
from sklbias.model_selection._folds import cross_val_predict_survival
from sklbias.model_selection._split import EventStratifiedKFold
from sklbias.model_selection._validate import validate

__all__ = [
    "CrossValCheckResult",
    "EventStratifiedKFold",
    "cross_val_check",
    "cross_val_predict_survival",
    "validate",
]
