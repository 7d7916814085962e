"""Limits for a quantile, by inverting the test of a survival probability (Owen 2001).

A time ``t`` is too early to be the quantile at ``q`` if the data reject ``P(T > t) <= 1 - q``, and
too late if they reject ``P(T >= t) >= 1 - q``. The limits are observed times, the curve's
start, or infinity.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from sklbias._typing import Array
from sklbias.inference._empirical._ratio_limits import Functional
from sklbias.numerics._ties import TIE_TOLERANCE, count_up_to

_PROBES = 20


@dataclass(frozen=True)
class Quantile:
    """The time at which ``curve``, the fitted survival after each of ``times``, hits ``level``.

    The curve is 1 up to ``start``, and the estimate is infinite if it never gets to the level. If
    the cohort is ``truncated``, early risk sets are small, and the evidence against a time need
    not grow with its distance from the estimate.
    """

    survival: Callable[[float], Functional]
    times: Array
    curve: Array
    level: float
    estimate: float
    start: float
    truncated: bool

    def deviance(self, value: float) -> float:
        """The likelihood ratio statistic for the hypothesis that the quantile is ``value``."""
        if abs(value - self.estimate) <= TIE_TOLERANCE * abs(value):
            return 0.0
        if value > self.estimate:
            return self._against(min(just_before(value), float(self.times[-1])), 1)
        if value < self.start:
            return np.inf
        if value >= self.times[-1]:
            return 0.0
        if not self.truncated:
            return self._against(max(value, self._inside(0)), -1)
        # Evidence that a later time is too early is evidence against this one too.
        gaps = _spread_out(int(count_up_to(self.times, np.asarray(value))), self._centre)
        return max(self._against(self._inside(gap), -1) for gap in gaps)

    def limits(self, threshold: float) -> tuple[float, float]:
        """The first time that is not too early, and the last that is not too late."""
        centre, size = self._centre, len(self.times)
        probes = _spread_out(0, centre)[::-1] if self.truncated else []
        stop = next((gap for gap in probes if self._against(self._inside(gap), -1) > threshold), 0)
        early = self._first_rejected(np.arange(centre, stop - 1, -1), -1, threshold)
        late = self._first_rejected(np.arange(centre + 1, size + 1), 1, threshold)
        return (
            self.start if early is None else float(self.times[min(early, size - 1)]),
            np.inf if late is None else float(self.times[late - 1]),
        )

    @property
    def _centre(self) -> int:
        return int(np.searchsorted(self.times, self.estimate))

    def _against(self, time: float, side: int) -> float:
        """The evidence that ``time`` is before (-1) or after (1) the quantile."""
        survival = self.survival(time)
        return survival.deviance(self.level) if side * (self.level - survival.estimate) > 0 else 0.0

    def _inside(self, gap: int) -> float:
        """A time in the gap that ends at ``times[gap]``."""
        if gap == 0:
            return just_before(float(self.times[0]))
        return float(self.times[gap - 1 : gap + 1].mean())

    def _first_rejected(self, gaps: Array, side: int, threshold: float) -> int | None:
        """Search outwards, taking the root of the deviance to be linear in the fitted survival."""
        if len(gaps) == 0:
            return None
        distances = np.abs(np.append(1.0, self.curve)[gaps] - self.level)
        accepted, rejected, tries = -1, len(gaps), 0
        reach = self.survival(self._inside(gaps[0])).std_error * np.sqrt(threshold)
        while rejected - accepted > 1:
            guess = int(np.searchsorted(distances, reach))
            if tries >= 6:
                guess = min((accepted + rejected) // 2, accepted + 2 ** (tries - 5))
            guess, tries = min(max(guess, accepted + 1), rejected - 1), tries + 1
            deviance = self._against(self._inside(gaps[guess]), side)
            accepted, rejected = (accepted, guess) if deviance > threshold else (guess, rejected)
            reach = distances[guess] * np.sqrt(threshold / max(deviance, threshold / 4))
        return int(gaps[rejected]) if rejected < len(gaps) else None


def _spread_out(first: int, last: int) -> list[int]:
    return sorted(set(np.linspace(first, last, _PROBES).round().astype(int).tolist()))


def just_before(time: float) -> float:
    return time - max(10 * TIE_TOLERANCE * abs(time), np.finfo(float).tiny)
