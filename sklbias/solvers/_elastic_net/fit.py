"""Minimising ``loss((X - center) @ coef) + l1 @ |coef| + l2 @ coef**2 / 2``.

Proximal Newton steps on a working set: the columns in use, and those that most violate the
optimality conditions. Small sets are solved outright. In large ones, proximal gradient steps
settle which coefficients are 0, and conjugate gradients move the others.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg, sparse

from sklbias._typing import Array
from sklbias.solvers._elastic_net.columns import Columns
from sklbias.solvers._elastic_net.loss import RowDerivatives, RowLoss, SecantHessian, Sharpness
from sklbias.solvers._elastic_net.steps import Quadratic

# The steps that the secant Hessian remembers; the columns that may enter at first; the most whose
# Hessian is factored. These bear on speed alone.
_MEMORY, _FIRST_COLUMNS, _MOST_FACTORED = 12, 30, 1000
# Profiling the baseline leaves errors of up to these sizes in the loss and in its gradient.
_NOISE, _GRADIENT_NOISE = 1e-11, 1e-7
# A column on its way to infinity has moved the scores further than this by the time it stops.
_LARGE_EFFECT = 3.0

History = list[tuple[Array, Array]]


@dataclass(frozen=True)
class NetFit:
    """Where the search ended. ``unbounded``: an unpenalised coefficient is best at infinity."""

    coef: Array
    n_iter: int
    converged: bool
    unbounded: bool = False


@dataclass(frozen=True)
class _Point:
    """``gradient`` lacks the l1 part; ``error`` is how far each column is from its optimum."""

    coef: Array
    score: Array
    terms: RowDerivatives
    value: float
    gradient: Array
    error: Array


@dataclass(frozen=True)
class Net:
    """The penalties of each column, on the mean loss over ``n_subjects``, and when to stop."""

    columns: Columns
    n_subjects: float
    l1: Array
    l2: Array
    tol: float
    max_iter: int
    sharpness: Sharpness | None = None

    def scores(self, coef: Array) -> Array:
        """Of shape (n,) for coefficients of shape (p,), and (n, k) for (k, p)."""
        if coef.ndim == 1:
            return self.columns.times(coef)
        return np.column_stack([self.columns.times(each) for each in coef])

    def fit(self, total: Callable[[Array], tuple[Any, ...]], start: Array) -> NetFit:
        """``total`` gives the fields of :class:`RowDerivatives` for the sum over the subjects.

        It is last called at the scores of the result, so that it is left with their baseline.
        """
        last = np.full((self.columns.X.shape[0], *start.shape[:-1]), np.nan)

        def mean(score: Array) -> RowDerivatives:
            nonlocal last
            last = score.reshape(last.shape, order="F")
            terms, size = RowDerivatives(*total(last)), self.n_subjects
            gradient, curvature = (np.ravel(each, "F") / size for each in terms[1:3])
            product = (hessian := terms.hessian) and (lambda columns: hessian(columns) / size)
            return RowDerivatives(terms.loss / size, gradient, curvature, product)

        columns = self.columns.stacked(len(np.atleast_2d(start)))
        found = self._on(columns).search(mean, start.ravel())
        coef = found.coef.reshape(start.shape) + 0.0
        if not np.array_equal(score := self.scores(coef), last):
            total(score)
        return replace(found, coef=coef)

    def _on(self, columns: Columns) -> "Net":
        """For copies of the columns or, if all have one penalty, for fewer combinations of them."""
        l1, l2 = (np.resize(each, len(columns.center)) for each in (self.l1, self.l2))
        return replace(self, columns=columns, l1=l1, l2=l2)

    def search(self, loss: RowLoss, start: Array) -> NetFit:
        """Stop when the optimality conditions hold to ``tol``, for columns of unit variance."""
        X = self.columns.X
        is_ridge = not self.l1.any() and np.all(self.l2 == self.l2[:1])
        if is_ridge and not sparse.issparse(X) and len(X) < min(X.shape[1], _MOST_FACTORED):
            return self._search_row_space(loss, start)
        start = start * (self.columns.spread > 0)
        point = self._evaluate(loss, start) or self._evaluate(loss, np.zeros_like(start))
        if point is None:
            raise ValueError("The likelihood is not finite even with every coefficient at 0.")
        history: History = []
        errors = []
        for _ in range(self.max_iter):
            errors.append(point.error.max(initial=0))
            stalled = len(errors) > 3 and min(errors[-3:]) > 0.7 * min(errors[:-3])
            if converged := errors[-1] <= max(self.tol, 1e-13, _GRADIENT_NOISE * stalled):
                break
            if self.sharpness:
                self.sharpness.check(int(np.count_nonzero(point.coef)), point.terms)
            moved = self._step(loss, point, history) or (
                self._step(loss, point, []) if history else None
            )
            if moved is None:
                converged = errors[-1] <= _GRADIENT_NOISE
                break
            if moved.terms.hessian is None:
                change = moved.score - point.score, moved.terms.gradient - point.terms.gradient
                history = [*history[1 - _MEMORY :], change]
            point = moved
        unbounded = self._is_unbounded(loss, point)
        return NetFit(point.coef, len(errors), bool(converged) and not unbounded, unbounded)

    def _is_unbounded(self, loss: RowLoss, point: _Point) -> bool:
        """Whether a large coefficient that has no penalty would do as well if it were larger."""
        for column in np.flatnonzero((self.l1 + self.l2 == 0) & (point.coef != 0)):
            step = point.coef * (np.arange(len(point.coef)) == column)
            if (effect := np.ptp(self.columns.times(step))) > _LARGE_EFFECT:
                further = point.coef + step * _LARGE_EFFECT / effect
                if self._evaluate(loss, further, point.value + 10 * _NOISE):
                    return True
        return False

    def _search_row_space(self, loss: RowLoss, start: Array) -> NetFit:
        """A ridge keeps the coefficients in the span of the rows, which has fewer dimensions."""
        varies = self.columns.spread > 0
        centred = (self.columns.X - self.columns.center) * varies
        basis, triangle = linalg.qr(centred.T, mode="economic", overwrite_a=True)
        found = self._on(Columns(triangle.T, np.ones(len(triangle)))).search(loss, start @ basis)
        return replace(found, coef=basis @ found.coef * varies)

    @cached_property
    def _unit(self) -> Array:
        """The size of a gradient that would move a column's effect by about 1."""
        return np.sqrt(self.columns.spread**2 + np.minimum(self.l2, 1) + 1e-300)

    @cached_property
    def _most_factored(self) -> int:
        """The most columns whose Hessian is worth building: never all, if they exceed the rows."""
        n_rows, n_columns = self.columns.X.shape
        cheap = int(np.sqrt(2e9 / n_rows))
        if sparse.issparse(self.columns.X):
            cheap = min(cheap, 2**20 // n_rows)
        return min(cheap, _MOST_FACTORED, max(n_rows, n_columns // 2))

    def _evaluate(self, loss: RowLoss, coef: Array, ceiling: float = np.inf) -> _Point | None:
        """None unless the objective is finite and below the ceiling."""
        score = self.columns.times(coef)
        with np.errstate(all="ignore"):
            terms = loss(score)
            value = terms.loss + self.l1 @ np.abs(coef) + self.l2 @ coef**2 / 2
            if not value < ceiling:
                return None
            if not np.isfinite(value + terms.gradient.sum() + terms.curvature.sum()):
                return None
        # The scores are centred, so a gradient that all of them share moves nothing.
        terms = terms._replace(gradient=terms.gradient - self.columns.share * terms.gradient.sum())
        gradient = self.columns.against(terms.gradient) + self.l2 * coef
        of_l1 = np.where(coef, self.l1 * np.sign(coef), np.clip(-gradient, -self.l1, self.l1))
        return _Point(coef, score, terms, value, gradient, np.abs(gradient + of_l1) / self._unit)

    def _step(self, loss: RowLoss, point: _Point, history: History) -> _Point | None:
        """A lower point, or None if none is found."""
        ceiling = point.value + _NOISE * (1 + abs(point.value))
        for columns, part, n_trials in self._proposals(point, history):
            step = np.zeros_like(point.coef)
            step[columns] = part
            # No trial moves the scores so far that the baseline could not follow.
            reach = np.abs(self.columns.times(step)).max()
            longest = min(1, (5 + np.abs(point.score).max()) / max(reach, 1))
            for length in longest * 0.4 ** np.arange(n_trials if np.isfinite(reach) else 0):
                if moved := self._evaluate(loss, point.coef + length * step, ceiling):
                    return moved
        return None

    def _proposals(self, point: _Point, history: History) -> Iterator[tuple[Array, Array, int]]:
        """Columns, a step in them, and how many lengths of it to try; the most promising first."""
        terms, error = point.terms, point.error
        curvature = np.maximum(terms.curvature, 0.01 * np.abs(terms.gradient))
        curvature += 1e-12 / len(curvature)
        hessian = terms.hessian or SecantHessian(curvature, history)

        def model(columns: Array) -> Quadratic:
            here = point.coef[columns], point.gradient[columns]
            penalty = self.l1[columns], self.l2[columns]
            return Quadratic(self.columns.take(columns), *here, curvature, hessian, *penalty)

        is_used = np.where(self.l1, point.coef, self.columns.spread) != 0
        used, asking = np.flatnonzero(is_used), np.flatnonzero(~is_used & (error > 0))
        asking = asking[np.argsort(-error[asking], kind="stable")]
        asking = asking[: max(_FIRST_COLUMNS, 2 * len(used))]
        room = self._most_factored - len(used)
        if room >= min(len(asking), 1 + len(used) // 5):
            columns = np.union1d(used, asking[:room])
            yield columns, model(columns).minimum(), 20
        elif np.linalg.norm(error[asking]) < np.linalg.norm(error[used]):
            rtol = np.clip(np.sqrt(error.max()), 0.01, 0.1)
            yield used, model(used).within_signs(rtol), 3 if self.l1.any() else 20
        if self.l1.any():
            columns = np.union1d(used, asking)
            yield columns, model(columns).descend(), 20
