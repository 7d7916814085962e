"""Whether the time of entry depends on what is predicted for a row.

If it does not, whoever enters at a time is like those then at risk: both are draws from the
population that has lived so long. The statistic sums the differences in the rank of the prediction.
"""

import numpy as np

from sklbias._typing import Array
from sklbias._warnings import is_refitting, warn
from sklbias.cohort._cohort import Cohort
from sklbias.numerics._sums import Spans
from sklbias.numerics._ties import count_up_to, tie_groups

_CLEAR = 4.0
# Rounded times alone shift the entrants' ranks by a small part of their standard deviation.
_LEAST_SHIFT = 0.03


def warn_if_entry_depends(cohort: Cohort, predicted: Array) -> None:
    """Warn that a score of the population is biased, given one prediction an informative row."""
    if cohort.entry is None or is_refitting():
        return
    z, shift = entry_dependence(cohort.entry, cohort.time, cohort.weight, predicted)
    if abs(z) > _CLEAR and abs(shift) > _LEAST_SHIFT:
        warn(
            "Entry depends on the covariates: those who enter have "
            f"{'better' if z > 0 else 'worse'} predictions than those already at risk. The Brier "
            "score of the population assumes that it does not, and can rank a worse model first. "
            "Use sklbias.metrics.neg_prognosis_brier_score."
        )


def entry_dependence(
    entry: Array, time: Array, weight: Array, predicted: Array
) -> tuple[float, float]:
    """A standard normal statistic, and the entrants' mean excess in standard deviations."""
    weight, (levels, level) = weight / weight.sum(), tie_groups(predicted)
    if len(levels) == 1:
        return 0.0, 0.0
    shares = np.bincount(level, weight)
    rank = (np.cumsum(shares) - shares / 2)[level] - 0.5
    entries, first = tie_groups(entry)
    last = np.maximum(count_up_to(entries, time, strictly=True), first + 1)
    spans = Spans(first, last, len(entries))
    size, total = spans.at_risk(np.c_[weight, weight * rank]).T
    mean, rate = total / size, np.bincount(first, weight) / size
    exposure, expected = spans.while_at_risk(np.c_[rate, rate * mean]).T
    excess = weight * (rank - mean[first])
    # Each row counts once as an entrant, and again in the risk set of every later one.
    spread = float(np.linalg.norm(excess - weight * (rank * exposure - expected)))
    spread = max(spread, 0.3 * float(np.linalg.norm(excess)), 1e-12)
    return float(excess.sum() / spread), float(excess.sum() / np.sqrt(weight @ rank**2))
