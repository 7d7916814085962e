"""The sums of :mod:`_tilted_sums` for one link and many rows, at a fixed cost a row.

The link is cut into panels and the effects into cells, both so narrow that a short Taylor series
holds ``exp(effect * link)`` to 1e-10. A row reads the rest of the panel in which it is cut from
running sums, and all later panels from a table by panel and cell.
"""

from copy import copy
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.special import factorial

from sklbias._typing import Array
from sklbias.numerics._interpolation import chebyshev_nodes

_ORDER = 8
_ROUGH_ORDER = 3
# The most that the exponent moves either way within a panel, or within a cell.
_RADIUS = 0.15
# Rows go through a series this many at once, so that they stay in the cache.
_CHUNK = 2**13
_NODES = chebyshev_nodes(_ORDER)
_FACTORIALS = factorial(np.arange(_ORDER))


class _Group(NamedTuple):
    """Neighbouring panels that are worked on together; ``parts`` are theirs of ``times``."""

    panels: slice
    times: slice
    parts: list[slice]

    @classmethod
    def of(cls, bounds: Array, first: int, stop: int) -> "_Group":
        ends = (bounds[first : stop + 1] - bounds[first]).tolist()
        parts = [slice(*pair) for pair in pairwise(ends)]
        return cls(slice(first, stop), slice(int(bounds[first]), int(bounds[stop])), parts)

    @property
    def starts(self) -> list[int]:
        return [part.start for part in self.parts]


