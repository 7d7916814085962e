"""A population's distribution as inverse-weighted events, and the variance of its averages.

Under length bias an event at ``t`` has weight ``1 / W(t)`` (Li, Wu and Zhou, equation 3), and the
variance allows for the estimate of ``W`` (their ``Gamma``, Theorem 3.2). Otherwise the weights are
Kaplan-Meier's, and the variance is Greenwood's.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from sklbias._typing import Array
from sklbias.cohort._cohort import Cohort
from sklbias.inference._empirical._constrained_product_limit import drop_variances
from sklbias.numerics._sums import tail_sums
from sklbias.solvers._censoring.curve import area_influence, fit_censoring
from sklbias.solvers._npmle.product_limit import product_limit, survivors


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
    return _by_exposure(cohort) if cohort.sampling.uniform_entry else _by_product_limit(cohort)


def _by_exposure(cohort: Cohort) -> TreatedArm:
    curve = fit_censoring(cohort, "A censored, length-biased treated arm")
    seen = cohort.event_counts > 0
    times, counts = cohort.unique_times[seen], cohort.event_counts[seen]
    exposure = curve.integral(times)
    each = 1 / exposure / (counts @ (1 / exposure))

    def variance(values: Array) -> float:
        slopes = -counts * each * values / exposure
        influence = area_influence(cohort, curve, times, slopes[:, None])[:, 0]
        position = np.cumsum(seen) - 1
        influence[cohort.event] += (each * values)[position[cohort.time_index[cohort.event]]]
        return float(cohort.weight @ influence**2)

    return TreatedArm(times, counts, counts * each, variance)


def _by_product_limit(cohort: Cohort) -> TreatedArm:
    counts, surviving = cohort.event_counts.copy(), survivors(cohort)
    beyond = product_limit(counts, surviving)[1]
    # Mass beyond the last time is placed on it, as if those censored there were events.
    counts[-1], surviving[-1] = counts[-1] + surviving[-1], 0
    masses = product_limit(counts, surviving)[0]
    seen = masses > 0
    masses, variances = masses[seen], drop_variances(counts, surviving)[seen]

    def variance(values: Array) -> float:
        slopes = tail_sums(masses * values) - values * tail_sums(masses)
        return float(variances @ slopes**2)

    return TreatedArm(cohort.unique_times[seen], counts[seen], masses, variance, beyond)
