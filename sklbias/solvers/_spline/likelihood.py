"""The one likelihood, with its exact derivatives, for any model and sampling.

A row contributes ``event * log f(Y) + (1 - event) * log S(Y)``, less ``log S(A)`` under left
truncation, or plus ``log h(A) - log N`` if it is prevalent and its entry is modelled.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import pairwise, product
from typing import Any, Self

import numpy as np

from sklbias._typing import Array
from sklbias.numerics._newton import Maximum, block_step, maximise
from sklbias.sampling._base import Sampling, weight_of_one
from sklbias.solvers._spline.baseline import Terms, scores_of
from sklbias.solvers._spline.chance import LogTerm
from sklbias.solvers._spline.curves import Curves
from sklbias.solvers._spline.rows import Rows, pick

# One of several strata that has fewer events is tied to its start, by a prior of this spread.
_FEW_EVENTS, _ANCHOR_SPREAD = 3, 2.0
_LARGEST_SCORE = 1e4
# A wild trial point costs ten evaluations, and steps of this length in any parameter meet few.
_REACH = 1.0
# The last step goes unevaluated if shorter than this times the root of the rows, which moves no
# standard error by 1e-7.
_STALE = 5e-8
# Past this many strata, a step is quicker block by block, and a pooled start pays.
FEW_STRATA = 12


@dataclass(frozen=True, eq=False)
class Stratum:
    """Some rows, their positions in the cohort, and their features, of shape (p, n)."""

    members: Array | slice
    rows: Rows
    features: Array

    @cached_property
    def without_entries(self) -> Rows:
        """A baseline does not read ``entry_basis``, and need not copy it with each block."""
        return replace(self.rows, entry_basis=None)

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
    Where knots or trees depend on the point at which a loose search stops, ``saves_steps`` is
    False: such a search takes Newton's steps as they come, and evaluates the last.
    """

    strata: list[Stratum]
    curves: Curves
    sampling: Sampling
    offset: Array | None = None
    saves_steps: bool = True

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
        sampling, rate = self.sampling_at(point), np.arange(self.bounds[-1], len(point))
        parts = zip(self.strata, self.curves.baselines, self.curves.positions, strict=True)
        for stratum, baseline, positions in parts:
            own, score = self.bounds[0] + positions, self.score_at(point, stratum)
            if not np.abs(score).max(initial=0) < _LARGEST_SCORE:
                raise OverflowError
            for block, terms in baseline.terms(
                point[own], sampling, stratum.without_entries, score
            ):
                yield stratum, block, np.concatenate([own, rate]), terms

    @cached_property
    def entry_totals(self) -> Array:
        """The gradient, in the rate's parameters, of the sum of ``log h(A)``."""
        totals = np.zeros(len(self.sampling.parameters))
        for rows in (stratum.rows for stratum in self.strata):
            totals += 0 if rows.entry_basis is None else rows.entry_basis @ rows.weight
        return totals

    def sums(self, point: Array) -> tuple[float, Array, Array]:
        """The log-likelihood, but for a known rate's ``log h(A)``, and its two derivatives."""
        (n_scores, p), n_coef = self.coef_shape, self.bounds[0]
        gradient, hessian = np.zeros(len(point)), np.zeros((len(point), len(point)))
        gradient[self.bounds[-1] :] = self.entry_totals
        value = float(gradient @ point)
        for stratum, block, own, terms in self._blocks(point):
            weight, features = stratum.rows.weight[block], pick(stratum.features[:p], block)
            weighted, in_scores = features * weight, terms.mixed[:, :n_scores]
            parts: list[tuple[Terms | LogTerm, Array, Array]] = [(terms, weight, weighted)]
            if terms.chance is not None and terms.weights is not None:
                # The nodes of log N act as a few more rows, of negative weight.
                parts.append(
                    (terms.chance, -(terms.weights @ weight), -(weighted @ terms.weights.T))
                )
                at_nodes = terms.chance.mixed[:, :n_scores].reshape(n_scores**2, -1)
                in_scores = in_scores - (at_nodes @ terms.weights).reshape(in_scores.shape)
            for part, total, by_feature in parts:
                some = own[: len(part.gradient) - n_scores]
                value += part.value @ total
                gradient[:n_coef] += (part.gradient[:n_scores] @ by_feature.T).ravel()
                gradient[some] += part.gradient[n_scores:] @ total
                crossed = by_feature @ part.mixed[:, n_scores:].transpose(0, 2, 1)
                hessian[:n_coef, some] += crossed.reshape(n_coef, len(some))
            some = own[: len(terms.hessian)]
            hessian[some[:, None], some] += terms.hessian
            for j, k in product(range(n_scores), repeat=2):
                hessian[j * p : j * p + p, k * p : k * p + p] += (
                    weighted * in_scores[j, k]
                ) @ features.T
        hessian[n_coef:, :n_coef] = hessian[:n_coef, n_coef:].T
        return value, gradient, hessian

    def _rows(self, point: Array, in_value: bool) -> Array:
        (n_scores, p), rate = self.coef_shape, slice(self.bounds[-1], None)
        position = np.arange(sum(len(each.rows) for each in self.strata))
        result = np.zeros((len(position), 1 if in_value else len(point)))
        for stratum, block, own, part in self._blocks(point):
            rows, terms = position[stratum.members][block], part.whole()
            basis = stratum.rows.entry_basis
            if in_value:
                result[rows, 0] = terms.value + (
                    0 if basis is None else point[rate] @ basis[:, block]
                )
                continue
            in_coef = terms.gradient[:n_scores, None] * stratum.features[:p, block]
            result[rows, : self.bounds[0]] = in_coef.reshape(-1, len(rows)).T
            result[rows[:, None], own[: len(terms.gradient) - n_scores]] = terms.gradient[
                n_scores:
            ].T
            if basis is not None:
                result[rows, rate] += basis[:, block].T
        return result

    def row_gradients(self, point: Array) -> Array:
        """The gradient of one subject's log-likelihood, for each row of the cohort."""
        return self._rows(point, in_value=False)

    def row_values(self, point: Array) -> Array:
        """One subject's log-likelihood for each row of the cohort, but for a known ``log h(A)``."""
        return self._rows(point, in_value=True)[:, 0]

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
        gradient, hessian = np.zeros(len(point)), np.zeros((len(point), len(point)))
        first, end = self.curves.baselines[0], self.bounds[-1]
        shared = slice(end - first.n_shared, end)
        value, gradient[shared], hessian[shared, shared] = first.shared_penalty(point[shared])
        parts = zip(self.curves.baselines, self.curves.positions, self._anchors, strict=True)
        for baseline, positions, anchor in parts:
            own = self.bounds[0] + positions
            roughness = baseline.penalty(point[own])
            value += roughness[0]
            gradient[own] += roughness[1]
            hessian[own[:, None], own] += roughness[2]
            if anchor is not None:
                own = own[: len(own) - first.n_shared]
                distance = (point[own] - anchor[: len(own)]) / _ANCHOR_SPREAD
                value += distance @ distance / 2
                gradient[own] += distance / _ANCHOR_SPREAD
                hessian[own, own] += 1 / _ANCHOR_SPREAD**2
        hessian *= self.unit
        return value * self.unit, gradient * self.unit, hessian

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
        hessian -= penalty[2]
        hessian /= -size
        return (value - penalty[0]) / size, (gradient - penalty[1]) / size, hessian

    def maximise(
        self,
        start: Array,
        *,
        tol: float,
        max_iter: int,
        directions: Array | None = None,
        is_rough: bool = False,
    ) -> Maximum:
        """Search from ``start``, along the orthonormal columns of ``directions`` if given.

        A search that ``is_rough`` is for the point alone, and not for the information there.
        """
        options: dict[str, Any] = {"tol": tol, "max_iter": max_iter, "inexact": True}
        if self.saves_steps:
            n_rows = sum(len(each.rows) for each in self.strata)
            # Convergence is quadratic, so a step of the root of tol leaves about tol.
            stale = min(tol**0.5, np.inf if is_rough else _STALE * n_rows**0.5)
            options |= {"reach": _REACH, "stale": stale}
        if directions is None:
            if len(self.strata) > FEW_STRATA:
                blocks = [slice(*ends) for ends in pairwise(self.bounds[:-1])]
                options["solve"] = partial(block_step, blocks=blocks)
            return maximise(self.objective, start, **options)

        def along(step: Array) -> tuple[float, Array, Array]:
            value, gradient, information = self.objective(start + directions @ step)
            return value, gradient @ directions, directions.T @ information @ directions

        first = np.zeros(directions.shape[1])
        found = maximise(along, first, **options)
        return replace(found, point=start + directions @ found.point)
