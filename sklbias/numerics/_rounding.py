"""How coarsely the times of a cohort were recorded."""

from functools import cached_property

import numpy as np

from sklbias._typing import Array
from sklbias.numerics._ties import TIE_TOLERANCE

_WINDOW = 5000
# The share of a cohort that may lie off its lattice: too little to undo what rounding does to the
# rest. A single value may hold more, so that one row is a stray in a small cohort too.
_STRAYS, _ONE_STRAY = 0.01, 0.1
# In steps. Wide enough for times saved to a few decimals; an exact time is this close 1 in 5,000.
_NEAR = 1e-4


class Lattice:
    """The coarsest even grid on which all but a few strays of some times lie, if there is one.

    The least time may lie off it however many share it, if it is under one step: it then stands
    for the times that were rounded to 0. Nothing is computed until it is asked for.
    """

    def __init__(self, times: Array, weight: Array) -> None:
        self._times, self._weight = times, weight

    @property
    def step(self) -> float:
        """The distance between the points of the grid, or 0 if the times lie on none."""
        return self._grid[0]

    def divides(self, durations: Array, weight: Array) -> bool:
        """Tell whether all but a few strays of ``durations`` are whole numbers of steps."""
        if not self.step:
            return False
        return _are_few(_is_off(durations / self.step, 10 * _NEAR), durations, weight)

    def unrounded(self, times: Array) -> Array:
        """The exact time that a subject must outlive for its recorded time to exceed ``times``.

        That is half a step past the last point of the grid, if there is one.
        """
        step, point = self._grid
        return point + step * (np.floor((times - point) / step + 1e-3) + 0.5) if step else times

    @cached_property
    def _grid(self) -> tuple[float, float]:
        """The step, and one point."""
        times, weight = self._times[self._weight > 0], self._weight[self._weight > 0]
        ordered = np.sort(times)
        first = np.flatnonzero(np.diff(ordered, prepend=-np.inf) > TIE_TOLERANCE * np.abs(ordered))
        if len(first) < 3:
            return 0.0, 0.0
        distinct, counts = ordered[first], np.diff(first, append=len(times))
        # The commonest time, as at the end of a study, would be on many a grid by itself.
        commonest = distinct[counts.argmax()]
        candidates = _least_gaps(distinct) | _least_gaps(distinct[counts > counts.mean()])
        for step, point in sorted(candidates, reverse=True):
            off = _is_off((times - point) / step, _NEAR)
            if 0 < distinct[0] < step:
                off &= times >= distinct[1]
            if (
                _are_few(off, times, weight * (off | (times != commonest)))
                and (~_is_off((distinct - point) / step, _NEAR)).sum() >= 3
            ):
                return step, point
        return 0.0, 0.0


def _least_gaps(distinct: Array) -> set[tuple[float, float]]:
    """The three least gaps, each with its lower end: a stray splits one step into two."""
    gaps = np.diff(distinct)
    least = np.argpartition(gaps, 2)[:3] if len(gaps) > 3 else range(len(gaps))
    return {(float(gaps[k]), float(distinct[k])) for k in least}


def _is_off(steps: Array, tolerance: float) -> Array:
    return np.abs(steps - np.rint(steps)) >= tolerance


def _are_few(off: Array, values: Array, weight: Array) -> bool:
    strays, total = weight @ off, weight.sum()
    if strays <= _STRAYS * total:
        return True
    return bool(strays <= _ONE_STRAY * total and np.ptp(values[off & (weight > 0)]) == 0)


def resolution(values: Array, magnitude: float) -> float:
    """The median gap between neighbouring distinct values, or 0 if there is only one.

    That is the step of rounded values, and next to nothing for exact ones. ``magnitude`` is the
    size of the numbers from which the values were computed, which sets their rounding error.
    """
    if len(values) > 10 * _WINDOW:
        # A narrow window that holds many distinct values settles the matter without a full sort.
        start = values.mean()
        window = values[(values >= start) & (values <= start * (1 + _WINDOW / len(values)))]
        if len(np.unique(window.astype(np.float32))) > _WINDOW / 50:
            values = window
    gaps = np.diff(np.sort(values))
    gaps = gaps[gaps > TIE_TOLERANCE * magnitude]
    if len(gaps) == 0:
        return 0.0
    middle = (len(gaps) - 1) // 2
    return float(np.partition(gaps, middle)[middle])
