"""Proportional hazards and accelerated failure times, with a spline for ``log H``.

The log cumulative hazard is a natural cubic spline ``s`` in ``u = log t`` (Royston and Parmar
2002), and a score makes it ``z = s(u) + score`` or ``z = s(u - score)``. ``theta`` holds the level
of the spline and the logs of its slopes, so every curve falls.
"""

from abc import abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
from scipy.special import logsumexp

from sklbias._typing import Array
from sklbias.distributions._spline import SplineDistributions
from sklbias.distributions._spline_basis import RisingBasis, RisingSpline
from sklbias.distributions._spline_nodes import Panel, panels
from sklbias.sampling._base import Sampling
from sklbias.solvers._spline.baseline import Baseline, Terms, hinge
from sklbias.solvers._spline.chance import log_chances
from sklbias.solvers._spline.knots import choose_df, place_knots
from sklbias.solvers._spline.rows import Rows

# The penalty is that of a normal prior on the steps from each log slope to the next. These are the
# spreads of each step on its own, and of an even drift from the first slope to the last.
_STEP_SPREAD, _DRIFT_SPREAD = 0.35, 1.0
# Slopes are Weibull shapes. None is let far below the first, nor above the second at all.
_LEAST_LOG_SLOPE, _MOST_LOG_SLOPE = np.log(0.15), np.log(1e5)
_BLOCK = 8192
# Panels are narrowed, at most so many times, while the slope of log N errs by more than this.
_DEEPEST, _ACCURACY = 2, 2e-5
_TABLE_STEP = 1 / 256


class Jet(NamedTuple):
    """``z``, its gradient in the score and ``theta``, and that gradient's slope in the score.

    The last is None if it is 0. In a log slope, the second derivative equals the first.
    """

    value: Array
    gradient: Array
    bend: Array | None


