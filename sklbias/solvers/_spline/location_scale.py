"""Lognormal and Weibull times: ``log T = location + score + scale * Z``, for a known law."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from sklbias._typing import Array
from sklbias.cohort._cohort import Cohort
from sklbias.distributions._error_laws import Curve, ErrorLaw
from sklbias.distributions._parametric import ParametricDistributions
from sklbias.sampling._base import Sampling
from sklbias.sampling._onsets import OnsetRate
from sklbias.solvers._spline.baseline import Terms
from sklbias.solvers._spline.curves import Curves
from sklbias.solvers._spline.fit import Solution, maximise_fit, whole_cohort
from sklbias.solvers._spline.likelihood import Likelihood
from sklbias.solvers._spline.rows import Rows
from sklbias.solvers._spline.survival import LogTerm, SurvivalBaseline

# A cell ends wherever this much hazard has been met since the window of onsets opened.
_HAZARDS = np.exp(np.r_[-18, -14, -11, -8.5, -6.5, -5, -3.7, np.arange(-2.7, 4.6, 0.55)])
# The scale of an exact fit, whose likelihood grows without end as the scale shrinks.
LEAST_SCALE = 1e-6


@dataclass(frozen=True, eq=False)
class LocationScale(SurvivalBaseline):
    """``theta`` holds the location, less ``origin``, and the log of the scale.

    With no origin yet, it is the :class:`~.baseline.Family`.
    """

    law: ErrorLaw
    origin: float = 0.0
    knots_follow_score = True
    df = 1

    def place(self, rows: Rows, score: Array, df: Any) -> Self:
        return replace(self, origin=np.average(rows.log_time - score[0], weights=rows.weight))

    def restore(self, state: Array) -> Self:
        return replace(self, origin=float(state[0]))

    def state(self) -> Array:
        return np.array([self.origin])

    def start(self, rows: Rows, score: Array) -> Array:
        """A wide first guess keeps an outlier's ``exp(z)`` from swamping the other rows."""
        residual = rows.log_time - score[0] - self.origin
        spread = np.sqrt(np.average(residual**2, weights=rows.weight))
        return np.array([0, np.log(max(spread, residual.max() / 4, LEAST_SCALE))])

    def penalty(self, theta: Array) -> tuple[float, Array, Array]:
        is_sharp = theta[1] < np.log(LEAST_SCALE / 100)
        return np.inf if is_sharp else 0.0, np.zeros(2), np.zeros((2, 2))

    def distributions(self, theta: Array, score: Array) -> ParametricDistributions:
        location = self.origin + theta[0] + score[0].clip(-300, 300)
        return ParametricDistributions(self.law, location, float(np.exp(theta[1])))

    def errors(self, theta: Array, log_time: Array, score: Array) -> Array:
        """The value of ``Z`` at which each row reaches its time."""
        return (log_time - score[0] - (self.origin + theta[0])) * np.exp(-theta[1])

    def log_survival(self, theta: Array, log_time: Array, score: Array) -> LogTerm:
        z = self.errors(theta, log_time, score)
        return _chain(z, self.law.log_survival(z), np.exp(-theta[1]))

    def observe(self, theta: Array, rows: Rows, score: Array) -> LogTerm:
        z = self.errors(theta, rows.log_time, score)
        term = _chain(z, self.law.observe(z, rows.event), np.exp(-theta[1]))
        term.value[:] -= rows.event * (theta[1] + rows.log_time)
        term.gradient[2] -= rows.event
        return term

    def edges(self, theta: Array, score: Array, log_start: float) -> Array:
        before = self.law.cumulative_hazard(self.errors(theta, np.array(log_start), score))
        z = self.law.invert(before[:, None] + _HAZARDS)
        return self.origin + theta[0] + score.T + np.exp(theta[1]) * z

    def score_unit(self, theta: Array) -> float:
        return min(float(np.exp(theta[1])), 1.0)

    def terms(
        self, theta: Array, sampling: Sampling, rows: Rows, score: Array
    ) -> Iterator[tuple[Array | slice, Terms]]:
        """Under a steady rate ``log N`` is a constant plus the score, and needs no table."""
        if rows.prevalent is None or not sampling.is_steady:
            yield from super().terms(theta, sampling, rows, score)
            return
        chance = self.log_chances(theta, sampling.onsets, np.zeros((1, 1)))
        for run, terms in super().terms(theta, sampling, replace(rows, prevalent=None), score):
            prevalent = rows.prevalent[run]
            terms.value[:] -= prevalent * (chance.value + score[0, run])
            terms.gradient[:] -= prevalent * chance.gradient
            terms.hessian[:] -= chance.hessian(prevalent * rows.weight[run])
            yield run, terms

    def log_chances(self, theta: Array, onsets: OnsetRate, score: Array) -> LogTerm:
        """Under a steady rate that is the log of the mean, which has a closed form."""
        if not onsets.is_steady:
            return super().log_chances(theta, onsets, score)
        scale, size = np.exp(theta[1]), score.shape[1]
        value, first, second = self.law.log_mean(scale)
        return LogTerm(
            self.origin + theta[0] + value + score[0],
            np.outer([1, 1, scale * first], np.ones(size)),
            np.zeros((1, 3, size)),
            lambda weight: np.diag([0, weight.sum() * scale * (first + scale * second)]),
        )


def fit_location_scale(
    law: ErrorLaw,
    cohort: Cohort,
    white: Array,
    guesses: list[tuple[Array, float, float]],
    tol: float,
    max_iter: int,
) -> Solution:
    """Search from the first guess of coefficients, location and scale that has a likelihood."""
    strata = [whole_cohort(cohort, white, exact=True)]
    for coef, location, scale in guesses:
        curves = Curves([LocationScale(law, location)], [np.array([0, np.log(scale)])])
        fit = maximise_fit(Likelihood(strata, curves, cohort.sampling), coef, tol, max_iter)
        if np.isfinite(fit.search.value):
            break
    return fit


def _chain(z: Array, curve: Curve, precision: float) -> LogTerm:
    """From a function of ``z`` with its two derivatives."""
    value, first, second = curve
    in_location, both = -precision * first, first + z * second
    twice = precision**2 * second
    mixed = np.array([twice, twice, precision * both])

    def hessian(weight: Array) -> Array:
        crossed = precision * (both @ weight)
        return np.array([[twice @ weight, crossed], [crossed, (z * both) @ weight]])

    gradient = np.array([in_location, in_location, -z * first])
    return LogTerm(value.copy(), gradient, mixed[None], hessian)
