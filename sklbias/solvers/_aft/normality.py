"""The score test of normal errors against skewness and kurtosis, for censored rows too.

The alternatives multiply the density of ``z`` by ``exp(c * H_k(z))``, for Hermite polynomials of
degrees 3 and 4; degrees 1 and 2 are the location and the scale. With nothing censored this is
Jarque and Bera's (1987) test. All rests on ``E(H_k(Z) | Z > z) = H_{k-1}(z) * hazard(z)``.
"""

from typing import Any

import numpy as np
from numpy.polynomial.hermite_e import hermevander
from scipy.special import chdtrc

from sklbias._typing import Array
from sklbias.distributions._error_laws import Normal
from sklbias.solvers._aft.pilot import Pilot
from sklbias.solvers._aft.residual_grid import ResidualGrid, sums_above, sums_below
from sklbias.solvers._spline.location_scale import fit_location_scale

# The integrals are tabled up to this many standard deviations, smoothed by this many.
_REACH, _BANDWIDTH = 12, 0.03
# Between the 30% that the paper calls moderate and the 50% that it calls heavy.
_HEAVY_CENSORING = 0.4 + 1e-9
_LEVEL = 0.05


def normality_pvalue(pilot: Pilot) -> float:
    """For a cohort followed from onset, or a length-biased one with entries if any is censored."""
    if pilot.exact:
        return 1.0
    cohort, matrix, guess = pilot.cohort, pilot.design.matrix, (pilot.slopes, pilot.intercept)
    fit = fit_location_scale(Normal(), cohort, matrix, [(*guess, pilot.spread)], 1e-8, 50)
    if not fit.search.converged:
        return 0.0
    errors: Any = fit.curves.distributions(matrix @ fit.coef[0])
    z = (np.log(cohort.time) - errors.location) / errors.scale
    # Length bias moves the mean of z up by this, and the mean of H_k to its power k.
    tilt = errors.scale if cohort.sampling.uniform_entry else 0.0
    event, weight = cohort.event, cohort.weight
    scores = weight[event] @ hermevander(z[event], 4)[:, 1:] + weight[~event] @ _beyond(z[~event])
    skewness, kurtosis = (scores - weight.sum() * tilt ** np.arange(1, 5))[2:]
    if event.all():
        statistic = (skewness**2 / 6 + (kurtosis - 4 * tilt * skewness) ** 2 / 24) / weight.sum()
    else:
        with np.errstate(divide="ignore"):
            entry = (
                None
                if cohort.entry is None
                else z + np.log(cohort.entry / cohort.time) / errors.scale
            )
        variance = np.linalg.pinv(_information(pilot, z, entry, tilt), hermitian=True)[2:4, 2:4]
        statistic = [skewness, kurtosis] @ variance @ [skewness, kurtosis]
    return float(chdtrc(2, max(statistic, 0)))


def _beyond(z: Array) -> Array:
    """``E(H_k(Z) | Z > z)``, a column for each degree from 1 to 4."""
    return hermevander(z, 3) * -Normal().log_survival(z)[1][:, None]


def _information(pilot: Pilot, z: Array, entry: Array | None, tilt: float) -> Array:
    """About the four degrees and then the coefficients.

    Follow-up gives the integral of the scores' products against the hazard, over each row's time at
    risk. A length-biased entry adds the covariance of its own scores, which is the same for all.
    """
    weight, matrix = pilot.cohort.weight, pilot.design.matrix
    grid = ResidualGrid(np.array([-_REACH, _REACH + tilt]), _BANDWIDTH)
    points, zeros = grid.points, np.zeros(len(z))
    beyond = _beyond(points)
    jumps = hermevander(points, 4)[:, 1:] - beyond
    rates = jumps.T * beyond[:, 0] * grid.step
    exits = grid.place(z, zeros)
    counts, with_location = exits.counts(weight), exits.read(sums_below(rates * jumps[:, 0]))
    of_entry = np.zeros((4, 4))
    if entry is not None:
        entries = grid.place(entry, zeros)
        counts -= entries.counts(weight)
        with_location -= entries.read(sums_below(rates * jumps[:, 0]))
        density = Normal().log_survival(points)[0] + tilt * points
        of_entry = np.cov(beyond.T, aweights=np.exp(density - density.max()), ddof=0)
    with_location = (with_location + of_entry[:, :1]) * weight
    degrees = (rates * sums_above(counts)) @ jumps + weight.sum() * of_entry
    cross = with_location @ matrix
    return np.block([[degrees, cross], [cross.T, (matrix.T * with_location[0]) @ matrix]])


def choose_method(pilot: Pilot) -> str:
    """Ning, Qin and Shen's (2014, section 4) advice, which turns on normality and on censoring."""
    cohort = pilot.cohort
    if cohort.sampling.delays_risk:
        return "rank"
    if cohort.sampling.has_entry and cohort.entry is None and not cohort.event.all():
        return "buckley-james"  # the others need entry times
    censored = np.average(~cohort.event, weights=cohort.weight)
    heavy = cohort.sampling.has_entry and censored > _HEAVY_CENSORING
    if normality_pvalue(pilot) > _LEVEL:
        return "least-squares" if heavy else "buckley-james"
    return "weighted-rank" if heavy else "rank"