@dataclass(frozen=True, eq=False)
class LogCumulative(Baseline):
    """What the two models share. A subclass is its own :class:`~.baseline.Family`."""

    basis: RisingBasis
    #: Whether the score rescales time, rather than the hazard.
    knots_follow_score: ClassVar[bool]

    @abstractmethod
    def jet(self, spline: RisingSpline, log_time: Array, score: Array) -> Jet: ...

    @abstractmethod
    def add_log_slope(self, terms: Terms, spline: RisingSpline, rows: Rows, score: Array) -> None:
        """Add each event's ``log s'``, which with ``z - u`` makes its log hazard."""

    @classmethod
    def place(cls, rows: Rows, score: Array, df: Any) -> Self:
        points = rows.log_time - score[0] * cls.knots_follow_score
        return cls.restore(place_knots(points, rows.weight, choose_df(df, rows)))

    @classmethod
    def restore(cls, state: Array) -> Self:
        return cls(RisingBasis(state))

    def state(self) -> Array:
        return self.basis.knots

    @property
    def df(self) -> int:
        return self.basis.size

    def spline(self, theta: Array) -> RisingSpline:
        return RisingSpline(self.basis, theta[0], np.exp(theta[1:]))

    def distributions(self, theta: Array, score: Array) -> SplineDistributions:
        return SplineDistributions(self.spline(theta), score[0], self.knots_follow_score)

    def start(self, rows: Rows, score: Array) -> Array:
        """A Weibull curve that is about as wide as the times, with the right number of events."""
        shape = np.clip(4 / np.ptp(self.basis.knots), 0.3, 20)
        theta = np.r_[0, np.full(self.df, np.log(shape))]
        z = shape * (rows.log_time - np.median(self.basis.knots))
        z += score[0] * (-shape if self.knots_follow_score else 1)
        exposure = rows.weight
        if rows.log_start is not None:
            exposure = exposure * -np.expm1(shape * (rows.log_start - rows.log_time) - 1e-9)
        met = rows.event if rows.prevalent is None else rows.event + rows.prevalent / shape
        expected = max(rows.weight @ met, rows.weight.min() / 2)
        theta[0] = np.log(expected) - logsumexp(z, b=exposure)
        return theta

    @cached_property
    def _roughness(self) -> Array:
        steps = np.diff(np.eye(1 + self.df)[1:], axis=0)
        prior = _STEP_SPREAD**2 * np.eye(len(steps)) + (_DRIFT_SPREAD / max(len(steps), 1)) ** 2
        return steps.T @ np.linalg.inv(prior) @ steps

    def penalty(self, theta: Array) -> tuple[float, Array, Array]:
        gradient, hessian = self._roughness @ theta, self._roughness.copy()
        value = theta @ gradient / 2 if theta[1:].max() < _MOST_LOG_SLOPE else np.inf
        for j in 1 + np.flatnonzero(theta[1:] < _LEAST_LOG_SLOPE):
            push = hinge(_LEAST_LOG_SLOPE - theta[j])
            value += push[0]
            gradient[j] -= push[1]
            hessian[j, j] += push[2]
        return value, gradient, hessian

    def is_held_up(self, theta: Array) -> bool:
        return bool(theta[1] < _LEAST_LOG_SLOPE)

    def _unit(self, spline: RisingSpline, sampling: Sampling) -> float:
        """A change of score over which ``log N`` is smooth."""
        return 1.0

    def _chances(
        self, spline: RisingSpline, sampling: Sampling, score: Array, unit: float, depth: int = 0
    ) -> Iterator[tuple[Panel, tuple[Array, Array, Array]]]:
        """Panels, and ``log N`` at their nodes. They narrow where a steep rate makes it bend."""
        for panel in panels(score, unit):
            table = log_chances(self, spline, sampling.onsets, panel.nodes)
            if depth == _DEEPEST or not panel.error(table[1][:, 0]) > _ACCURACY:
                yield panel, table
                continue
            for part, finer in self._chances(
                spline, sampling, score[panel.rows], unit / 3, depth + 1
            ):
                yield replace(part, rows=panel.rows[part.rows]), finer

    def terms(
        self, theta: Array, sampling: Sampling, rows: Rows, score: Array
    ) -> Iterator[tuple[Array | slice, Terms]]:
        spline, size = self.spline(theta), 1 + len(theta) + len(sampling.parameters)
        if rows.prevalent is None:
            for first in range(0, len(rows), _BLOCK):
                run = slice(first, first + _BLOCK)
                yield run, self._given_entry(spline, rows.take(run), score[0, run], size)
            return
        unit = self._unit(spline, sampling)
        for panel, (value, slope, hessian) in self._chances(spline, sampling, score[0], unit):
            for block, weights in panel.blocks():
                own = rows if len(block) == len(rows) else rows.take(block)
                terms = self._given_entry(spline, own, score[0, block], size)
                weights *= own.prevalent
                terms.value[:] -= value @ weights
                terms.slope[:] -= slope.T @ weights
                terms.bend[0] -= hessian[:, 0].T @ weights
                terms.hessian[:] -= hessian.T @ (weights @ own.weight)
                yield block, terms

    def _given_entry(self, spline: RisingSpline, rows: Rows, score: Array, size: int) -> Terms:
        """All but the chance of recruitment."""
        terms = Terms.zeros(len(rows), 1, size)
        jet = self.jet(spline, rows.log_time, score)
        cumulative = np.exp(jet.value)
        terms.value[:] = rows.event * (jet.value - rows.log_time) - cumulative
        _add_chain(terms, jet, rows.event - cumulative, -cumulative, rows.weight)
        if rows.log_start is not None:
            delayed = rows.log_start > -np.inf
            jet = self.jet(spline, np.where(delayed, rows.log_start, rows.log_time), score)
            before = np.exp(jet.value) * delayed
            terms.value[:] += before
            _add_chain(terms, jet, before, before, rows.weight)
        self.add_log_slope(terms, spline, rows, score)
        return terms


def _add_chain(terms: Terms, jet: Jet, first: Array, second: Array, weight: Array) -> None:
    """Add the derivatives of a function of ``z``, given its first and second in ``z``."""
    size, slopes = len(jet.gradient), np.arange(2, len(jet.gradient))
    terms.slope[:size] += first * jet.gradient
    terms.bend[0, :size] += second * jet.gradient[0] * jet.gradient
    if jet.bend is not None:
        terms.bend[0, :size] += first * jet.bend
    terms.hessian[:size, :size] += (jet.gradient * (weight * second)) @ jet.gradient.T
    terms.hessian[slopes, slopes] += jet.gradient[2:] @ (weight * first)


def _add_shares(terms: Terms, parts: Array, rows: Rows) -> tuple[Array, Array]:
    """Add ``log s'`` and its derivatives in ``theta``; return ``s'`` and each part's share."""
    total, own = parts.sum(axis=0), slice(2, 2 + len(parts))
    shares = parts * (rows.event / total)
    terms.value[:] += rows.event * np.log(total)
    terms.slope[own] += shares
    terms.hessian[own, own] += np.diag(shares @ rows.weight) - (shares * rows.weight) @ shares.T
    return total, shares


