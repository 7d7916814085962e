"""A first baseline for the full likelihood."""

import numpy as np

from sklbias._typing import Array
from sklbias.solvers._density_ratio.likelihood import FullLikelihood, Lengths
from sklbias.solvers._density_ratio.problem import Support
from sklbias.solvers._npmle.vardi import solve_vardi

# A fall in the log mass that no tilt makes up for.
_VANISHED = 2000.0
_FEWEST_TO_CORRECT = 1000
_GRID, _SWEEPS = 128, 30


def first_masses(likelihood: FullLikelihood, lengths: Lengths, beta: Array) -> Array:
    """The log masses of each stratum's NPMLE, corrected for ``beta`` if that is worth while."""
    problem, parts = likelihood.problem, []
    for stratum in problem.strata:
        own = lengths.values[stratum.points]
        if problem.cohort.sampling.favours_long:
            log_masses = _vardi(likelihood, stratum, own)
        else:
            log_masses = _product_limit(stratum.hazards)
        if len(stratum.cohort) >= _FEWEST_TO_CORRECT and problem.links.rank == 1 and beta.any():
            effects = problem.design.matrix[stratum.rows] @ beta
            log_masses += _correction(
                stratum, effects, problem.link[stratum.points, 0], log_masses, own
            )
        parts.append(log_masses)
    return np.concatenate(parts)


def _correction(
    stratum: Support, effects: Array, link: Array, log_masses: Array, lengths: Array
) -> Array | float:
    """What to add so that the tilted rows together have the times that the NPMLE has alone.

    That is iterative proportional fitting, on a coarse table of effects by links.
    """
    if stratum.cohort.sampling.delays_risk or stratum.incident_share:
        return 0.0
    effects, rows = _coarsen(effects, stratum.cohort.weight)
    grid, columns = _coarsen(link, lengths * np.exp(log_masses - log_masses.max()))
    kernel, baseline = np.exp(np.outer(effects, grid)), columns
    for _ in range(_SWEEPS):
        cost = rows / (kernel @ baseline) @ kernel
        baseline = columns / cost
    correction = -np.interp(link, grid, np.log(cost))
    return correction if np.isfinite(correction).all() else 0.0


def _coarsen(values: Array, weight: Array) -> tuple[Array, Array]:
    """An even grid, and the share of the weight at each point; a value is split between two."""
    low, high = values.min(), values.max()
    position = (values - low) * ((_GRID - 1) * (1 - 1e-12) / ((high - low) or 1))
    below = position.astype(np.intp)
    upper = weight * (position - below)
    shares = np.bincount(below, weight - upper, _GRID) + np.bincount(below + 1, upper, _GRID)
    return np.linspace(low, high, _GRID), shares / shares.sum()


def _vardi(likelihood: FullLikelihood, stratum: Support, lengths: Array) -> Array:
    events, censored = likelihood.events[stratum.points], likelihood.censored(stratum)
    masses, share = events + censored, stratum.incident_share
    for _ in range(3 if share else 1):
        cost = share + (1 - share) * lengths / (np.average(lengths, weights=masses) or 1)
        masses = solve_vardi(events, censored, cost, tol=1e-3, max_iter=30).masses
    return np.log(masses, out=np.full_like(masses, -np.inf), where=masses > 0)


def _product_limit(hazards: Array) -> Array:
    # Where a risk set empties the later masses tend to 0, yet their ratios still inform ``beta``.
    emptied = hazards[:-1] == 1
    passing = np.where(emptied, -_VANISHED, np.log1p(-np.where(emptied, 0, hazards[:-1])))
    return np.log(hazards) + np.r_[0, np.cumsum(passing)]
