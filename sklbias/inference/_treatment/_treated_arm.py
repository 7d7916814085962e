"""A population's distribution as inverse-weighted events, and the variance of its averages.

Under length bias an event at ``t`` has weight ``1 / W(t)`` (Li, Wu and Zhou, equation 3), and the
variance allows for the estimate of ``W`` (their ``Gamma``, Theorem 3.2). Under any other model of
entry the masses are the NPMLE's, and the variance is from its information, which allows for a
fitted rate of onsets. With no such model they are Kaplan-Meier's, and the variance is Greenwood's.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from sklbias._typing import Array
from sklbias._warnings import warn
from sklbias.cohort._cohort import Cohort
from sklbias.diagnostics._risk_sets import thin_risk_sets
from sklbias.fits._findings import report
from sklbias.numerics._sums import tail_sums
from sklbias.solvers._censoring.curve import fit_censoring
from sklbias.solvers._npmle.fit import fit_npmle
from sklbias.solvers._npmle.information import Information
from sklbias.solvers._npmle.product_limit import drop_variances, product_limit, survivors


@dataclass(frozen=True)
class TreatedArm:
    """Positive ``masses`` that sum to 1 on increasing ``times``, each seen ``counts`` times.

    ``variance(values)`` is that of ``masses @ values``, for values centred on that average.
    ``beyond`` is the part of the last mass that outlives the last time.
    """

    times: Array
    counts: Array
    masses: Array
    variance: Callable[[Array], float]
    beyond: float = 0.0


def weigh_events(cohort: Cohort) -> TreatedArm:
    """Undo the sampling and the censoring of a cohort that has events."""
    if cohort.sampling.uniform_entry:
        return _by_exposure(cohort)
    return _by_likelihood(cohort) if cohort.sampling.favours_long else _by_product_limit(cohort)


def _by_exposure(cohort: Cohort) -> TreatedArm:
    curve = fit_censoring(cohort, "A censored, length-biased treated arm")
    seen = cohort.event_counts > 0
    times, counts = cohort.unique_times[seen], cohort.event_counts[seen]
    exposure = curve.integral(times)
    each = 1 / exposure / (counts @ (1 / exposure))

    def variance(values: Array) -> float:
        gradient = -counts * each * values / exposure
        influence = curve.area_influence(times)(gradient[:, None])[:, 0]
        position = np.cumsum(seen) - 1
        influence[cohort.event] += (each * values)[position[cohort.time_index[cohort.event]]]
        return float(cohort.weight @ influence**2)

    return TreatedArm(times, counts, counts * each, variance)


def _by_likelihood(cohort: Cohort) -> TreatedArm:
    fit = fit_npmle(cohort)
    if fit.trouble:
        warn(fit.trouble, ConvergenceWarning)
    report(thin_risk_sets(cohort, estimate=fit))
    information, seen = Information(cohort, fit), fit.probabilities > 0
    # The NPMLE may put mass on a censored time, where those rows stand for it.
    counts = np.where(cohort.event_counts > 0, cohort.event_counts, cohort.censored_counts)

    def variance(values: Array) -> float:
        # Mass beyond the last time may have a place of its own, with the last time's value.
        gradient = np.pad(values, (0, len(information.support) - len(values)), "edge")
        return float(np.dot(*information.with_rate(gradient, information.solve(gradient))))

    times = cohort.unique_times[seen]
    return TreatedArm(times, counts[seen], fit.probabilities[seen], variance, fit.beyond)


def _by_product_limit(cohort: Cohort) -> TreatedArm:
    counts, surviving = cohort.event_counts.copy(), survivors(cohort)
    beyond = product_limit(counts, surviving)[1]
    # Mass beyond the last time is placed on it, as if those censored there were events.
    counts[-1], surviving[-1] = counts[-1] + surviving[-1], 0
    masses = product_limit(counts, surviving)[0]
    seen = masses > 0
    masses, variances = masses[seen], drop_variances(counts, surviving)[seen]

    def variance(values: Array) -> float:
        gradient = tail_sums(masses * values) - values * tail_sums(masses)
        return float(variances @ gradient**2)

    return TreatedArm(cohort.unique_times[seen], counts[seen], masses, variance, beyond)
