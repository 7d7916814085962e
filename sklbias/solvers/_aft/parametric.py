"""Maximum likelihood for ``log T = intercept + x @ coef + scale * Z``, with ``Z`` of a known law.

A row contributes ``log f(Y)`` if it is an event and ``log S(Y)`` if not, less ``log E(T)`` under
length bias or ``log S(A)`` under left truncation. The unknowns are ``(intercept, coef, 1) / scale``
in the units of the pilot fit, in which ``Z`` is linear (Olsen 1978).
"""

from dataclasses import dataclass

import numpy as np

from sklbias._typing import Array
from sklbias.distributions._error_laws import ErrorLaw
from sklbias.numerics._newton import Maximum, maximize
from sklbias.solvers._aft.pilot import Pilot

# The scale reported for an exact fit, whose likelihood grows without end as the scale shrinks.
_LEAST_SCALE = 1e-6


@dataclass(frozen=True)
class ParametricFit:
    """The estimates in the user's units; ``location`` is that of a row at the design's centre.

    ``covariance`` is that of ``(location, *coef, scale)``.
    """

    location: float
    coef: Array
    scale: float
    log_likelihood: float
    covariance: Array
    search: Maximum


class Likelihood:
    """The mean log-likelihood, up to ``constant``, with its gradient and information."""

    def __init__(self, pilot: Pilot, law: ErrorLaw) -> None:
        cohort, event = pilot.cohort, pilot.cohort.event
        share = cohort.weight / cohort.weight.sum()
        rows = np.vstack([-np.ones(len(cohort)), -pilot.design.matrix.T, pilot.residual])
        self._terms = [
            (law.log_density, rows.compress(event, axis=1), share[event]),
            (law.log_survival, rows.compress(~event, axis=1), share[~event]),
        ]
        self._law, self._spread, self._events = law, pilot.spread, share @ event
        self._length_biased = cohort.sampling.favours_long
        self.constant = -(share * event) @ np.log(cohort.time * pilot.spread)
        if self._length_biased:
            self.constant -= share @ pilot.fitted
        elif cohort.entry is not None:
            late = cohort.entry > 0
            rows[-1] = pilot.standardize(cohort.entry)
            self._terms.append((law.log_survival, rows.compress(late, axis=1), -share[late]))

    def __call__(self, point: Array) -> tuple[float, Array, Array]:
        precision = point[-1]
        value = self._events * np.log(precision)
        gradient, information = np.zeros(len(point)), np.zeros((len(point), len(point)))
        gradient[-1], information[-1, -1] = self._events / precision, self._events / precision**2
        for function, rows, share in self._terms:
            heights, slopes, curvatures = function(point @ rows)
            value += share @ heights
            gradient += rows @ (share * slopes)
            information -= (rows * (share * curvatures)) @ rows.T
        if self._length_biased:
            # The covariates are centred, so the mean of log E(T) involves the intercept alone.
            scale = self._spread / precision
            log_mean, slope, curvature = self._law.log_mean(scale)
            rate = scale / precision
            value -= point[0] * scale + log_mean
            gradient[[0, -1]] += -scale, (point[0] + slope) * rate
            information[[0, -1], [-1, 0]] -= rate
            information[-1, -1] += 2 * (point[0] + slope) * rate / precision + curvature * rate**2
        return value, gradient, information


def fit_parametric(
    pilot: Pilot,
    law: ErrorLaw,
    start: tuple[float, Array, float] | None = None,
    *,
    tol: float,
    max_iter: int,
) -> ParametricFit:
    """Maximise the likelihood, from ``start = (location, coef, scale)`` if there is one."""
    if start is None:
        # A wide first guess keeps an outlier's exp(z) from swamping the other rows.
        first = np.r_[np.zeros(1 + pilot.design.rank), 4 / max(pilot.residual.max(), 4)]
    else:
        location, coef, scale = start
        first = np.r_[location - pilot.intercept, pilot.spread * pilot.point(coef), pilot.spread]
        first /= scale
    likelihood = Likelihood(pilot, law)
    if pilot.exact:
        first = np.r_[np.zeros(1 + pilot.design.rank), 1 / _LEAST_SCALE]
        value, _, information = likelihood(first)
        search = Maximum(first, value, information, 1, converged=False, unbounded=True)
    else:
        search = maximize(likelihood, first, tol=tol, max_iter=max_iter)

    point, total = search.point, pilot.cohort.weight.sum()
    scale = pilot.spread / point[-1]
    jacobian = np.zeros((len(pilot.design.basis) + 2, len(point)))
    jacobian[0, 0], jacobian[1:-1, 1:-1] = scale, scale * pilot.design.basis
    jacobian[:, -1] = -np.r_[jacobian[:-1, :-1] @ point[:-1], scale] / point[-1]
    return ParametricFit(
        float(pilot.intercept + scale * point[0]),
        pilot.coef(point[1:-1] / point[-1]),
        float(scale),
        float(total * (search.value + likelihood.constant)),
        jacobian @ np.linalg.pinv(total * search.information, hermitian=True) @ jacobian.T,
        search,
    )
