"""Empirical likelihood for Kaplan-Meier's estimate, with or without delayed entry.

With ``h`` the hazards at the event times, the log-likelihood is

    sum(events * log(h) + survivors * log(1 - h)).

Holding a survival probability fixed gives ``h = events / (at risk + shift)`` up to its time
(Thomas and Grunkemeier 1975; Li 1995 with truncation). A mean is the area under the curve, a convex
function of the drops ``-log(1 - h)``, and is fixed by Newton's method. A mean residual life is
the mean of the curve that starts afresh at its time.
"""

from functools import cached_property

import numpy as np

from sklbias._typing import Array
from sklbias.cohort._cohort import Cohort
from sklbias.inference._empirical._constrained_newton import WarmStarts
from sklbias.inference._empirical._ratio_limits import Flat, Functional
from sklbias.numerics._bracket import solve_increasing
from sklbias.numerics._recurrence import carried_back
from sklbias.numerics._sums import Spans, tail_sums
from sklbias.numerics._ties import TIE_TOLERANCE, count_up_to
from sklbias.solvers._npmle.active_set import Curvature
from sklbias.solvers._npmle.product_limit import (
    drop_variances,
    product_limit,
    step_hazards,
    survivors,
)


class ProductLimitLikelihood:
    """The likelihood of a left-truncated or unbiased cohort, all of whom outlive ``start``."""

    def __init__(self, cohort: Cohort, start: float) -> None:
        self._cohort, self._start, has_event = cohort, start, cohort.event_counts > 0
        self._times = cohort.unique_times[has_event]
        self._events = cohort.event_counts[has_event]
        self._surviving = survivors(cohort)[has_event]
        self._variances = drop_variances(self._events, self._surviving)
        self.size = len(self._times)

    def survival(self, time: float) -> Functional:
        """``P(T > time)``. The curve may also drop at ``time`` itself."""
        passed = int(count_up_to(self._times, np.asarray(time)))
        if passed == 0 and time <= self._start * (1 + TIE_TOLERANCE):
            return Flat(1.0, (1.0, 1.0), self.size)
        product = _Product(self._events[:passed], self._surviving[:passed], self._watched(time))
        return self._with_gradient(product, np.full(passed, -product.estimate), 0)

    def residual_life(self, time: float) -> Functional:
        """``E(T - time | T > time)``, with any mass beyond the last time placed on it."""
        first = int(count_up_to(self._times, np.asarray(time)))
        return self._mean_from(first, time, np.inf)

    def mean(self, horizon: float) -> Functional:
        """``E min(T, horizon)``, with any mass beyond the last time placed on it."""
        return self._mean_from(0, 0.0, horizon)

    def log_survival_variances(self, times: Array) -> Array:
        """Greenwood's variance of ``log P(T > t)`` at each time."""
        return np.r_[0.0, np.cumsum(self._variances)][count_up_to(self._times, times)]

    def residual_life_variances(self, times: Array) -> Array:
        """The variance of :meth:`residual_life` at each time."""
        passing = self._surviving / (self._events + self._surviving)
        widths = np.diff(self._times, append=self._cohort.unique_times[-1])
        lives = carried_back(widths, passing[1:])
        variances = carried_back((passing * lives) ** 2 * self._variances, passing[:-1] ** 2)
        return np.append(variances, 0.0)[count_up_to(self._times, times)]

    def influence(self, functional: Functional) -> Array:
        """How one subject of each row moves the estimate: the infinitesimal jackknife."""
        cohort, has_event = self._cohort, self._cohort.event_counts > 0
        per_event, per_risk = np.zeros((2, len(has_event)))
        per_event[has_event] = functional.gradient / np.where(self._surviving, self._surviving, 1)
        per_risk[has_event] = per_event[has_event] * step_hazards(self._events, self._surviving)
        return cohort.event * per_event[cohort.time_index] - self._spans.while_at_risk(per_risk)

    @cached_property
    def _spans(self) -> Spans:
        cohort = self._cohort
        return Spans(cohort.first_at_risk, cohort.time_index + 1, len(cohort.unique_times))

    def _mean_from(self, first: int, origin: float, horizon: float) -> Functional:
        last = min(self._cohort.unique_times[-1], horizon)
        used = slice(first, int(count_up_to(self._times, np.asarray(last), strictly=True)))
        knots = np.append(self._times[used], last) - origin
        if len(knots) == 1:
            return Flat(max(float(knots[0]), 0.0), (0.0, np.inf), self.size)
        area = _Area(self._events[used], self._surviving[used], knots)
        return self._with_gradient(area, -tail_sums(area.pieces), first)

    def _watched(self, time: float) -> float:
        """The weight of those who were under observation at ``time`` and outlived it."""
        cohort, slack = self._cohort, TIE_TOLERANCE * abs(time)
        seen = cohort.time > np.where(cohort.event, time + slack, time - slack)
        if cohort.entry is not None:
            seen &= cohort.entry < time - slack
        return float(cohort.weight @ seen)

    def _with_gradient(self, functional: Functional, part: Array, first: int) -> Functional:
        gradient = np.zeros(len(self._times))
        gradient[first : first + len(part)] = part
        functional.set_gradient(gradient, gradient * self._variances)
        return functional


