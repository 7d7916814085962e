"""The likelihood as a function of the link's Box-Cox power, and the search for its maximum."""

from collections.abc import Callable
from dataclasses import replace
from itertools import pairwise
from typing import Any, Protocol, Self, runtime_checkable

import numpy as np
from scipy.interpolate import CubicSpline

from sklbias._typing import Array
from sklbias.cohort._cohort import Cohort
from sklbias.fits._settings import Settings

#: From clean rows, settings, and None or the fit to the same rows at another power, to a fit.
Solver = Callable[[Array, Cohort, Settings, Any], Any]

#: A warm start that has not converged in this many steps is given up for a cold one.
WARM_STEPS = 25

# Past these powers, a handful of the shortest or the longest times decide a fit.
_LOWEST, _HIGHEST = -1.0, 3.0
# A time of 0 needs a positive power, with room for a finite difference below it.
_LOWEST_WITH_ZEROS = 0.2
# A profile that has fallen by this much is not followed further: its p-value is below 1e-5.
_FAR_BELOW = 10.0
# A fit of the search stops within this many standard errors of its maximum.
_LOOSENESS = 1e-3
# The search ends on a step under _STEP, if another power within _NEAR vouches for the curve.
_STEP, _NEAR = 2e-3, 0.15
# Differences of the log-likelihood below this are the solvers' error.
_FLAT = 1e-5
# A cohort of four times this many rows is first searched on about this many.
_PILOT_ROWS = 4000
# The scan around a pilot's power, whose standard error is seldom much above the first step.
_OFFSETS = np.array([-4, -2, -1, -0.4, -0.12, 0, 0.12, 0.4, 1, 2, 4])


@runtime_checkable
class Movable(Protocol):
    """A fit that makes a better start for another power with the help of a second fit.

    That is used on large cohorts, where the estimate moves smoothly with the power.
    """

    def moved_to(self, power: float, other: Self) -> Self:
        """With its parameters on the line through those of ``other``, if that is safe."""


def power_grid(cohort: Cohort, size: int = 5) -> Array:
    """Evenly spaced powers over the range that is searched."""
    return np.linspace(_LOWEST if cohort.time.min() > 0 else _LOWEST_WITH_ZEROS, _HIGHEST, size)


class PowerProfile:
    """Fits to the same rows at any powers, each started from the nearest so far.

    Calling it gives the log-likelihood, which is minus infinity where there is no estimate.
    """

    def __init__(
        self, solve: Solver, X: Array, cohort: Cohort, settings: Settings, start: Any = None
    ) -> None:
        self._solve, self.X, self.cohort, self.settings = solve, X, cohort, settings
        self._start, self._fits, self._exact = start, dict[float, Any](), set[float]()
        self._tol = max(settings.tol, _LOOSENESS / cohort.weight.sum() ** 0.5)

    def solve(self, power: float, tol: float | None = None) -> Any:
        """A new fit, by default to the estimator's own tolerance."""
        found = [each for each, fit in self._fits.items() if fit is not None]
        nearest = [self._fits[each] for each in sorted(found, key=lambda x: abs(x - power))]
        start = nearest[0] if nearest else self._start
        if len(nearest) > 1 and len(self.cohort) >= 4 * _PILOT_ROWS and isinstance(start, Movable):
            start = start.moved_to(power, nearest[1])
        settings = replace(self.settings, link=float(power), tol=tol or self.settings.tol)
        return self._solve(self.X, self.cohort, settings, start)

    def fit(self, power: float, *, exact: bool = False) -> Any:
        """The fit at a power, or None. Unless ``exact``, it is only good enough for a search."""
        if power not in (self._exact if exact else self._fits):
            if exact:
                self._exact.add(power)
            try:
                fit = self.solve(power, None if exact else self._tol)
            except ValueError:  # the tilt overflowed
                fit = None
            self._fits[power] = None if fit is None or fit.trouble else fit
        return self._fits[power]

    def __call__(self, power: float, *, exact: bool = False) -> float:
        fit = self.fit(power, exact=exact)
        return -np.inf if fit is None else float(fit.log_likelihood)

    def seen(self) -> tuple[Array, Array]:
        """The powers so far that have an estimate, in order, and their log-likelihoods."""
        powers = sorted(power for power, fit in self._fits.items() if fit is not None)
        return np.array(powers), np.array([self(power) for power in powers])

    def maximise(self) -> tuple[float, float]:
        """The best power, and how far the profile was seen to fall from it."""
        near, fall, stride = None, 0.0, len(self.cohort) // _PILOT_ROWS
        if stride >= 4:
            rows = np.argsort(self.cohort.time)[::-stride]
            pilot = PowerProfile(self._solve, self.X[rows], self.cohort.take(rows), self.settings)
            power, fall = pilot.maximise()
            powers, values = pilot.seen()
            outwards = np.sign(powers[1:] + powers[:-1] - 2 * power)
            has_one_peak = np.all(np.diff(values) * outwards < 0.1)
            near = power if has_one_peak and fall > _FAR_BELOW else None
        power, values = maximise_power(self, power_grid(self.cohort), near), self.seen()[1]
        seen = float(np.ptp(values)) if len(values) else 0.0
        return power, seen if near is None else max(seen, fall)

    def failures(self) -> Array:
        """The powers with no estimate, but for those past one that is already far from the best."""
        powers, values = self.seen()
        failed = np.array([power for power, fit in self._fits.items() if fit is None])
        if len(powers) == 0:
            return np.sort(failed)
        best, poor = powers[values.argmax()], powers[values < values.max() - _FAR_BELOW / 2]
        low, high = poor[poor < best].max(initial=-np.inf), poor[poor > best].min(initial=np.inf)
        return np.sort(failed[(low < failed) & (failed < high)])


