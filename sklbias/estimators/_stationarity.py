"""The warning that a cohort fitted as length-biased clearly is not."""

import numpy as np

from sklbias._typing import Array
from sklbias._warnings import StationarityWarning, warn
from sklbias.cohort._cohort import Cohort
from sklbias.estimators._sign_test import sign_bound
from sklbias.numerics._ties import TIE_TOLERANCE

_FALSE_ALARM_RATE = 1e-3
# A coin this close to fair is no cause for alarm, however many rows show it.
_NEARLY_FAIR = 0.52


def warn_unless_stationary(cohort: Cohort) -> None:
    """Warn if the entry times contradict length bias. All rows must be informative."""
    if not cohort.sampling.uniform_entry or cohort.entry is None:
        return
    finding = _contradiction(cohort, cohort.entry)
    if finding:
        warn(
            f"This cohort does not look length-biased: {finding}. The estimates are then biased. "
            'Fit with sampling="left-truncated", which does not assume a steady rate of onsets; '
            "see also sklbias.inference.stationarity_test.",
            StationarityWarning,
        )


def _contradiction(cohort: Cohort, entry: Array) -> str | None:
    varied = len(cohort.unique_times) >= 5 and cohort.weight.sum() >= 8
    if varied and np.ptp(entry) <= TIE_TOLERANCE * cohort.unique_times[-1]:
        return f"every subject enters at time {entry[0]:g}"
    bound, too_early = sign_bound(cohort, entry, _NEARLY_FAIR)
    if bound >= _FALSE_ALARM_RATE:
        return None
    return f"too {'many' if too_early else 'few'} subjects enter soon after onset"
