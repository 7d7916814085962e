"""A rate of onsets as held-out rows are scored by it: never 0, so that no row is impossible."""

import numpy as np
from numpy.polynomial.laguerre import laggauss

from sklbias._typing import Array
from sklbias.numerics._integrals import distinct_edges
from sklbias.numerics._sums import tail_sums
from sklbias.sampling._onsets import OnsetRate

_PARTS = 8
_NODES, _WEIGHTS = laggauss(24)


class Clock:
    """``H``, linear on a fine grid, with a share ``floor`` of it spread evenly over ``edges``."""

    def __init__(self, onsets: OnsetRate, edges: Array, floor: float) -> None:
        coarse = np.r_[0.0, distinct_edges(onsets.edges[onsets.edges > 0], edges[edges > 0])]
        fine = np.linspace(coarse[:-1], coarse[1:], _PARTS, endpoint=False).T.ravel()
        grid = np.r_[fine, coarse[-1], 1e12 * coarse[-1]]
        ends = np.array([edges[-1], grid[-2]])
        means = onsets.length(ends) / ends
        self._onsets, self._share, self._even = onsets, 1 - floor, floor * means[means > 0][0]
        lengths = np.maximum.accumulate(np.maximum(onsets.length(grid), 0))
        self._grid, self._lengths = grid, self._share * lengths + self._even * grid

    def length(self, times: Array) -> Array:
        return np.interp(times, self._grid, self._lengths)

    def log_entry_rates(self, entry: Array | None, time: Array) -> Array:
        """``log h(entry)``, or of the mean rate up to ``time`` where that is not known."""
        mean = self.length(time) / time
        if entry is None:
            return np.log(mean)
        rate = self._share * self._onsets.rate(entry) + self._even
        return np.log(np.where(np.isfinite(rate) & (rate > 0), rate, mean))

    def spans(self, times: Array, end: float) -> Array:
        """The integral of ``1 / H`` from each of some positive times up to ``end``, or else 0."""
        knots = np.append(self._grid[(self._grid > 0) & (self._grid < end)], end)
        later = tail_sums(np.append(self._span(knots[:-1], knots[1:]), 0.0))
        times = np.minimum(times, end)
        following = np.searchsorted(knots, times)
        return self._span(times, knots[following]) + later[following]

    def _span(self, start: Array, stop: Array) -> Array:
        first = self.length(start)
        rise = np.maximum(self.length(stop) / first - 1, 1e-300)
        return (stop - start) / first * (np.log1p(rise) / rise)

    def tail_ratio(self, times: Array, scale: float) -> Array:
        """The mean of ``1 / H(t)`` over that of ``1 / t``, at an exponential wait after a time."""
        distinct, index = np.unique(times, return_inverse=True)
        points = distinct[:, None] + scale * _NODES
        return ((1 / self.length(points)) @ _WEIGHTS / ((1 / points) @ _WEIGHTS))[index]
