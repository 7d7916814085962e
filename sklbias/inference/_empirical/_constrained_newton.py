"""Newton's method for a concave function of ``x >= 0`` on a surface ``constraint(x) = 0``.

Each step solves ``H step = gradient - multiplier * normal`` with ``normal @ step = 0``, where ``H``
is tridiagonal in the tail sums of ``x``, and is then put back on the surface. Every iterate is
feasible and better than the last, so the method needs no good start.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from sklbias._typing import Array
from sklbias._warnings import warn
from sklbias.numerics._sums import tail_sums
from sklbias.solvers._npmle.active_set import Curvature, worst_violators

_MAX_ITER = 500


class Surface(Protocol):
    """A problem whose ``x`` stays positive in last place, and wherever ``of_masses`` is."""

    def objective(self, x: Array) -> float: ...

    def restore(self, x: Array) -> Array:
        """A nearby point that meets the constraint."""

    def gradients(self, x: Array) -> tuple[Array, Array]:
        """The gradients of the objective and of the constraint."""

    def curvature(self, x: Array, multiplier: float) -> Curvature:
        """Minus the Hessian of ``objective - multiplier * constraint``, or its definite part."""


@dataclass(frozen=True)
class ConstrainedMaximum:
    """The maximum, at which the objective's gradient is ``multiplier`` times the constraint's."""

    point: Array
    value: float
    multiplier: float


def maximise_on(surface: Surface, start: Array) -> ConstrainedMaximum:
    """Iterate until a step promises next to nothing. The objective is a whole log-likelihood."""
    x = surface.restore(start)
    value = surface.objective(x)
    rounding = 1e-14 * abs(value)
    for _ in range(_MAX_ITER):
        gradient, normal = surface.gradients(x)
        weights = x * normal / ((x * normal) @ normal)
        multiplier = float(weights @ gradient)
        gradient -= multiplier * normal
        curvature = _steadied(surface.curvature(x, multiplier))
        kept = curvature.of_masses > 0
        kept[-1] = True
        # The empty positions that gain most are let in.
        free = np.flatnonzero(x)
        if len(free) < len(x):
            free = np.sort(np.concatenate([free, worst_violators(gradient, free)]), kind="stable")
        step = curvature.feasible_step(x, gradient, free, ~kept, normal)[0]
        change = curvature.of_masses * step + np.cumsum(curvature.of_tails * tail_sums(step))
        multiplier -= float(weights @ change)
        promised = float((gradient - change / 2) @ step)
        if abs(promised) <= 1e-7 + rounding:
            return ConstrainedMaximum(x, value + promised, multiplier)
        found = None
        if promised > 0:
            found = _search(surface, x, step, kept, value - rounding, n_trials=4)
        if found is None:
            # Emptying several positions at once can point downhill. Stopping at the first cannot.
            step = curvature.feasible_step(x, gradient, free, x == 0, normal)[0]
            falling = ~kept & (step < 0) & (x > 0)
            step *= np.min(-x[falling] / step[falling], initial=1) * (1 + 1e-12)
            found = _search(surface, x, step, kept, value - rounding, n_trials=40)
        if found is None:
            break
        x, value = found
    warn(
        "An empirical likelihood did not converge, so an interval may be too short or a p-value "
        'too small. Compare with method="bootstrap".',
        ConvergenceWarning,
    )
    return ConstrainedMaximum(x, value, multiplier)


def _steadied(curvature: Curvature) -> Curvature:
    """Add a rounding error to the diagonal, lest very unequal masses cancel a pivot to 0."""
    ridge = 1e-15 * curvature.of_masses
    ridge[1:] += ridge[:-1]
    return Curvature(curvature.of_masses, curvature.of_tails + ridge)


def _search(
    surface: Surface, x: Array, step: Array, kept: Array, least: float, n_trials: int
) -> tuple[Array, float] | None:
    """Halve the step until it is no worse than ``least``, curving it to keep ``kept`` positive."""
    fall = np.divide(-step, x, out=np.zeros_like(x), where=kept & (step < 0)).clip(max=1e6)
    for halvings in range(n_trials):
        length = 0.5**halvings
        moved = np.where(fall > 0, x / (1 + length * fall), np.maximum(x + length * step, 0))
        trial = surface.restore(moved)
        value = surface.objective(trial)
        if value >= least:
            return trial, value
    return None


class WarmStarts:
    """The solutions found so far, by the value at which the quantity was fixed."""

    def __init__(self, estimate: float, point: Array) -> None:
        self._estimate, self._points = estimate, {estimate: point}

    @property
    def latest(self) -> list[Array]:
        """The last solution on each side of the estimate, where there is one."""
        sides = {value > self._estimate: point for value, point in list(self._points.items())[1:]}
        return list(sides.values())

    def add(self, value: float, point: Array) -> None:
        self._points[value] = point

    def maximise(self, surface: Surface, value: float) -> ConstrainedMaximum:
        """Solve from the nearest of them, and remember the answer."""
        found = maximise_on(surface, self._points[min(self._points, key=lambda v: abs(v - value))])
        self.add(value, found.point)
        return found
