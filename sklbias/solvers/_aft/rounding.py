"""Warnings that a coarse clock biases an accelerated failure time fit."""

from dataclasses import replace

import numpy as np

from sklbias._typing import Array
from sklbias._warnings import is_refitting, warn
from sklbias.cohort._cohort import Cohort
from sklbias.numerics._rounding import lattice_step
from sklbias.sampling._choice import RISK_SETS
from sklbias.solvers._aft.entries import with_exact_entries
from sklbias.solvers._aft.likelihood import Likelihood
from sklbias.solvers._aft.parametric import ParametricFit
from sklbias.solvers._npmle.fit import fit_npmle

# In standard errors: a 95% interval with this bias covers 94%.
_TOLERABLE_BIAS = 0.3
# With exponential times, the bias is about this times the first step's share and the events' root.
_BIAS_PER_SHARE, _LEAST_SHARE = 0.12, 0.02


def warn_of_rounded_entries(fit: ParametricFit, jacobian: Array) -> bool:
    """The likelihood takes entries as exact, as other packages do. Say so if that matters."""
    pilot, point = fit.likelihood.pilot, fit.search.point
    if is_refitting() or pilot.exact or not fit.search.converged:
        return False
    if (cohort := with_exact_entries(pilot.cohort)) is pilot.cohort:
        return False
    gradient = Likelihood(replace(pilot, cohort=cohort), fit.likelihood.law)(point)[1]
    response = jacobian @ fit.covariance()
    std_errors = np.sqrt(np.maximum(np.einsum("ij,ij->i", response, jacobian), 1e-300))
    bias = np.max(np.abs(response @ gradient) * cohort.weight.sum() / std_errors)
    if bias > _TOLERABLE_BIAS:
        warn(
            "The times and entries are coarsely rounded, and this method takes them as exact. "
            f"Under delayed entry that biases its estimates, here by up to {bias:.1f} standard "
            'errors. Use method="rank", or "spline" (with df=1 for Weibull times), which allow for '
            "the rounding."
        )
    return bool(bias > _TOLERABLE_BIAS)


def warn_of_first_step(cohort: Cohort, *, reweights: bool = False) -> None:
    """Warn if a method that uses the size of each log time meets many within one step of onset.

    One that ``reweights`` the events, or conditions on entry, feels their share of the population.
    """
    times, events = cohort.unique_times, cohort.event_counts
    # The least time may stand for those that were rounded to 0, and so lie off the lattice.
    if is_refitting() or not events.any() or not (step := lattice_step(times[1:])):
        return
    masses = events / events.sum()
    if reweights or cohort.sampling.delays_risk:
        masses = fit_npmle(cohort).masses
    first = times < 1.25 * step
    share = masses[first].sum()
    is_felt = _BIAS_PER_SHARE * share * np.sqrt(events.sum()) > _TOLERABLE_BIAS
    if is_felt and share > _LEAST_SHARE and events[first].sum() > 1:
        ranks = 'Use method="rank", which needs only their order, or'
        warn(
            f"The times are coarsely rounded, to steps of {step:g}, and {share:.0%} end in the "
            "first, where their logs are hardly known. That biases this method's coefficients "
            f"towards zero. {ranks if RISK_SETS.is_met(cohort.sampling, cohort) else 'If you can,'}"
            " record the short times more finely."
        )
