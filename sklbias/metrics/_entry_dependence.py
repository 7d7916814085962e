"""The warning that the time of entry depends on what is predicted for a row."""

import numpy as np

from sklbias._typing import Array
from sklbias._warnings import EntryWarning, is_refitting, warn
from sklbias.cohort._cohort import Cohort
from sklbias.diagnostics._entry_tests import entry_dependence
from sklbias.numerics._ties import tie_groups

# A search scores hundreds of folds, and few of them may warn by chance.
_LEVEL = 2e-4


def warn_if_entry_depends(cohort: Cohort, predicted: Array) -> None:
    """Warn that a score of the population is biased, given one prediction an informative row."""
    if cohort.entry is None or is_refitting():
        return
    level = tie_groups(predicted)[1]
    shares = np.bincount(level, cohort.weight)
    rank = (np.cumsum(shares) - shares / 2)[level]
    if entry_dependence(rank[:, None], None, cohort, _LEVEL):
        warn(
            "Entry depends on the covariates: the predictions change with the time of entry more "
            "than survival explains. The Brier score of the population assumes that they do not, "
            "and can rank a worse model first. Use sklbias.metrics.neg_prognosis_brier_score.",
            EntryWarning,
        )
