"""Onsets came at any smooth rate, the same whatever the covariates."""

from functools import cached_property
from typing import Self

import numpy as np

from sklbias._typing import Array
from sklbias.numerics._floor import raise_to
from sklbias.numerics._integrals import distinct_edges
from sklbias.numerics._rounding import resolution
from sklbias.sampling._base import Recruits, Sampling, weight_of_one
from sklbias.sampling._fitted_rate import FittedRate

# The spline gains a degree of freedom at each of these numbers of subjects.
_SIZES = (25, 60, 150, 1500, 10_000)
_MOST_POINTS = 4096


class Prevalent(FittedRate):
    """``log h`` is linear in ``a`` plus a natural cubic spline in ``log(a + shift)``.

    The rate is 0 outside the range of the entries, so that nothing is assumed of times at which
    nobody could enter, such as the ages below a cohort's least. The shift keeps it finite at 0.
    """

    name = argument = "prevalent"
    _window, _shift = (0.0, np.inf), 0.0
    _knots: Array
    # From the terms, of which the first is a constant, to a basis that is white over the entries.
    _whitening: Array

    def _adapt(self, rows: Recruits) -> Self:
        entry, weight = self._entries(rows)
        order = np.argsort(entry)
        entry, cumulative = entry[order], np.cumsum(weight[order] / weight_of_one(weight))
        adapted = super()._adapt(rows)
        step = resolution(entry, adapted.last)
        distinct = entry[np.append(True, np.diff(entry) > 1e-12 * adapted.last)]
        window = _window(distinct, step)

        def quantiles(levels: Array) -> Array:
            return entry[np.searchsorted(cumulative, levels * cumulative[-1] * (1 - 1e-9))]

        shift = max(step, 0.1 * float(quantiles(np.array(0.5))))
        df = min(np.searchsorted(_SIZES, cumulative[-1] * (1 + 1e-9)), len(distinct) // 3)
        knots = np.unique(np.log(quantiles(np.linspace(0.02, 0.98, df + 1)) + shift))
        adapted = adapted._with(_window=window, _shift=shift, _knots=knots)
        points = quantiles((np.arange(_MOST_POINTS) + 0.5) / _MOST_POINTS)
        whitening = _whiten_in_order(adapted._terms(np.r_[points, window]))
        return adapted._with(_whitening=whitening, parameters=np.zeros(whitening.shape[1]))

    def _terms(self, times: Array) -> Array:
        times, knots = np.clip(times, *self._window), self._knots
        terms = np.empty((1 + len(knots), len(times)))
        terms[0], terms[1] = 1, times / self._window[1]
        if len(knots) > 1:
            terms[2] = logs = np.log(times + self._shift) - knots[0]
            width = knots[-1] - knots[0]
            first, last = _cube(logs.copy()), _cube(logs - width)
            for term, knot in zip(terms[3:], knots[1:-1] - knots[0], strict=True):
                term[:] = _cube(logs - knot) - (1 - knot / width) * first - knot / width * last
        return terms.T

    def basis(self, times: Array) -> Array:
        return (self._whitening.T @ self._terms(times).T).T

    @property
    def window(self) -> tuple[float, float]:
        return self._window

    @property
    def cuts(self) -> Array:
        return np.array([end for end in self._window if end > 0])

    @cached_property
    def edges(self) -> Array:
        low, high = self._window
        logs = np.geomspace(low + self._shift, high + self._shift, 33)[1:-1] - self._shift
        return distinct_edges(np.linspace(low, high, 33), logs)

    def state(self) -> Array:
        head = [self.last, *self._window, self._shift, len(self._knots), len(self.parameters)]
        return np.r_[head, self._knots, self.parameters, self._whitening.ravel()]

    def restore(self, state: Array) -> Sampling:
        last, low, high, shift, n_knots, size = state[:6].tolist()
        knots, parameters, flat = np.split(state[6:], [int(n_knots), int(n_knots + size)])
        return self._with(
            last=last,
            _window=(low, high),
            _shift=shift,
            _knots=knots,
            _whitening=flat.reshape(-1, int(size)),
            parameters=parameters,
        )


def _window(distinct: Array, step: float) -> tuple[float, float]:
    """The range of the entries, widened by half a step of rounding or by the gap between them."""
    k = min(5, len(distinct) - 1)
    low_gap, high_gap = (distinct[k] - distinct[0]) / k, (distinct[-1] - distinct[-1 - k]) / k
    low, high = (step / 2 if gap <= 1.01 * step else gap for gap in (low_gap, high_gap))
    start = distinct[0] - low if distinct[0] > 5 * low_gap else 0.0
    return float(start), float(distinct[-1] + high)


def _cube(values: Array) -> Array:
    """Of the positive part, which overwrites ``values``."""
    positive = raise_to(0, values)
    return positive * positive * positive


def _whiten_in_order(terms: Array) -> Array:
    """Make the terms after the constant orthonormal, dropping any that adds nothing new."""
    kept = list(range(terms.shape[1]))
    while True:
        triangle = np.linalg.qr(terms[:, kept] / np.sqrt(len(terms)), mode="r")
        novelty = np.abs(np.diag(triangle)) / np.linalg.norm(triangle, axis=0)
        if novelty[2:].min(initial=1) > 1e-7:
            break
        del kept[2 + int(np.argmax(novelty[2:] <= 1e-7))]
    whitening = np.zeros((terms.shape[1], len(kept)))
    whitening[kept] = np.linalg.inv(triangle) * np.sign(np.diag(triangle))
    return whitening[:, 1:]
