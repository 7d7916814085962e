"""The log partial likelihood, as a function of the coefficients or of each row's risk score."""

from typing import Any

import numpy as np

from sklbias._typing import Array
from sklbias.numerics._design import gram
from sklbias.numerics._newton import Maximum, maximise
from sklbias.solvers._cox.risk_sets import Means, RiskSets
from sklbias.solvers._cox.rows import CoxRows

# A change in the log risks that leaves the information as good as it was.
_SMALL_STEP = 0.005
_SAMPLED_EVENTS = 20_000


class PartialLikelihood:
    """For each unit of event weight. ``matrix`` and ``offset`` are those of ``rows.rows``."""

    def __init__(self, rows: CoxRows, matrix: Any, offset: Array | float = 0.0) -> None:
        self.rows, self.matrix, self.offset = rows, matrix, offset
        self.total = float(rows.event_weight.sum())

    def scores(self, point: Array) -> Array:
        return self.matrix @ point

    def risk_sets(self, point: Array) -> RiskSets:
        return RiskSets(self.rows, self.scores(point) + self.offset, trial=True)

    def gradient(self, sets: RiskSets) -> Array:
        return (self.rows.event_weight - sets.expected) @ self.matrix / self.total

    def information(self, sets: RiskSets) -> Array:
        return information(sets, self.matrix, sets.means(self.matrix)) / self.total

    def __call__(self, point: Array) -> tuple[float, Array, Array]:
        sets = self.risk_sets(point)
        return sets.log_likelihood() / self.total, self.gradient(sets), self.information(sets)

    def maximise(self, start: Array, *, tol: float, max_iter: int) -> Maximum:
        """Newton's method, which keeps an information matrix for as long as it serves.

        With very many events, the start and the first matrix come from a sample of the rows.
        """
        kept: Any = None
        scores: Any = np.inf
        last_size = np.inf
        if (rough := self._of_sample(start)) is not None:
            start, kept = rough.point, rough.information

        def derivatives(point: Array) -> tuple[float, Array, Array]:
            nonlocal kept, scores, last_size
            sets = self.risk_sets(point)
            gradient = self.gradient(sets)
            size = float(np.linalg.norm(gradient))
            serves = rough is not None and size < 0.1 * last_size
            if kept is None or not (serves or np.abs(sets.scores - scores).max() < _SMALL_STEP):
                kept, scores = self.information(sets), sets.scores
            last_size = size
            return sets.log_likelihood() / self.total, gradient, kept

        return maximise(derivatives, start, tol=tol, max_iter=max_iter)

    def maximize(self, start: Array, *, tol: float, max_iter: int) -> Maximum:
        return self.maximise(start, tol=tol, max_iter=max_iter)

    def _of_sample(self, start: Array) -> Maximum | None:
        step = int(np.count_nonzero(self.rows.event)) // _SAMPLED_EVENTS
        if step < 4 or not self.rows.event[::step].any() or not isinstance(self.matrix, np.ndarray):
            return None
        offset = np.broadcast_to(self.offset, len(self.matrix))[::step]
        matrix = np.asfortranarray(self.matrix[::step])
        sample = PartialLikelihood(self.rows.thinned(step), matrix, offset)
        search = maximise(sample, start, tol=1e-3, max_iter=10)
        # A rare level may be missing from the sample, or separated in it.
        is_sound = search.converged and np.linalg.eigvalsh(search.information).min(initial=1) > 1e-2
        return search if is_sound else None


def information(sets: RiskSets, matrix: Any, means: Means) -> Array:
    """The covariance of ``matrix`` over the risk set, summed over the events."""
    totals = sets.rows.event_totals
    within_ties = totals[sets.rows.ties.times] * (sets.g_squared - sets.g**2)
    between = gram(sets.averaged(means), totals) + gram(means.shift, within_ties)
    return gram(matrix, sets.expected) - between
