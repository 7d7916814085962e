"""The log partial likelihood, as a function of the coefficients or of each row's risk score."""

from typing import Any

import numpy as np

from sklbias._typing import Array
from sklbias.numerics._design import gram
from sklbias.numerics._newton import Maximum, maximize
from sklbias.solvers._cox.risk_sets import Means, RiskSets
from sklbias.solvers._cox.rows import CoxRows

_SMALL_STEP = 0.005


class PartialLikelihood:
    """For each unit of event weight. ``matrix`` and ``offset`` are those of ``rows.rows``."""

    def __init__(self, rows: CoxRows, matrix: Any, offset: Array | float = 0.0) -> None:
        self.rows, self.matrix, self.offset = rows, matrix, offset
        self.total = float(rows.event_weight.sum())

    def scores(self, point: Array) -> Array:
        return self.matrix @ point

    def risk_sets(self, point: Array) -> RiskSets:
        return RiskSets(self.rows, self.scores(point) + self.offset)

    def gradient(self, sets: RiskSets) -> Array:
        return (self.rows.event_weight - sets.expected) @ self.matrix / self.total

    def information(self, sets: RiskSets) -> Array:
        return information(sets, self.matrix, sets.means(self.matrix)) / self.total

    def __call__(self, point: Array) -> tuple[float, Array, Array]:
        sets = self.risk_sets(point)
        return sets.log_likelihood() / self.total, self.gradient(sets), self.information(sets)

    def maximize(self, start: Array, *, tol: float, max_iter: int) -> Maximum:
        """Newton's method, with the information kept over a step too small to change it."""
        scores: Array | float = np.inf
        kept = np.zeros(0)

        def derivatives(point: Array) -> tuple[float, Array, Array]:
            nonlocal scores, kept
            sets = self.risk_sets(point)
            if not np.abs(sets.scores - scores).max() < _SMALL_STEP:
                scores, kept = sets.scores, self.information(sets)
            return sets.log_likelihood() / self.total, self.gradient(sets), kept

        return maximize(derivatives, start, tol=tol, max_iter=max_iter)


def information(sets: RiskSets, matrix: Any, means: Means) -> Array:
    """The covariance of ``matrix`` over the risk set, summed over the events."""
    totals = sets.rows.event_totals
    within_ties = totals[sets.rows.ties.times] * (sets.g_squared - sets.g**2)
    between = gram(sets.averaged(means), totals) + gram(means.shift, within_ties)
    return gram(matrix, sets.expected) - between


def score_derivatives(rows: CoxRows, scores: Array) -> tuple[float, Array, Array]:
    """Minus the log-likelihood, with its first and second derivatives in each row's own score.

    All are totals, in the cohort's order. The loss is not finite at scores that are not.
    """
    with np.errstate(all="ignore"):
        sets = RiskSets(rows, scores[rows.rows])
        gradient = rows.in_cohort(sets.expected - rows.event_weight)
        return -sets.log_likelihood(), gradient, rows.in_cohort(sets.curvature())