def maximise_power(
    function: Callable[[float], float], grid: Array, near: float | None = None
) -> float:
    """Where a smooth function is greatest between the ends of a grid; 1 if it is flat.

    The grid is scanned outwards, as a weak effect may give several peaks. If the only peak is known
    to be ``near`` a power, the scan starts there and ends once it has passed a peak. Each later
    point is the peak of the cubic spline through all so far, which takes fewer evaluations than
    Brent's method; each of them is a fit.
    """
    first, slack = float(grid[1]), _FAR_BELOW
    if near is not None:
        grid, first, slack = np.unique(np.clip(near + _OFFSETS, grid[0], grid[-1])), near, 0
    values = {first: function(first)}
    for run in grid[grid > first].tolist(), grid[grid < first][::-1].tolist():
        for last, power in pairwise([first, *run]):
            if values[last] < max(values.values()) - slack:
                break
            values[power] = function(power)
    if max(values.values()) <= min(values.values()) + _FLAT:
        return 1.0
    for _ in range(30):
        powers = np.array(sorted(values))
        power, is_final = _next_power(powers, np.array([values[each] for each in powers]))
        if is_final:
            break
        values[power] = function(power)
    return power


def _next_power(powers: Array, values: Array) -> tuple[float, bool]:
    """The power to try next, and whether it is the maximum to within the tolerance."""
    best, finite = int(values.argmax()), np.isfinite(values)
    around = np.arange(max(best - 1, 0), min(best + 2, len(powers)))
    top, sides = float(powers[best]), around[around != best]
    for side in sides[~finite[sides]]:
        if abs(powers[side] - top) > _NEAR:
            return float(powers[side] + top) / 2, False
    if len(sides := sides[finite[sides]]) == 0:
        return top, True
    curve, ends = CubicSpline(powers[finite], values[finite]), np.append(powers[sides], top)
    peaks = curve.derivative().roots(extrapolate=False)
    peaks = np.append(top, peaks[(peaks > ends.min()) & (peaks < ends.max())])
    peak, gaps = float(peaks[curve(peaks).argmax()]), powers[sides] - top
    if abs(peak - top) > _STEP and curve(peak) > values[best] + _FLAT:
        return peak, False
    if np.abs(gaps).min() > _NEAR:
        return top + float(np.copysign(_NEAR / 3, gaps[0])), False
    return peak, True
