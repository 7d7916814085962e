"""Whether strata are too small for a method from whose equations their baselines do not cancel."""

from collections.abc import Iterator

import numpy as np

from sklbias._typing import Array
from sklbias.cohort._cohort import Cohort
from sklbias.diagnostics._strength import HARMFUL_BIAS, strength
from sklbias.fits._findings import Finding
from sklbias.fits._fit import Fit
from sklbias.sampling._base import has_follow_up, weight_of_one

# With fewer events to a stratum, tests reject 7 to 15% of true nulls. A few strata do no harm.
_FEW_EVENTS, _MANY_STRATA = 15, 5
# Coefficients are off by about this share over the events to a stratum, in simulations: where each
# baseline is fitted with them, and in Cox's equation weighted for length bias.
_FITTED_BASELINES, _WEIGHTED_EQUATION = 1.5, 0.6


def events_per_stratum(cohort: Cohort, strata: Array | None) -> float:
    """The mean number, or infinity if there are too few strata to matter."""
    count = 0 if strata is None else np.count_nonzero(np.bincount(strata))
    # With no follow-up the entries stand in for events, at about a third of their worth.
    events = cohort.weight @ cohort.event if cohort.event.any() else cohort.weight.sum() / 3
    return events / weight_of_one(cohort.weight) / count if count >= _MANY_STRATA else np.inf


def are_small(cohort: Cohort, strata: Array | None) -> bool:
    """Whether only a method that cancels the baselines gives a valid test."""
    return events_per_stratum(cohort, strata) < _FEW_EVENTS


def check_strata(X: Array, cohort: Cohort, fit: Fit) -> Iterator[Finding]:
    if fit.settings.strata is None or not fit.coef.size:
        return
    events = events_per_stratum(cohort, fit.split(X)[1])
    if np.isinf(events):
        return
    if fit.estimates_censoring(cohort):
        share = _WEIGHTED_EQUATION / events
    elif getattr(fit, "fits_baselines", fit.distributions(X[[cohort.event.argmax()]]).smooth):
        share = _FITTED_BASELINES / events
    else:
        return
    if events >= _FEW_EVENTS and (fit.trouble or share * strength(X, cohort, fit) < HARMFUL_BIAS):
        return
    if cohort.entry is not None and has_follow_up(cohort):
        remedy = 'LBProportionalHazards("left-truncated", method="partial")'
    elif not cohort.sampling.has_entry:
        remedy = 'LBProportionalHazards("unbiased", method="partial")'
    else:
        remedy = ""
    if fit.acts_on == "density" and cohort.event.all():
        remedy = 'method="pairwise"' + (remedy and f" or {remedy}")
    yield Finding(
        "misfit",
        f"These strata have too few events each for their own baselines: {events:.3g} on average. "
        f"That biases the coefficients by perhaps {min(share, 1):.0%}, and their intervals cover "
        "too seldom. Merge strata"
        + (f", or use {remedy}, from whose equations the baselines cancel." if remedy else "."),
    )
