"""Choosing how to sum the tilted masses, and keeping what serves from one step to the next."""

from functools import cached_property

import numpy as np

from sklbias._typing import Array
from sklbias.numerics._low_rank import TimePanel, make_panels
from sklbias.numerics._series_sums import Series, SeriesSums
from sklbias.numerics._tilted_sums import TiltedSums
from sklbias.solvers._density_ratio.terms import RowRun, Sums

_FEWEST_FOR_SERIES = 3000
_WIDEST_EXPONENT = 600.0


class Summation:
    """Sums over one run of points, for ``n_rows`` effects of up to ``reach`` either way."""

    def __init__(self, link: Array, reach: Array, n_rows: int) -> None:
        self._link, self._reach, self._n_rows = link, reach, n_rows
        self._storage: dict[RowRun, Array] = {}
        self._span = 2 * np.abs(link).max(axis=0) @ reach

    @cached_property
    def _panels(self) -> list[TimePanel]:
        return make_panels(self._link, self._reach, self._n_rows)

    @cached_property
    def _series(self) -> Series | None:
        link, reach = self._link[:, 0], float(self._reach[0])
        return Series(link, reach) if Series.table_size(link, reach) <= 2 * self._n_rows else None

    def sums(self, rows: RowRun, effects: Array, log_scale: Array) -> Sums:
        """``effects`` has a row for each link. Any earlier sums of these rows may be spoilt."""
        is_long = len(effects) == 1 and self._n_rows >= _FEWEST_FOR_SERIES
        if is_long and np.ptp(log_scale) + self._span < _WIDEST_EXPONENT and self._series:
            return SeriesSums(self._series, effects[0], log_scale, rows.cuts)
        sums = TiltedSums(self._panels, effects.T, log_scale, rows.cuts, self._storage.get(rows))
        self._storage[rows] = sums.storage
        return sums
