"""The distribution of the errors of an accelerated failure time model, given its coefficients."""

from dataclasses import replace

import numpy as np

from sklbias._typing import Array
from sklbias.cohort._cohort import Cohort
from sklbias.distributions._scaled import ScaledDistributions
from sklbias.solvers._npmle.fit import fit_npmle
from sklbias.solvers._npmle.product_limit import warn_of_empty_risk_set

# Only a degenerate fit leaves residuals this far out, where Vardi's masses would overflow.
_REACH = 100
_NOTE = (
    "These times are those of a row with average covariates, and stretch with a row's own effect. "
    'The coefficients are not affected, and method="spline" has no risk sets.'
)


def fit_error_npmle(cohort: Cohort, effect: Array) -> ScaledDistributions:
    """Return the NPMLE of ``T / exp(effect)``.

    Rescaling a row's time and entry together leaves the kind of sampling as it was.
    """
    logs = np.log(cohort.time) - effect
    middle = np.average(logs, weights=cohort.weight * cohort.event)
    scale = np.exp(effect + (logs - np.clip(logs, middle - _REACH, middle + _REACH)))
    entry = None if cohort.entry is None else cohort.entry / scale
    rescaled = replace(cohort, time=cohort.time / scale, entry=entry)
    fit = fit_npmle(rescaled)
    warn_of_empty_risk_set(rescaled, note=_NOTE if np.ptp(effect) else "")
    keep = fit.hazards > 0 if cohort.sampling.delays_risk else fit.masses > 0
    keep[-1] = True
    hazards = fit.hazards[keep] if cohort.sampling.delays_risk else None
    times, masses = rescaled.unique_times[keep], fit.masses[keep]
    return ScaledDistributions(times, masses, fit.beyond, np.ones(1), hazards)
