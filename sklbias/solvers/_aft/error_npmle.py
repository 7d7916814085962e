"""The distribution of the errors of an accelerated failure time model, given its coefficients."""

from dataclasses import replace

import numpy as np

from sklbias._typing import Array
from sklbias._warnings import warn
from sklbias.cohort._cohort import Cohort
from sklbias.solvers._npmle.fit import fit_npmle

# Only a degenerate fit leaves residuals this far out, where Vardi's masses would overflow.
_REACH = 100


def fit_error_npmle(cohort: Cohort, effect: Array) -> tuple[Array, Array, float]:
    """Return the times, masses and mass beyond them of the NPMLE of ``T / exp(effect)``.

    Rescaling a row's time and entry together leaves the kind of sampling as it was.
    """
    logs = np.log(cohort.time) - effect
    middle = np.average(logs, weights=cohort.weight * cohort.event)
    scale = np.exp(effect + (logs - np.clip(logs, middle - _REACH, middle + _REACH)))
    entry = None if cohort.entry is None else cohort.entry / scale
    rescaled = replace(cohort, time=cohort.time / scale, entry=entry)
    fit = fit_npmle(rescaled)
    keep = fit.masses > 0
    lost = rescaled.event_counts[~keep].sum()
    if cohort.sampling.delays_risk and lost > 0.05 * rescaled.event_counts.sum():
        warn(
            "On the time scale of the residuals, a risk set empties before later rows enter, so "
            "the predicted curves fall to 0 too early; the coefficients are not affected. Count "
            'from a later origin, or predict with method="weibull" or "lognormal".'
        )
    keep[-1] = True
    return rescaled.unique_times[keep], fit.masses[keep], fit.beyond