class Series:
    """Panels of ``link``, and cells of the effects from ``-reach`` to ``reach``."""

    def __init__(self, link: Array, reach: float) -> None:
        self.reach, number, self.n_cells = _lay_out(link, reach)
        starts = np.flatnonzero(np.diff(number, prepend=-1))
        self.bounds = np.append(starts, len(link))
        self.centers = (np.minimum.reduceat(link, starts) + np.maximum.reduceat(link, starts)) / 2
        self.apart = link - np.repeat(self.centers, np.diff(self.bounds))
        breaks = np.flatnonzero(np.diff(starts // _CHUNK, prepend=-1, append=-1))
        self.groups = [_Group.of(self.bounds, *ends) for ends in pairwise(breaks.tolist())]

        half, orders = _RADIUS / self.reach, np.arange(_ORDER)[:, None]
        self.cell_centers = self.reach * ((2 * np.arange(self.n_cells) + 1) / self.n_cells - 1)
        # A panel's sums of powers are those of some masses on its Chebyshev nodes.
        self._to_nodes = np.linalg.inv(_NODES**orders).T / half**orders
        nodes = self.centers[:, None] + half * _NODES
        self._node_terms = nodes[:, None] ** orders / _FACTORIALS[:, None]
        self._factors = np.exp(nodes[:, :, None] * self.cell_centers)

    @staticmethod
    def table_size(link: Array, reach: float) -> int:
        """The panels times the cells, which each sum works through besides the rows."""
        _, number, n_cells = _lay_out(link, reach)
        return int(1 + np.count_nonzero(np.diff(number))) * n_cells

    def to_cells(self, totals: Array) -> Array:
        """From each panel's sums of powers to its Taylor coefficients about each cell's centre."""
        order = totals.shape[1]
        masses = totals @ self._to_nodes[:order]
        return (self._node_terms[:, :order] * masses[:, None]) @ self._factors

    def from_cells(self, table: Array) -> Array:
        """The transpose of :meth:`to_cells`."""
        order = table.shape[-2]
        masses = (self._node_terms[:, :order] * (table @ self._factors.mT)).sum(axis=1)
        return masses @ self._to_nodes[:order].T


def _lay_out(link: Array, reach: float) -> tuple[float, Array, int]:
    largest = np.abs(link).max() or 1.0
    reach = max(reach, _RADIUS / largest)
    travelled = np.cumsum(np.abs(np.diff(link, prepend=link[0])))
    number = (travelled * (reach / (2 * _RADIUS))).astype(np.intp)
    return reach, number, int(np.ceil(reach * largest / _RADIUS))


class SeriesSums:
    """Row ``i`` sums over the times from ``cuts[i]`` on, or over all; ``cuts`` must be sorted.

    All rows share one ``shift``, so the exponents must span less than about 600. ``like`` may be
    sums of other rows at the same ``log_scale``, whose memory is then shared.
    """

    def __init__(
        self,
        series: Series,
        effects: Array,
        log_scale: Array,
        cuts: Array | None = None,
        like: "SeriesSums | None" = None,
    ) -> None:
        self._series, self._cuts, self.order = series, cuts, _ORDER
        self.shift = log_scale.max()
        self.scale: Array = np.exp(log_scale - self.shift) if like is None else like.scale
        cells = ((effects / series.reach + 1) * (series.n_cells / 2)).astype(np.intp)
        np.minimum(cells, series.n_cells - 1, out=cells)
        self._apart = effects - series.cell_centers[cells]
        if cuts is not None:
            firsts = np.searchsorted(cuts, series.bounds)
            self._firsts, counts = firsts.tolist(), np.diff(firsts)
            cells += np.repeat(np.arange(len(counts)) * series.n_cells, counts)
            self._centers = np.repeat(series.centers, counts)
            self._effects, self._factor = effects, np.exp(effects * self._centers)
        self._cells = cells.astype(np.min_scalar_type(len(series.centers) * series.n_cells))

    def rough(self) -> "SeriesSums":
        """The same sums to about 1e-4, in under half the time."""
        rough = copy(self)
        rough.order = _ROUGH_ORDER
        return rough

    def _rows(self, group: _Group) -> slice:
        return slice(self._firsts[group.panels.start], self._firsts[group.panels.stop])

    def over_times(self, values: Array, n_moments: int) -> Array:
        """Sum ``values`` times the first ``n_moments`` of: 1, the link, its square."""
        series, order = self._series, self.order
        totals, sums = (
            np.empty((len(series.centers), order)),
            np.zeros((n_moments, len(self._cells))),
        )
        for group in series.groups:
            powers = np.empty((order, group.times.stop - group.times.start))
            np.multiply(values[group.times], self.scale[group.times], out=powers[0])
            for k in range(1, order):
                np.multiply(powers[k - 1], series.apart[group.times], out=powers[k])
            if self._cuts is None:
                totals[group.panels] = np.add.reduceat(powers, group.starts, axis=1).T
                continue
            for part in group.parts:
                backwards = powers[:, part][:, ::-1]
                np.add.accumulate(backwards, axis=1, out=backwards)
            totals[group.panels], rows = powers[:, group.starts].T, self._rows(group)
            powers[2:] /= _FACTORIALS[2:order, None]
            near = sums[:, rows]
            _evaluate(powers, self._cuts[rows] - group.times.start, self._effects[rows], near)
            for first in range(1, n_moments):  # from moments about the centre to those about 0
                for k in range(n_moments - 1, first - 1, -1):
                    near[k] += self._centers[rows] * near[k - 1]
            near *= self._factor[rows]

        own = series.to_cells(totals)
        table = own.sum(axis=0) if self._cuts is None else _sums_before(own[::-1])[::-1]
        table = np.moveaxis(table, -2, 0).reshape(order, -1)
        _evaluate(table, self._cells, self._apart, sums)
        return sums

    def over_rows(self, values: Array) -> Array:
        """The transpose of :meth:`over_times`, for one moment or two."""
        series, order, sums = self._series, self.order, np.empty(len(self.scale))
        n_tables = 1 if self._cuts is None else len(series.centers)
        table = _spread(values, self._cells, self._apart, order, n_tables * series.n_cells)
        table = table.reshape(order, n_tables, -1).swapaxes(0, 1)
        totals = series.from_cells(table if self._cuts is None else _sums_before(table))
        for group in series.groups:
            own, start = sums[group.times], group.times.start
            if self._cuts is None:
                sizes = [part.stop - part.start for part in group.parts]
                begun = np.repeat(totals[group.panels].T, sizes, axis=1)
            else:
                rows = self._rows(group)
                near = values[:, rows] * self._factor[rows]
                if len(near) > 1:
                    near[0] += self._centers[rows] * near[1]
                begun = _spread(
                    near, self._cuts[rows] - start, self._effects[rows], order, len(own)
                )
                begun[2:] /= _FACTORIALS[2:order, None]
                begun[:, group.starts] += totals[group.panels].T
                for part in group.parts:
                    np.add.accumulate(begun[:, part], axis=1, out=begun[:, part])
            own[:] = begun[-1]
            for coefficient in begun[-2::-1]:
                own *= series.apart[group.times]
                own += coefficient
            own *= self.scale[group.times]
        return sums


def _sums_before(tables: Array) -> Array:
    """Add up the tables before each. A loop over so few is quicker than ``cumsum``."""
    sums = np.zeros(tables.shape)
    for k in range(1, len(tables)):
        np.add(sums[k - 1], tables[k - 1], out=sums[k])
    return sums


def _evaluate(coefficients: Array, index: Array, points: Array, result: Array) -> None:
    """Add each row's polynomial, a column of ``coefficients``, and its derivatives."""
    for start in range(0, len(index), 2 * _CHUNK):
        rows = slice(start, start + 2 * _CHUNK)
        at, columns = points[rows], index[rows].astype(np.intp, copy=False)
        sums = [coefficients[-1].take(columns, mode="clip")]
        for coefficient in coefficients[-2::-1]:  # Horner's rule
            highest = [sums[-1].copy()] if len(sums) < len(result) else []
            for k in reversed(range(len(sums))):
                sums[k] *= at
                sums[k] += sums[k - 1] if k else coefficient.take(columns, mode="clip")
            sums += highest
        for k, own in enumerate(sums):
            result[k, rows] += own if k < 2 else 2 * own


def _spread(values: Array, index: Array, points: Array, order: int, size: int) -> Array:
    """The transpose of :func:`_evaluate`."""
    result, step = np.zeros((order, size)), max(2 * _CHUNK, 4 * size)
    for start in range(0, len(index), step):
        rows = slice(start, start + step)
        own, columns = values[:, rows].copy(), index[rows].astype(np.intp, copy=False)
        for k, coefficient in enumerate(result):
            if k:
                own[0] *= points[rows]
            if k and len(own) > 1:
                own[0] += own[1]
                own[1] *= points[rows]
            coefficient += np.bincount(columns, own[0], size)
    return result
