"""A first baseline for the full likelihood."""

import numpy as np

from sklbias._typing import Array
from sklbias.solvers._density_ratio.lengths import Lengths
from sklbias.solvers._density_ratio.likelihood import Likelihood
from sklbias.solvers._density_ratio.support import Stratum
from sklbias.solvers._npmle.vardi import solve_vardi

# A fall in the log mass that no tilt makes up for.
_VANISHED = 2000.0


def first_masses(likelihood: Likelihood, lengths: Lengths, slopes: Array) -> Array:
    """The log masses of each stratum's NPMLE."""
    problem, parts = likelihood.problem, []
    for stratum in problem.strata:
        if problem.cohort.sampling.favours_long:
            parts.append(_vardi(likelihood, stratum, lengths.values[stratum.points]))
        else:
            parts.append(_product_limit(stratum.hazards))
    return np.concatenate(parts)


def _vardi(likelihood: Likelihood, stratum: Stratum, lengths: Array) -> Array:
    events, censored = likelihood.events[stratum.points], likelihood.censored[stratum.points]
    masses, share = events + censored, stratum.incident_share
    for _ in range(3 if share else 1):
        cost = share + (1 - share) * lengths / (np.average(lengths, weights=masses) or 1)
        masses = solve_vardi(events, censored, cost, tol=1e-3, max_iter=30).masses
    return np.log(masses, out=np.full_like(masses, -np.inf), where=masses > 0)


def _product_limit(hazards: Array) -> Array:
    # Where a risk set empties the later masses tend to 0, yet their ratios still inform the slopes.
    emptied = hazards[:-1] == 1
    passing = np.where(emptied, -_VANISHED, np.log1p(-np.where(emptied, 0, hazards[:-1])))
    return np.log(hazards) + np.r_[0, np.cumsum(passing)]
