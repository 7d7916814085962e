"""Ning, Qin and Shen's (2014, section 4) advice on which estimating equation to use."""

import numpy as np

from sklbias._typing import Array
from sklbias.distributions._error_laws import Normal
from sklbias.solvers._aft.likelihood import Likelihood
from sklbias.solvers._aft.parametric import fit_parametric
from sklbias.solvers._aft.pilot import Pilot

# Between the 30% that the paper calls moderate and the 50% that it calls heavy.
_HEAVY_CENSORING = 0.4 + 1e-9
_CRITICAL_VALUE = -2 * np.log(0.05)  # of chi-squared on 2 degrees of freedom


def choose_method(pilot: Pilot) -> str:
    """Least squares if the errors look normal, else ranks; inverse weights if many are censored."""
    cohort = pilot.cohort
    if cohort.sampling.delays_risk:
        return "rank"
    if not cohort.sampling.has_entry:
        return "buckley-james" if _looks_normal(pilot) else "rank"
    if cohort.entry is None and not cohort.event.all():
        return "buckley-james"  # the others need entry times
    heavy = np.average(~cohort.event, weights=cohort.weight) > _HEAVY_CENSORING
    if _looks_normal(pilot):
        return "least-squares" if heavy else "buckley-james"
    return "weighted-rank" if heavy else "rank"


def _looks_normal(pilot: Pilot) -> bool:
    """Jarque and Bera's (1987) test of the lognormal fit, with censored rows imputed."""
    if pilot.exact:
        return True
    cohort = pilot.cohort
    fit = fit_parametric(Likelihood(pilot, Normal()), tol=1e-8, max_iter=50)
    if not fit.search.converged:
        return False
    point = fit.search.point
    z = point[-1] * pilot.residual - point[0] - pilot.design.matrix @ point[1:-1]
    hazard = -Normal().log_survival(z)[1]
    tilt = fit.estimates.scale if cohort.sampling.uniform_entry else 0.0

    def score(degree: int) -> float:
        # For Hermite polynomials, E(H_k(Z) | Z > z) = H_{k-1}(z) * hazard(z).
        moments = np.where(cohort.event, _hermite(degree, z), _hermite(degree - 1, z) * hazard)
        return float(cohort.weight @ (moments - tilt**degree))

    skewness = score(3)
    kurtosis = score(4) - 4 * tilt * skewness  # about the mean of the sampled errors
    events = cohort.weight @ cohort.event
    return bool((skewness**2 / 6 + kurtosis**2 / 24) / events < _CRITICAL_VALUE)


def _hermite(degree: int, z: Array) -> Array:
    return np.polynomial.hermite_e.hermeval(z, np.eye(degree + 1)[degree])
