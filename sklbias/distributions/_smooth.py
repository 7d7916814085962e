"""Continuous positive times: all that follows from a hazard and its integral."""

from abc import abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np

from sklbias._typing import Array
from sklbias.distributions._base import Distributions
from sklbias.numerics._newton import find_zeros
from sklbias.numerics._quadrature import gauss_legendre

# As step functions the curves are exact at these levels, and survival within 0.001 between them.
_STEP_HAZARDS = -np.log(np.r_[1 - np.arange(1, 1000) / 1000, np.logspace(-3.1, -10, 70)])
# An integral of the survival is cut into panels where this much hazard has been met.
_PANEL_HAZARDS = np.array([1e-6, 1e-4, 3e-3, 0.03, 0.2, 0.7, 1.8, 4, 8, 14, 24, 40, 80, 200])
_LARGEST_LOG = 700.0
_BLOCK = 8192


class SmoothDistributions(Distributions):
    """A subclass gives ``__len__``, ``take``, ``cumulative_hazard`` and ``hazard``.

    Those two take any times, are 0 before time 0, and return a new array. The rest is numerical:
    override :meth:`invert`, :meth:`life_after` and :meth:`mean_residual_life` to be faster.
    """

    @property
    def smooth(self) -> bool:
        return True

    @abstractmethod
    def hazard(self, times: Array) -> Array: ...

    def invert(self, hazards: Array) -> Array:
        """The times at which the cumulative hazard has these values, of shape ``(n, k)``."""
        return invert_hazard(lambda t: (self.cumulative_hazard(t), self.hazard(t)), hazards)

    def end(self) -> Array:
        return np.full(len(self), np.inf)

    def survival(self, times: Array) -> Array:
        return np.exp(-self.cumulative_hazard(times))

    def survival_at(self, times: Array, *, inclusive: bool = False) -> Array:
        return self.survival(times[:, None])[:, 0]

    def time_of_hazard(self, hazards: Array, start: Array | None = None) -> Array:
        if start is None:
            return self.invert(hazards[:, None])[:, 0]
        before = self.cumulative_hazard(start[:, None])[:, 0]
        times = np.maximum(self.invert((before + hazards)[:, None])[:, 0], start)
        return np.where(np.isinf(before) & np.isfinite(hazards), start, times)

    def quantile_at(self, levels: Array, *, length_biased: bool = False) -> Array:
        with np.errstate(divide="ignore"):
            hazards = -np.log1p(-levels)
        if not length_biased:
            return self.time_of_hazard(hazards)
        mean = self.mean()[:, None]

        def sampled(times: Array) -> tuple[Array, Array]:
            total = times + self.life_after(times)
            cumulative = self.cumulative_hazard(times) - np.log(total / mean)
            return np.maximum(cumulative, 0), self.hazard(times) * times / total

        return invert_hazard(sampled, hazards[:, None], np.log(mean), tol=1e-7)[:, 0]

    def mean(self) -> Array:
        return self.life_after(np.zeros((len(self), 1)))[:, 0]

    def tail_area(self, times: Array) -> Array:
        return self.mean_residual_life(times) * self.survival(times)

    def life_after(self, times: Array) -> Array:
        never = np.full(len(self), np.inf)
        return np.column_stack([self.life_between(column, never) for column in times.T])

    def life_between(self, start: Array, stop: Array) -> Array:
        first, last = np.maximum(start, 0), np.maximum(stop, 0)
        result = np.minimum(first, stop) - start
        for low in range(0, len(self), _BLOCK):
            rows = np.arange(low, min(low + _BLOCK, len(self)))
            result[rows] += _integrate(self.take(rows), first[rows, None], last[rows, None])
        return result

    @property
    def n_steps(self) -> int:
        return len(_STEP_HAZARDS)

    def steps(self) -> tuple[Array, Array]:
        knots = self.invert(np.tile(_STEP_HAZARDS, (len(self), 1)))
        return knots, np.broadcast_to(np.exp(-_STEP_HAZARDS), knots.shape)

    @abstractmethod
    def take(self, rows: Array) -> "SmoothDistributions": ...


def _integrate(predicted: SmoothDistributions, start: Array, stop: Array) -> Array:
    """The area under the conditional curve, by Gauss-Legendre panels in log time."""
    before = predicted.cumulative_hazard(start)
    spent = before[:, 0] > 1e7
    before[spent] = 0
    edges = np.clip(predicted.invert(before + _PANEL_HAZARDS), start, stop)
    logs = np.log(np.clip(edges, np.finfo(float).tiny, np.exp(_LARGEST_LOG)))
    widths = np.diff(logs)
    area = (edges[:, 0] - start[:, 0]) * (1 - _PANEL_HAZARDS[0] / 2 * (start[:, 0] > 0))
    for node, weight in zip(*gauss_legendre(8), strict=True):
        points = logs[:, :-1] + node * widths
        met = np.maximum(predicted.cumulative_hazard(np.exp(points)) - before, 0)
        area += weight * np.einsum("ij,ij->i", np.exp(points - met), widths)
    if spent.any():
        # So far out the hazard is constant over what is left of a life.
        rate = predicted.take(np.flatnonzero(spent)).hazard(start[spent])[:, 0]
        with np.errstate(invalid="ignore"):
            area[spent] = np.fmax(-np.expm1(-rate * (stop - start)[spent, 0]) / rate, 0)
    return area


def invert_hazard(
    curves: Callable[[Array], tuple[Array, Array]],
    hazards: Array,
    guess: Array | float = 0.0,
    bracket: tuple[Any, Any] = (-_LARGEST_LOG, _LARGEST_LOG),
    tol: float = 1e-11,
) -> Array:
    """Invert a cumulative hazard, given with the hazard, from a guess and a bracket in log time."""
    inside = (hazards > 0) & np.isfinite(hazards)
    wanted = np.log(np.where(inside, hazards, 1.0))

    def excess(logs: Array) -> tuple[Array, Array]:
        cumulative, hazard = curves(times := np.exp(logs))
        return np.log(cumulative) - wanted, hazard * times / cumulative

    logs = find_zeros(excess, np.zeros(hazards.shape) + guess, *bracket, tol)
    return np.where(inside, np.exp(logs), np.maximum(hazards, 0))
