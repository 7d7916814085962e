"""A few directions that stand for all changes of the baselines, to linearise a fit.

A curve's influence function is the score in one direction of the log masses, which is smooth but
for a jump at the curve's time. Functions that are linear between such times, and between some
quantiles, hold it closely. The exact directions of the coefficients and of ``h`` are added to them.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy import sparse

from sklbias._typing import Array
from sklbias.numerics._ties import count_up_to
from sklbias.solvers._density_ratio.problem import Problem
from sklbias.solvers._density_ratio.support import Support
from sklbias.solvers._density_ratio.variance import FullVariance

# Closer together at the ends, where few are at risk.
_LEVELS = np.array([0.002, 0.01, 0.03, 0.08, 0.2, 0.35, 0.5, 0.65, 0.8, 0.92, 0.98])
_MOST_NUMBERS = 2**27
_MOST_DIRECTIONS = 2000


@dataclass(frozen=True)
class Sieve:
    """The log masses, ``beta`` and parameters of ``h`` move by ``directions @ step``."""

    directions: sparse.csc_array
    influence: Array
    covariance: Array


def make_sieve(problem: Problem, variance: FullVariance, times: Array) -> Sieve | None:
    """Linearise the fit, for curves at ``times``; None if that would take too much memory."""
    point, n_masses = variance.point, len(problem.times)
    pieces = sparse.block_diag(
        [_pieces(each, point.masses[each.points], times) for each in problem.strata], format="csc"
    )
    size, n_parameters = len(point.gradient), len(point.gradient) - n_masses
    count = pieces.shape[1] + n_parameters
    if count > _MOST_DIRECTIONS or count * len(problem.cohort) > _MOST_NUMBERS:
        return None
    pieces.resize(size, pieces.shape[1])
    # The point's masses are 0 or 1, so a change in them is a change in their log.
    responses = np.reshape([variance.response(k) for k in range(n_parameters)], (-1, size)).T
    responses[:n_masses] *= point.masses[:, None]
    responses /= np.abs(responses[n_masses:]).max(axis=0, initial=0)
    directions = sparse.csc_array(sparse.hstack([responses, pieces]))

    information, scores = np.empty((count, count)), np.empty((count, len(problem.cohort)))
    transposed = directions.T
    for k, (first, last) in enumerate(pairwise(directions.indptr)):
        direction = np.zeros(size)
        direction[directions.indices[first:last]] = directions.data[first:last]
        information[k] = transposed @ point.information_times(direction)
        scores[k] = point.row_scores(direction)
    covariance = _pseudo_inverse(information) / problem.cohort.weight.sum()
    return Sieve(directions, scores.T @ covariance, covariance)


def _pieces(stratum: Support, masses: Array, times: Array) -> sparse.csc_array:
    """A level and a trend for each stretch of a stratum's positive masses."""
    kept = np.flatnonzero(masses > 0)
    own = stratum.times[kept]
    reachable = own[:-1] if stratum.open_ended else own
    cuts = np.r_[count_up_to(reachable, times), np.round(_LEVELS * len(kept))]
    cuts = np.union1d(cuts, np.searchsorted(kept, stratum.runs)).astype(np.intp)
    piece = np.repeat(np.arange(len(cuts) - 1), np.diff(cuts))
    low, high = own[cuts[:-1]][piece], own[cuts[1:] - 1][piece]
    trend = (2 * own - low - high) / np.where(high > low, high - low, np.inf)
    places = np.tile(kept, 2), np.r_[2 * piece, 2 * piece + 1]
    matrix = sparse.csc_array((np.r_[np.ones(len(kept)), trend], places))
    return matrix[:, np.flatnonzero(abs(matrix).sum(axis=0))]


def _pseudo_inverse(information: Array) -> Array:
    """Leave out what changes no curve, such as the scale of the masses."""
    diagonal = np.diag(information)
    scale = np.sqrt(np.where(diagonal > 1e-13 * diagonal.max(), diagonal, np.inf))
    curvature, axes = np.linalg.eigh((information + information.T) / 2 / scale / scale[:, None])
    kept = curvature > 1e-7
    axes = axes[:, kept] / scale[:, None]
    return axes / curvature[kept] @ axes.T
