"""Limits from an estimate and its standard error, on a scale where it is nearly normal.

Few are at risk early in a prevalent cohort. A cohort that happens to have no early event has both a
high curve and a small standard error, so limits that are symmetric in survival miss from above.
"""

import math
from dataclasses import dataclass

import numpy as np

from sklbias._typing import Array
from sklbias.numerics._ties import count_up_to

_LARGEST_LOG, _ROUNDING = 300.0, 1e-13


def _squared_score(distance: Array | float, std_error: Array | float) -> Array:
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(np.abs(distance) <= _ROUNDING, 0.0, np.divide(distance, std_error) ** 2)


@dataclass(frozen=True)
class Wald:
    """An estimate that is normal on the scale ``log(value - ends[0]) - log(ends[1] - value)``.

    An infinite end adds no term, and with both infinite the limits are symmetric. They are cut off
    at the ``bounds``.
    """

    estimate: float
    std_error: float
    bounds: tuple[float, float]
    ends: tuple[float, float] = (-np.inf, np.inf)

    @property
    def _nearness(self) -> tuple[float, float]:
        return 1 / (self.estimate - self.ends[0]), 1 / (self.ends[1] - self.estimate)

    def limits(self, threshold: float) -> tuple[float, float]:
        (below, above), moves = self._nearness, threshold**0.5 * self.std_error * np.array([-1, 1])
        if below + above:
            logs = np.clip((below + above) * moves, -_LARGEST_LOG, _LARGEST_LOG)
            moves = np.expm1(logs) / (below + above * np.exp(logs))
        low, high = np.clip(self.estimate + moves, *self.bounds)
        return float(low), float(high)

    def deviance(self, value: float) -> float:
        if not (self.bounds[0] <= value <= self.bounds[1] and self.ends[0] < value < self.ends[1]):
            return np.inf
        (below, above), move = self._nearness, value - self.estimate
        if below + above:
            with np.errstate(divide="ignore"):
                move = (np.log1p(below * move) - np.log1p(-above * move)) / (below + above)
        return float(move / self.std_error) ** 2


@dataclass(frozen=True)
class LogSurvival:
    """A positive survival probability, whose log has the standard error, as in R's ``survfit``.

    It ``may_vanish`` before the first entry and past the curve's end, where the last figures hold.
    """

    estimate: float
    std_error: float
    may_vanish: bool = False

    @staticmethod
    def distance(estimate: Array | float, value: float) -> Array:
        """How far the estimate is above the value, in the unit of the standard error."""
        return np.log(np.divide(estimate, value))

    def _ends(self, reach: float) -> tuple[float, float]:
        factor = float(np.exp(min(reach, _LARGEST_LOG)))
        return self.estimate / factor, min(self.estimate * factor, 1.0)

    def limits(self, threshold: float) -> tuple[float, float]:
        low, high = self._ends(threshold**0.5 * self.std_error)
        return 0.0 if self.may_vanish else low, high

    def deviance(self, value: float) -> float:
        if self.may_vanish and 0 <= value <= self.estimate:
            return 0.0
        if not 0 < value <= 1:
            return np.inf
        return float(_squared_score(self.distance(self.estimate, value), self.std_error))


class LogCumulativeHazard(LogSurvival):
    """The same, but symmetric in ``log(-log S)``."""

    @staticmethod
    def distance(estimate: Array | float, value: float) -> Array:
        met, wanted = -np.log(estimate), abs(np.log(value))
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where(met > _ROUNDING, met * np.log(wanted / met), wanted)

    def _ends(self, reach: float) -> tuple[float, float]:
        if (met := -math.log(self.estimate)) <= _ROUNDING:
            return super()._ends(reach)
        factor = math.exp(min(reach / met, _LARGEST_LOG))
        return math.exp(-met * factor), math.exp(-met / factor)


@dataclass(frozen=True)
class Crossing:
    """Where the pointwise limits of a curve first reach ``level`` (Brookmeyer and Crowley 1982).

    ``curve`` is the survival after each of ``times``, and ``std_errors`` are those of its log.
    """

    times: Array
    curve: Array
    std_errors: Array
    level: float
    scale: type[LogSurvival]

    @property
    def _scores(self) -> Array:
        """The signed squares of how many standard errors the curve is above the level."""
        with np.errstate(divide="ignore"):
            above = self.scale.distance(self.curve, self.level)
        scores = np.sign(above) * _squared_score(above, self.std_errors)
        # A curve that has fallen to 0 has a lower limit of 0, and no upper one.
        return np.where(self.curve > 0, scores, 0.0)

    def limits(self, threshold: float) -> tuple[float, float]:
        scores, times = self._scores, self.times
        reached, passed = times[scores <= threshold], times[scores <= -threshold]
        return float(reached.min(initial=times[-1])), float(passed.min(initial=np.inf))

    def deviance(self, value: float) -> float:
        scores, point = self._scores, np.asarray(value)
        too_late = -scores[: count_up_to(self.times, point, strictly=True)].min(initial=0)
        by_then = int(count_up_to(self.times, point))
        too_early = scores[:by_then].min(initial=np.inf) if by_then < len(scores) else 0.0
        return float(max(too_late, too_early))
