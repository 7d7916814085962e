"""Limits from an estimate and its standard error, by the conventions of R's ``survfit``."""

from dataclasses import dataclass

import numpy as np

from sklbias._typing import Array
from sklbias.numerics._ties import count_up_to


def _squared_score(distance: Array | float, std_error: Array | float) -> Array:
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(np.abs(distance) <= 1e-13, 0.0, np.divide(distance, std_error) ** 2)


@dataclass(frozen=True)
class Symmetric:
    """A mean, plus or minus some standard errors, and cut off at its ``bounds``."""

    estimate: float
    std_error: float
    bounds: tuple[float, float]

    def limits(self, threshold: float) -> tuple[float, float]:
        reach = threshold**0.5 * self.std_error
        low, high = self.bounds
        return max(self.estimate - reach, low), min(self.estimate + reach, high)

    def deviance(self, value: float) -> float:
        if not self.bounds[0] <= value <= self.bounds[1]:
            return np.inf
        return ((value - self.estimate) / self.std_error) ** 2


@dataclass(frozen=True)
class LogSurvival:
    """A positive survival probability, whose log has the standard error.

    It ``may_vanish`` before the first entry and past the curve's end, where the last figures hold.
    """

    estimate: float
    std_error: float
    may_vanish: bool = False

    def limits(self, threshold: float) -> tuple[float, float]:
        factor = float(np.exp(min(threshold**0.5 * self.std_error, 700)))
        return 0.0 if self.may_vanish else self.estimate / factor, min(self.estimate * factor, 1.0)

    def deviance(self, value: float) -> float:
        if self.may_vanish and 0 <= value <= self.estimate:
            return 0.0
        if not 0 < value <= 1:
            return np.inf
        return float(_squared_score(np.log(value / self.estimate), self.std_error))


@dataclass(frozen=True)
class Crossing:
    """Where the pointwise limits of a curve first reach ``level`` (Brookmeyer and Crowley 1982).

    ``curve`` is the survival after each of ``times``, and ``std_errors`` are those of its log.
    """

    times: Array
    curve: Array
    std_errors: Array
    level: float

    @property
    def _scores(self) -> Array:
        """The signed squares of how many standard errors the curve is above the level."""
        with np.errstate(divide="ignore"):
            above = np.log(self.curve / self.level)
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
