"""Whether weighted events can stand for a cohort that was followed from onset."""

from collections.abc import Iterator

import numpy as np

from sklbias._typing import Array
from sklbias.cohort._cohort import Cohort
from sklbias.fits._findings import Finding
from sklbias.fits._fit import Fit
from sklbias.solvers._aft.inverse_weighted import inverse_chances

# The share of the population that the weights may leave out. A few in the far tail always are.
_MOST_UNSEEN = 0.1


def check_unseen_events(X: Array, cohort: Cohort, fit: Fit) -> Iterator[Finding]:
    """The weighted events add up to the share that Kaplan-Meier's curve accounts for."""
    if fit.method != "least-squares" or cohort.sampling.has_entry or not fit.coef.any():
        return
    unseen = 1 - np.average(inverse_chances(cohort, fit.method), weights=cohort.weight)
    if unseen > _MOST_UNSEEN:
        yield Finding(
            "extrapolation",
            f"An estimated {unseen:.0%} of subjects outlive the last event. No weights can make up "
            'for them, so least squares is biased towards zero. Use method="buckley-james".',
        )
