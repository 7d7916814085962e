"""Proportional hazards and accelerated failure times, with a spline for ``log H``.

The log cumulative hazard is a natural cubic spline ``s`` in ``u = log t`` (Royston and Parmar
2002), and a score makes it ``z = s(u) + score`` or ``z = s(u - score)``. ``theta`` holds the level
of the spline and the logs of its slopes, so every curve falls.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from sklbias._typing import Array
from sklbias.distributions._spline import SplineDistributions
from sklbias.distributions._spline_basis import RisingBasis, RisingSpline
from sklbias.sampling._base import Sampling
from sklbias.solvers._spline.baseline import hinge
from sklbias.solvers._spline.knots import knots_for
from sklbias.solvers._spline.rows import Rows
from sklbias.solvers._spline.survival import LogTerm, SurvivalBaseline

# The penalty is that of a normal prior on the steps from each log slope to the next. These are the
# spreads of each step on its own, and of an even drift from the first slope to the last.
_STEP_SPREAD, _DRIFT_SPREAD = 0.35, 1.0
# A flexible baseline has wider steps, and two knots this far past the last log time. Its tail then
# starts after the data, and by a step so free that they may end flat.
_FLEXIBLE_SPREAD, _TAIL_SPREAD, _TAIL = 1.25, 5.0, np.array([0.2, 0.4])
# Slopes are Weibull shapes. The outer two, which go on for ever, are not let far below the first of
# these, and none above the second at all.
_LEAST_LOG_SLOPE, _MOST_LOG_SLOPE = np.log(0.15), np.log(1e5)
# Cells of an integral end at these logs of the hazard met since the window of onsets opened.
_LEVELS = np.array([-14, -10, -7, -4.5, -2.7, -1.3, -0.1, 0.9, 1.7, 2.4, 3.0, 3.5])
# A shape of 1 / 6 takes its mean from as far out as the last of these.
_HEAVY_LEVELS = np.r_[_LEVELS[:5], -2, np.arange(-1.3, 4.4, 0.5)]
_TABLE_STEP = 1 / 256


@dataclass(frozen=True, eq=False)
class LogCumulative(SurvivalBaseline):
    """What the two models share. A subclass is its own :class:`~.baseline.Family`."""

    basis: RisingBasis
    is_flexible: bool = False

    @classmethod
    def place(cls, rows: Rows, score: Array, df: Any) -> Self:
        points = rows.log_time - score[0] * cls.knots_follow_score
        knots, is_flexible = knots_for(points, rows, df)
        return cls(
            RisingBasis(np.r_[knots, knots[-1] + _TAIL] if is_flexible else knots), is_flexible
        )

    @classmethod
    def restore(cls, state: Array) -> Self:
        return cls(RisingBasis(state[np.isfinite(state)]), bool(np.isinf(state[-1])))

    def state(self) -> Array:
        return np.append(self.basis.knots, [np.inf] * self.is_flexible)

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
        theta[0] = np.log(expected / (exposure @ np.exp(z - z.max()))) - z.max()
        return theta

    def start_from(self, other: Self, theta: Array) -> Array:
        level = other.spline(theta)(np.median(self.basis.knots, keepdims=True))
        return np.r_[level, np.full(self.df, theta[1])]

    @cached_property
    def _roughness(self) -> Array:
        steps = np.diff(np.eye(1 + self.df)[1:], axis=0)
        spread = _FLEXIBLE_SPREAD if self.is_flexible else _STEP_SPREAD
        prior = spread**2 * np.eye(len(steps)) + (_DRIFT_SPREAD / max(len(steps), 1)) ** 2
        prior[-1:, -1:] += self.is_flexible * _TAIL_SPREAD**2
        return steps.T @ np.linalg.inv(prior) @ steps

    def penalty(self, theta: Array) -> tuple[float, Array, Array]:
        gradient, hessian = self._roughness @ theta, self._roughness.copy()
        value = theta @ gradient / 2 if theta[1:].max() < _MOST_LOG_SLOPE else np.inf
        for j in {1, self.df}:
            push = hinge(_LEAST_LOG_SLOPE - theta[j])
            value += push[0]
            gradient[j] -= push[1]
            hessian[j, j] += push[2]
        return value, gradient, hessian

    def drops_at_once(self, theta: Array) -> bool:
        return bool(theta[1] < _LEAST_LOG_SLOPE)

    def edges(self, theta: Array, score: Array, log_start: float) -> Array:
        spline, location = self.spline(theta), score.T * self.knots_follow_score
        levels = (_LEVELS if spline.slopes.min() > 0.6 else _HEAVY_LEVELS) - (score.T - location)
        if log_start > -np.inf:
            levels = np.logaddexp(levels[:, 3:], spline(log_start - location))
        knots = self.basis.knots[: -1 if self.df == 1 else None]
        return np.concatenate([spline.roughly_invert(levels) + location, knots + location], axis=1)

    def log_survival(self, theta: Array, log_time: Array, score: Array) -> LogTerm:
        return self._observe(theta, log_time, score[0], None)

    def observe(self, theta: Array, rows: Rows, score: Array) -> LogTerm:
        return self._observe(theta, rows.log_time, score[0], rows.event)

    def _observe(self, theta: Array, log_time: Array, score: Array, event: Array | None) -> LogTerm:
        """``event * (z - u + log s') - exp(z)``. In a log slope, ``z`` has equal derivatives."""
        moves, slopes = self.knots_follow_score, np.exp(theta[1:, None])
        orders = range(1 + 2 * moves + (event is not None))
        parts = self.basis.derivatives(log_time - score if moves else log_time, *orders)
        for part in parts:
            part *= slopes
        values, *sums = (part.sum(axis=0) for part in parts)
        z = values + (theta[0] if moves else theta[0] + score)
        cumulative, of_z = np.exp(z), np.empty((1 + len(theta), len(z)))
        of_z[0], of_z[1], of_z[2:] = -sums[0] if moves else 1, 1, parts[0]
        residual = -cumulative if event is None else event - cumulative
        value, gradient, mixed = -cumulative, residual * of_z, -cumulative * of_z[0] * of_z
        if moves:
            mixed[0] += residual * sums[1]
            mixed[2:] -= residual * parts[1]
        if event is not None:
            per_slope = event / sums[0]
            shares = parts[1] * per_slope
            value += event * (z - log_time + np.log(sums[0]))
            gradient[2:] += shares
            if moves:
                ratio = sums[1] * per_slope
                gradient[0] -= ratio
                mixed[0] += sums[2] * per_slope - ratio**2
                mixed[2:] += ratio * shares - parts[2] * per_slope

        def hessian(weight: Array) -> Array:
            result = (of_z[1:] * (-weight * cumulative)) @ of_z[1:].T
            diagonal = parts[0] @ (weight * residual)
            if event is not None:
                result[1:, 1:] -= (shares * weight) @ shares.T
                diagonal += shares @ weight
            result[1:, 1:] += np.diag(diagonal)
            return result

        return LogTerm(value, gradient, mixed[None], hessian)


class ProportionalHazards(LogCumulative):
    """``z = s(u) + score``."""

    def in_scores(self, theta: Array, sampling: Sampling, rows: Rows) -> Callable[[Array], Array]:
        """A few operations on whole columns, as boosting calls it in every round."""
        spline = self.spline(theta)
        z = spline(rows.log_time)
        fixed = rows.event * (z - rows.log_time + np.log(spline.slope(rows.log_time)))
        met = np.exp(z)
        if rows.log_start is not None:
            met -= np.exp(spline(np.maximum(rows.log_start, -1e300)))

        def chances(score: Array) -> Array:
            result = np.empty((3, len(score)))
            for grid, (value, gradient, mixed, _) in self.chance_tables(
                theta, sampling, score[None]
            ):
                for block, weights in grid.blocks():
                    result[:, block] = np.array([value, gradient[0], mixed[0, 0]]) @ weights
            return result

        table = _TaylorTable(chances)

        def in_score(score: Array) -> Array:
            cumulative = met * np.exp(score[0])
            value = fixed + rows.event * score[0] - cumulative
            result = np.array([value, rows.event - cumulative, -cumulative])
            if rows.prevalent is not None:
                result -= rows.prevalent * table(score[0])
            return result

        return in_score


class _TaylorTable:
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

    def score_unit(self, theta: Array) -> float:
        # A Weibull curve has no knots to cross, and is as smooth as under proportional hazards.
        return (1.0 if self.df == 1 else 0.6) / float(np.exp(theta[1:]).mean())
