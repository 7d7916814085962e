"""The user knows the rate of onsets."""

from collections.abc import Callable
from typing import Any, Self

import numpy as np

from sklbias._typing import Array
from sklbias.numerics._integrals import find_jumps
from sklbias.numerics._rounding import resolution
from sklbias.sampling._base import Recruits, Sampling
from sklbias.sampling._onsets import OnsetRate

_CONTRACT = (
    "A callable sampling takes an array of times before enrolment, and returns the relative rate "
    "of onsets at each: a finite number of at least 0."
)


class KnownRate(OnsetRate):
    """Any function of the time before enrolment. It may jump, and be 0 outside a window."""

    name = "known"
    _jumps: Array = np.zeros(0)
    # Past this time the function is not asked, as it may not be defined there.
    _horizon = np.inf

    def __init__(self, function: Callable[[Array], Any]) -> None:
        self._function = function

    @property
    def argument(self) -> Any:
        return self._function

    def __repr__(self) -> str:
        return f"sampling={getattr(self._function, '__name__', 'a callable')}"

    @property
    def cuts(self) -> Array:
        return self._jumps

    def rate(self, times: Array) -> Array:
        points = np.minimum(times, self._horizon).astype(float).ravel()
        with np.errstate(all="ignore"):
            try:
                values = np.asarray(self._function(points.copy()), dtype=float)
            except (TypeError, ValueError):  # it may take one number at a time
                values = np.array([self._function(point) for point in points], dtype=float)
        if values.shape not in ((), points.shape):
            raise ValueError(f"{_CONTRACT} Got shape {values.shape} for {len(points)} times.")
        return np.broadcast_to(values, points.shape).reshape(np.shape(times)).copy()

    def _adapt(self, rows: Recruits) -> Self:
        adapted = super()._adapt(rows)
        near = adapted.last * np.linspace(0, 1, 4097)[1:]
        far = adapted.last * np.geomspace(1, 32, 1025)[1:]
        values = self.rate(near)
        if (wrong := ~(np.isfinite(values) & (values >= 0))).any():
            raise ValueError(f"{_CONTRACT} It gives {values[wrong][0]:g} at {near[wrong][0]:g}.")
        try:
            beyond = self.rate(far)
            n_valid = int(np.cumprod((beyond >= 0) & (beyond <= 1e12 * values.max())).sum())
        except (ValueError, LookupError, ArithmeticError):  # a table that ends with the data
            n_valid = 0
        grid = np.r_[near[0] * np.geomspace(1e-3, 1, 10)[:-1], near, far[:n_valid]]
        adapted = adapted._with(_horizon=grid[-1], _jumps=find_jumps(self.rate, grid))
        adapted._refuse_impossible(rows)
        return adapted

    def _refuse_impossible(self, rows: Recruits) -> None:
        impossible = self.length(rows.time) <= 0
        if rows.entry is not None:
            step = resolution(rows.entry, self.last) + 1e-9 * self.last
            before, after = np.maximum(rows.entry - step, 0), rows.entry + step
            impossible |= (self.rate(rows.entry) + self.rate(before) + self.rate(after)) == 0
        impossible &= (rows.weight > 0) & self.prevalent(rows)
        if impossible.any():
            raise ValueError(
                f"{self!r} gives no chance of recruiting {impossible.sum():,} of the rows, the "
                f"first at positions {np.flatnonzero(impossible)[:5].tolist()}: its rate is 0 when "
                "their onset was. The callable takes the time from onset to enrolment, in the "
                "unit of y."
            )

    def state(self) -> Array:
        return np.r_[self.last, self._horizon, self._jumps]

    def restore(self, state: Array) -> Sampling:
        return self._with(last=float(state[0]), _horizon=float(state[1]), _jumps=state[2:])