class ProportionalHazards(LogCumulative):
    """``z = s(u) + score``."""

    knots_follow_score = False

    def jet(self, spline: RisingSpline, log_time: Array, score: Array) -> Jet:
        gradient = np.ones((2 + self.df, len(log_time)))
        gradient[2:] = spline.slopes[:, None] * self.basis.values(log_time)
        return Jet(gradient[2:].sum(axis=0) + (spline.level + score), gradient, None)

    def add_log_slope(self, terms: Terms, spline: RisingSpline, rows: Rows, score: Array) -> None:
        _add_shares(terms, spline.slopes[:, None] * self.basis.slopes(rows.log_time), rows)

    def held(self, theta: Array, sampling: Sampling, rows: Rows) -> Callable[[Array], Array]:
        """A few operations on whole columns, as boosting calls it in every round."""
        spline = self.spline(theta)
        z = spline(rows.log_time)
        fixed = rows.event * (z - rows.log_time + np.log(spline.slope(rows.log_time)))
        met = np.exp(z)
        if rows.log_start is not None:
            met -= np.exp(spline(np.maximum(rows.log_start, -1e300)))

        def chances(score: Array) -> Array:
            result = np.empty((3, len(score)))
            for panel, (value, slope, hessian) in self._chances(spline, sampling, score, 1.0):
                for block, weights in panel.blocks():
                    result[:, block] = np.array([value, slope[:, 0], hessian[:, 0, 0]]) @ weights
            return result

        table = _Table(chances)

        def in_score(score: Array) -> Array:
            cumulative = met * np.exp(score[0])
            value = fixed + rows.event * score[0] - cumulative
            result = np.array([value, rows.event - cumulative, -cumulative])
            if rows.prevalent is not None:
                result -= rows.prevalent * table(score[0])
            return result

        return in_score


class _Table:
    """A function with its two derivatives, by Taylor's series from a fine table.

    The table is kept while the scores stay inside it, as they do for many rounds of boosting.
    """

    def __init__(self, function: Callable[[Array], Array]) -> None:
        self._function, self._grid = function, np.zeros(0)

    def __call__(self, score: Array) -> Array:
        low, high = score.min(), score.max()
        if not high - low < 30:
            return self._function(score)
        if not (len(self._grid) and self._grid[0] <= low and high <= self._grid[-1]):
            self._grid = np.arange(low - 0.5, high + 0.5, _TABLE_STEP)
            self._values = self._function(self._grid)
        nearest = ((score - self._grid[0]) / _TABLE_STEP + 0.5).astype(np.intp)
        result, step = self._values.take(nearest, axis=1), score - self._grid[nearest]
        change = step * result[2]
        result[0] += step * (result[1] + change / 2)
        result[1] += change
        return result


class AcceleratedTimes(LogCumulative):
    """``z = s(u - score)``."""

    knots_follow_score = True

    def _unit(self, spline: RisingSpline, sampling: Sampling) -> float:
        # Under a steady rate it is a straight line.
        return np.inf if sampling.onsets.is_steady else 0.6 / spline.slopes.mean()

    def jet(self, spline: RisingSpline, log_time: Array, score: Array) -> Jet:
        points, slopes = log_time - score, spline.slopes[:, None]
        gradient, bend = np.empty((2, 2 + self.df, len(points)))
        gradient[1], gradient[2:] = 1, slopes * self.basis.values(points)
        bend[1], bend[2:] = 0, -slopes * self.basis.slopes(points)
        gradient[0], bend[0] = bend[2:].sum(axis=0), spline.slopes @ self.basis.bends(points)
        return Jet(gradient[2:].sum(axis=0) + spline.level, gradient, bend)

    def add_log_slope(self, terms: Terms, spline: RisingSpline, rows: Rows, score: Array) -> None:
        points, slopes = rows.log_time - score, spline.slopes[:, None]
        total, shares = _add_shares(terms, slopes * self.basis.slopes(points), rows)
        per_slope = rows.event / total
        bends = slopes * self.basis.bends(points) * per_slope
        ratio = bends.sum(axis=0)
        terms.slope[0] -= ratio
        terms.bend[0, 0] += spline.slopes @ self.basis.third_derivatives(points) * per_slope
        terms.bend[0, 0] -= ratio**2
        terms.bend[0, 2 : 2 + self.df] += ratio * shares - bends
