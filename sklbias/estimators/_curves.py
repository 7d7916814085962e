"""Curves as scikit-survival step functions that answer for every time, and are made on demand."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from sksurv.functions import StepFunction

from sklbias._typing import Array
from sklbias.distributions._base import Distributions

# Steps are worked out for so many numbers at once, and so many such blocks are kept.
_BLOCK, _BLOCKS_KEPT = 2**18, 32


def curve_functions(
    predicted: Distributions, times: Array | None, *, cumulative: bool, alike: bool
) -> Array:
    """One function a row, which steps only at any ``times``. Rows that are ``alike`` share all."""
    source = _Source(predicted.take(np.arange(1)) if alike else predicted, times, cumulative)
    functions = np.empty(len(predicted), dtype=object)
    functions[:] = [Curve(source, 0 if alike else row) for row in range(len(predicted))]
    return functions


@dataclass(frozen=True, eq=False)
class _Source:
    """The survival, or the cumulative hazard, of all the rows of one prediction."""

    predicted: Distributions
    times: Array | None
    cumulative: bool
    kept: dict[int, tuple[Array, Array]] = field(default_factory=dict, init=False)

    def __getstate__(self) -> dict[str, Any]:
        return vars(replace(self))

    @property
    def smooth(self) -> bool:
        return self.times is None and self.predicted.smooth

    def values(self, rows: Array, times: Array) -> Array:
        given = self.predicted.take(rows).given(None)
        return given.cumulative_hazard(times) if self.cumulative else given.survival(times)

    def steps(self, row: int) -> tuple[Array, Array]:
        size = max(_BLOCK // (self.predicted.n_steps if self.times is None else len(self.times)), 1)
        block, position = divmod(row, size)
        if (found := self.kept.get(block)) is None:
            if len(self.kept) >= _BLOCKS_KEPT:
                self.kept.clear()
            rows = np.arange(block * size, min((block + 1) * size, len(self.predicted)))
            found = self.kept[block] = self._block(rows)
        knots, values = found[0][position], found[1][position]
        # A stratum with fewer steps than the longest repeats its last.
        stop = len(knots) if knots[-3] < knots[-2] else np.searchsorted(knots, knots[-2]) + 1
        return knots[:stop], values[:stop]

    def _block(self, rows: Array) -> tuple[Array, Array]:
        """The steps, with a knot for the value before the first, and one just past the last."""
        if self.times is not None:
            knots, values = self.times[None], self.values(rows, self.times)
        else:
            knots, values = self.predicted.take(rows).steps()
            knots = knots[:1] if knots.strides[0] == 0 else knots
            if self.cumulative:
                values = self.values(rows, knots[0] if len(knots) == 1 else knots)
        first = np.where(knots[:, 0] > 0, 0.0, np.nextafter(knots[:, 0], -np.inf))
        knots = np.c_[first, knots, np.nextafter(knots[:, -1], np.inf)]
        values = np.c_[np.full(len(rows), float(not self.cumulative)), values, values[:, -1]]
        values.flags.writeable = False
        return np.broadcast_to(knots, values.shape), values


class Curve(StepFunction):
    """Flat past its last knot. A smooth curve is exact at any time; ``x`` and ``y`` trace it."""

    def __init__(self, source: _Source, row: int) -> None:
        self._source, self._row, self.a, self.b = source, row, 1.0, 0.0

    def __getattr__(self, name: str) -> Array:
        if name not in ("x", "y"):
            raise AttributeError(name)
        return self._source.steps(self._row)[name == "y"]

    @property
    def domain(self) -> tuple[float, float]:
        return (0.0 if self._source.smooth or self.x[1] >= 0 else -np.inf), np.inf

    def __call__(self, x: Any) -> Any:
        times = np.atleast_1d(np.asarray(x, dtype=float))
        if not np.isfinite(times).all():
            raise ValueError("x must be finite")
        if self._source.smooth:
            first = 0.0
            values = self._source.values(np.array([self._row]), times.ravel()).reshape(times.shape)
        else:
            knots = self.x
            first = min(knots[0], self.domain[0])
            values = self.y[np.maximum(np.searchsorted(knots, times, side="right") - 1, 0)]
        if times.min() < first:
            raise ValueError(f"x must be within [{self.domain[0]:f}; inf]")
        values = self.a * values + self.b
        return values[0] if len(values) == 1 else values