class _Product(Functional):
    """The product of ``1 - h`` over the given times and one more, which ``watched`` outlive."""

    def __init__(self, events: Array, surviving: Array, watched: float) -> None:
        self._events, self._surviving, self._watched = events, surviving, watched
        self.estimate, self.bounds = float(np.prod(surviving / (events + surviving))), (0.0, 1.0)
        self._fewest = float(surviving.min(initial=np.inf))

    def _deviance(self, value: float) -> tuple[float, float]:
        target, events = float(np.log(value)), self._events
        if len(events) == 0:
            return -2 * self._watched * target, -2 * self._watched / value
        # The unknown is the fewest survivors after the shift, which may be very near 0.
        spare = self._surviving - self._fewest

        def excess(fewest: float) -> tuple[float, float]:
            shifted = spare + fewest
            log_product = -np.log1p(events / shifted).sum()
            return float(log_product - target), float(drop_variances(events, shifted).sum())

        # Below this floor it is cheaper for the curve to drop where there was no event.
        floor = self._fewest - self._watched
        extra_drop = max(excess(floor)[0], 0.0) if floor > 0 else 0.0
        if extra_drop > 0:
            fewest = floor
        else:
            start = self._fewest or float(events.min()) * value
            fewest = solve_increasing(excess, 0.0, np.inf, start, tol=-1e-7 * target)
        shift, shifted = fewest - self._fewest, spare + fewest
        at_risk, alive = events + self._surviving, self._surviving > 0
        fall = at_risk @ np.log((events + shifted) / at_risk)
        fall -= self._surviving[alive] @ np.log(shifted[alive] / self._surviving[alive])
        return 2 * float(fall + self._watched * extra_drop), 2 * shift / value


class _Area(Functional):
    """The first knot plus the area under a curve that drops at every knot but the last."""

    def __init__(self, events: Array, surviving: Array, knots: Array) -> None:
        self._events, self._surviving, self._widths = events, surviving, np.diff(knots)
        self.pieces = self._widths * np.cumprod(surviving / (events + surviving))
        self.bounds = float(knots[0]), float(knots[-1])
        self.estimate = self.bounds[0] + float(self.pieces.sum())
        self._maximum = product_limit(events, surviving)[2]
        # Where nobody survives the drop is infinite, and Newton's method could never leave it.
        self._start = np.log1p(events / np.where(surviving > 0, surviving, events))[::-1]
        self._starts = WarmStarts(self.estimate, self._start)

    def _deviance(self, value: float) -> tuple[float, float]:
        area = value - self.bounds[0]
        if not self._surviving.all():
            self._starts = WarmStarts(self.estimate, self._start)
        level = _Level(self._events[::-1], self._surviving[::-1], self._widths[::-1] / area)
        found = self._starts.maximise(level, value)
        return 2 * (self._maximum - found.value), -2 * found.multiplier / area


class _Level:
    """The likelihood of the drops ``x``, latest first, under ``widths @ exp(-tail sums) = 1``."""

    def __init__(self, events: Array, surviving: Array, widths: Array) -> None:
        self._events, self._surviving, self._widths = events, surviving, widths

    def objective(self, x: Array) -> float:
        return float(self._events @ np.log(-np.expm1(-x)) - self._surviving @ x)

    def restore(self, x: Array) -> Array:
        """Raise the curve to the power that gives it the right area."""
        cumulative = tail_sums(x)
        after_first = cumulative - x[-1]

        def excess(power: float) -> tuple[float, float]:
            pieces = self._widths * np.exp(-power * after_first)
            area = pieces.sum()
            return float(power * x[-1] - np.log(area)), float(pieces @ cumulative / area)

        return x * solve_increasing(excess, 0.0, np.inf, 1.0, tol=1e-9)

    def gradients(self, x: Array) -> tuple[Array, Array]:
        return self._events * _odds(x) - self._surviving, -np.cumsum(self._pieces(x))

    def curvature(self, x: Array, multiplier: float) -> Curvature:
        # When the area is pushed up the constraint's curvature has the wrong sign, and is left out.
        odds = _odds(x)
        return Curvature(self._events * odds * (1 + odds), max(multiplier, 0) * self._pieces(x))

    def _pieces(self, x: Array) -> Array:
        return self._widths * np.exp(-tail_sums(x))


def _odds(drops: Array) -> Array:
    """``(1 - h) / h``, kept away from 0 so that the curvature stays positive."""
    return 1 / np.expm1(np.minimum(drops, 50))
