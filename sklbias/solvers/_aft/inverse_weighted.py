"""Least squares on the events, each weighted by the inverse of its chance of being observed:

    sum over events i of  (1, x_i) * (log(Y_i) - intercept - x_i @ coef) / chance(Y_i)  =  0.

The chance is ``W(Y)`` under length bias (Shen, Ning and Qin 2009), and ``P(C >= Y)`` in a cohort
followed from onset (Stute 1993).
"""

from dataclasses import replace

import numpy as np

from sklbias._typing import Array
from sklbias.cohort._cohort import Cohort
from sklbias.numerics._sums import sums_by
from sklbias.numerics._ties import count_up_to
from sklbias.solvers._aft.pilot import Pilot, leverage, weighted_least_squares
from sklbias.solvers._censoring.curve import censoring_by_group, exposure, through_exposure


def inverse_chances(cohort: Cohort, who: str, instead: str = "") -> Array:
    """The weight of each event, and 0 for the censored rows."""
    if cohort.sampling.uniform_entry:
        chance = exposure(cohort, who, instead)
    else:
        chance = np.empty(len(cohort))
        for rows, curve in censoring_by_group(_from_onset(cohort), who):
            chance[rows] = 1 - curve.cdf(cohort.time[rows])
    return np.divide(1, chance, out=np.zeros_like(chance), where=cohort.event)


def solve_inverse_weighted(pilot: Pilot, inverse: Array) -> Array:
    """Return the solution, as a point of ``pilot``."""
    weight = pilot.cohort.weight * inverse
    return weighted_least_squares(pilot.design.matrix, pilot.residual, weight)[1]


def inverse_weighted_influence(pilot: Pilot, inverse: Array, point: Array) -> Array:
    """The effect of each subject on the coefficients, directly and through the weights.

    Residuals are those left when the subject is left out, without which a few heavy weights make
    the standard errors too small (MacKinnon and White 1985).
    """
    cohort, matrix = pilot.cohort, pilot.design.matrix
    inverse_share = inverse / (cohort.weight @ inverse)
    share = cohort.weight * inverse_share
    centered, residual = matrix - share @ matrix, pilot.residual - matrix @ point
    response = centered @ np.linalg.pinv((centered.T * share) @ centered, hermitian=True)
    own = response * (inverse_share * (residual - share @ residual))[:, None]
    influence = own / (1 - leverage(matrix, cohort.weight, inverse))[:, None]
    influence += _through_chances(cohort, inverse, -own * cohort.weight[:, None])
    return pilot.spread * influence @ pilot.design.basis.T


def _through_chances(cohort: Cohort, inverse: Array, factors: Array) -> Array:
    """The effect of each subject on the sum over the events of ``factors * log(chance)``."""
    if cohort.sampling.uniform_entry:
        return through_exposure(cohort, np.arange(len(cohort)))(factors * inverse[:, None])
    influence = np.empty_like(factors)
    for rows, curve in censoring_by_group(_from_onset(cohort), "The weights"):
        knot = count_up_to(curve.knots, cohort.time[rows]) - 1
        totals = sums_by(knot, factors[rows], len(curve.knots))
        influence[rows] = curve.influence(totals, np.zeros_like(totals))
    return influence


def _from_onset(cohort: Cohort) -> Cohort:
    """Enter at 0, with censoring just after any events at the same time."""
    time = np.where(cohort.event, cohort.time, cohort.time * (1 + 1e-10))
    return replace(cohort, time=time, entry=np.zeros(len(cohort)))
