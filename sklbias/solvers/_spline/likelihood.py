"""The one likelihood, with its exact derivatives, for any model and sampling.

A row contributes ``event * log f(Y) + (1 - event) * log S(Y)``, less ``log S(A)`` under left
truncation, or plus ``log h(A) - log N`` if it is prevalent and its entry is modelled.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from sklbias._typing import Array
from sklbias.numerics._newton import Maximum, maximise
from sklbias.sampling._base import Sampling, weight_of_one
from sklbias.solvers._spline.baseline import Terms, scores_of
from sklbias.solvers._spline.curves import Curves
from sklbias.solvers._spline.rows import Rows, pick

# One of several strata that has fewer events is tied to its start, by a prior of this spread.
_FEW_EVENTS, _ANCHOR_SPREAD = 3, 2.0
_LARGEST_SCORE = 1e4


@dataclass(frozen=True, eq=False)
class Stratum:
    """Some rows, their positions in the cohort, and their features, of shape (p, n)."""

    members: Array | slice
    rows: Rows
    features: Array

    def take(self, rows: Array | slice) -> "Stratum":
        return Stratum(rows, self.rows.take(rows), pick(self.features, rows))

    def split(self, strata: Array | None, n_strata: int) -> list["Stratum"]:
        if strata is None:
            return [self]
        ends = np.cumsum(np.bincount(strata, minlength=n_strata))[:-1]
        return [self.take(rows) for rows in np.split(np.argsort(strata, kind="stable"), ends)]


@dataclass(frozen=True, eq=False)
class Likelihood:
    """A function of one vector: coefficients (a run for each score), baselines, and the rate.

    ``curves`` gives the shapes of the baselines, and ``offset``, of shape (L, n), adds to scores.
    """

    strata: list[Stratum]
    curves: Curves
    sampling: Sampling
    offset: Array | None = None

    @cached_property
    def total_weight(self) -> float:
        return float(sum(stratum.rows.weight.sum() for stratum in self.strata))

    @cached_property
    def unit(self) -> float:
        """The weight of one subject, by which the penalty is multiplied."""
        return weight_of_one(np.concatenate([stratum.rows.weight for stratum in self.strata]))

    @property
    def coef_shape(self) -> tuple[int, int]:
        baseline = self.curves.baselines[0]
        return baseline.n_scores, len(self.strata[0].features) - baseline.n_known

    @cached_property
    def bounds(self) -> Array:
        """Where each baseline starts in the vector, and then where the rate does."""
        return self.coef_shape[0] * self.coef_shape[1] + self.curves.bounds

    def pack(self, coef: Array) -> Array:
        """The vector of these coefficients, with ``curves`` and ``sampling`` as they are."""
        return np.concatenate([coef.ravel(), self.curves.flat(), self.sampling.parameters])

    def coef_at(self, point: Array) -> Array:
        return point[: self.bounds[0]].reshape(self.coef_shape)

    def curves_at(self, point: Array) -> Curves:
        return self.curves.at(point[self.bounds[0] : self.bounds[-1]])

    def sampling_at(self, point: Array) -> Sampling:
        return self.sampling.at(point[self.bounds[-1] :])

    def score_at(self, point: Array, stratum: Stratum) -> Array:
        score = scores_of(self.coef_at(point), stratum.features)
        return score if self.offset is None else score + self.offset[:, stratum.members]

    def reweighted(self, weight: Array) -> Self:
        """With other weights, of any sign, one for each row of the cohort."""
        strata = [
            replace(each, rows=replace(each.rows, weight=weight[each.members]))
            for each in self.strata
        ]
        return replace(self, strata=strata)

    def _blocks(self, point: Array) -> Iterator[tuple[Stratum, Array | slice, Array, Terms]]:
        """Yield blocks of rows, the positions of their baseline and rate, and their terms."""
        sampling, bounds = self.sampling_at(point), self.bounds
        rate = np.arange(bounds[-1], len(point))
        for k, (stratum, baseline) in enumerate(
            zip(self.strata, self.curves.baselines, strict=True)
        ):
            own, rows = np.arange(bounds[k], bounds[k + 1]), stratum.rows
            score = self.score_at(point, stratum)
            if not np.abs(score).max(initial=0) < _LARGEST_SCORE:
                raise OverflowError
            for block, terms in baseline.terms(point[own], sampling, rows, score):
                if rows.entry_basis is not None:
                    basis = pick(rows.entry_basis, block)
                    terms.value[:] += point[rate] @ basis
                    terms.gradient[-len(rate) :] += basis
                yield stratum, block, np.concatenate([own, rate]), terms

    def sums(self, point: Array) -> tuple[float, Array, Array]:
        """The log-likelihood, but for a known rate's ``log h(A)``, and its two derivatives."""
        (n_scores, p), n_coef = self.coef_shape, self.bounds[0]
        value, gradient, hessian = 0.0, np.zeros(len(point)), np.zeros((len(point), len(point)))
        for stratum, block, own, terms in self._blocks(point):
            weight, features = stratum.rows.weight[block], pick(stratum.features[:p], block)
            weighted = features * weight
            value += terms.value @ weight
            gradient[:n_coef] += (terms.gradient[:n_scores] @ weighted.T).ravel()
            gradient[own] += terms.gradient[n_scores:] @ weight
            hessian[own[:, None], own] += terms.hessian
            for j, mixed in enumerate(terms.mixed):
                run = slice(j * p, j * p + p)
                hessian[run, own] += weighted @ mixed[n_scores:].T
                for k in range(n_scores):
                    hessian[run, k * p : k * p + p] += (weighted * mixed[k]) @ features.T
        hessian[n_coef:, :n_coef] = hessian[:n_coef, n_coef:].T
        return value, gradient, hessian

    def row_gradients(self, point: Array) -> Array:
        """The gradient of one subject's log-likelihood, for each row of the cohort."""
        (n_scores, p), n_rows = self.coef_shape, sum(len(each.rows) for each in self.strata)
        gradients, position = np.zeros((n_rows, len(point))), np.arange(n_rows)
        for stratum, block, own, terms in self._blocks(point):
            rows = position[stratum.members][block]
            in_coef = terms.gradient[:n_scores, None] * stratum.features[:p, block]
            gradients[rows, : self.bounds[0]] = in_coef.reshape(-1, len(rows)).T
            gradients[rows[:, None], own] = terms.gradient[n_scores:].T
        return gradients

    def row_values(self, point: Array) -> Array:
        """One subject's log-likelihood for each row of the cohort, but for a known ``log h(A)``."""
        position = np.arange(sum(len(each.rows) for each in self.strata))
        values = np.zeros(len(position))
        for stratum, block, _, terms in self._blocks(point):
            values[position[stratum.members][block]] = terms.value
        return values

    @cached_property
    def _anchors(self) -> list[Array | None]:
        def anchor(stratum: Stratum, k: int) -> Array | None:
            rows = stratum.rows
            if len(self.strata) == 1 or rows.weight @ rows.event >= _FEW_EVENTS * self.unit:
                return None
            if len(rows) == 0:
                return self.curves.thetas[k]
            return self.curves.baselines[k].start(
                rows, scores_of(np.zeros(self.coef_shape), stratum.features)
            )

        return [anchor(stratum, k) for k, stratum in enumerate(self.strata)]

    def penalty(self, point: Array) -> tuple[float, Array, Array]:
        value, gradient, hessian = 0.0, np.zeros(len(point)), np.zeros((len(point), len(point)))
        for k, baseline in enumerate(self.curves.baselines):
            own = slice(self.bounds[k], self.bounds[k + 1])
            part, gradient[own], hessian[own, own] = baseline.penalty(point[own])
            value += part
            if (anchor := self._anchors[k]) is not None:
                distance = (point[own] - anchor) / _ANCHOR_SPREAD
                value += distance @ distance / 2
                gradient[own] += distance / _ANCHOR_SPREAD
                hessian[own, own] += np.eye(len(anchor)) / _ANCHOR_SPREAD**2
        return value * self.unit, gradient * self.unit, hessian * self.unit

    def objective(self, point: Array) -> tuple[float, Array, Array]:
        """The penalised log-likelihood for one subject, with its gradient and information."""
        penalty, size = self.penalty(point), self.total_weight
        refused = -np.inf, penalty[1], penalty[2]
        if not np.isfinite(penalty[0]):
            return refused
        try:
            with np.errstate(all="ignore"):
                value, gradient, hessian = self.sums(point)
        except OverflowError:
            return refused
        if not np.isfinite(value + gradient.sum() + hessian.sum()):
            return refused
        gradient, information = gradient - penalty[1], penalty[2] - hessian
        return (value - penalty[0]) / size, gradient / size, information / size

    def maximise(
        self, start: Array, *, tol: float, max_iter: int, directions: Array | None = None
    ) -> Maximum:
        """Search from ``start``, along the orthonormal columns of ``directions`` if given."""
        if directions is None:
            return maximise(self.objective, start, tol=tol, max_iter=max_iter, inexact=True)

        def along(step: Array) -> tuple[float, Array, Array]:
            value, gradient, information = self.objective(start + directions @ step)
            return value, gradient @ directions, directions.T @ information @ directions

        first = np.zeros(directions.shape[1])
        found = maximise(along, first, tol=tol, max_iter=max_iter, inexact=True)
        return replace(found, point=start + directions @ found.point)
