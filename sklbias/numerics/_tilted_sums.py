"""Sums of ``exp(effects[i] @ link[j] + log_scale[j]) * values[j]`` without the n by m matrix.

With ``K`` nodes in all the panels, each operation costs O(n K + m). Every row's sums are divided
by ``exp(shift[i])``, which keeps them in range.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from sklbias._typing import Array
from sklbias.numerics._low_rank import TimePanel
from sklbias.numerics._sums import tail_sums

# Past this many numbers, the exponentials are recomputed at each use rather than kept.
_MOST_KEPT = 3 * 2**26


@dataclass(frozen=True)
class _PanelView:
    """A panel as the rows see it: those before ``n_whole`` sum all of it, the next ones a tail."""

    panel: TimePanel
    log_size: Array
    column_scale: Array
    moments: Array
    n_whole: int
    cuts: Array

    @property
    def times(self) -> slice:
        return slice(self.panel.start, self.panel.stop)

    @property
    def n_rows(self) -> int:
        return self.n_whole + len(self.cuts)


class TiltedSums:
    """Row ``i`` sums over the times from ``cuts[i]`` on, or over all; ``cuts`` must be sorted.

    ``storage`` may be that of an earlier instance, which is then spoilt. Fresh memory is slow to
    touch, so this saves a fifth of a large fit.
    """

    def __init__(
        self,
        panels: list[TimePanel],
        effects: Array,
        log_scale: Array,
        cuts: Array | None = None,
        storage: Array | None = None,
    ) -> None:
        self._effects = np.vstack([effects.T, np.ones(len(effects))])
        self._n_times = len(log_scale)
        self._blocks = [_view(panel, log_scale, cuts, len(effects)) for panel in panels]
        self._blocks = [block for block in self._blocks if block.n_rows]
        sizes = [len(block.log_size) * block.n_rows for block in self._blocks]
        self._keeps = sum(sizes) <= _MOST_KEPT
        starts = np.cumsum([0, *sizes[:-1]]) * self._keeps
        needed = int(np.max(starts + sizes))
        self.storage = np.empty(needed) if storage is None or len(storage) < needed else storage
        self._factor_of = [
            self.storage[start : start + size].reshape(-1, block.n_rows)
            for start, size, block in zip(starts, sizes, self._blocks, strict=True)
        ]
        self.shift = np.full(len(effects), -np.inf)
        for block, factor in zip(self._blocks, self._factor_of, strict=True):
            rows = self.shift[: block.n_rows]
            np.maximum(rows, self._exponent(block, factor).max(axis=0), out=rows)
        for factor in self._factor_of if self._keeps else ():
            self._exponentiate(factor)

    def _exponent(self, block: _PanelView, exponent: Array) -> Array:
        nodes = np.column_stack([block.panel.nodes, block.log_size])
        np.matmul(nodes, self._effects[:, : block.n_rows], out=exponent)
        if block.panel.weights is None:
            before = np.arange(len(exponent))[:, None] < block.cuts
            np.copyto(exponent[:, block.n_whole :], -np.inf, where=before)
        return exponent

    def _exponentiate(self, exponent: Array) -> Array:
        exponent -= self.shift[: exponent.shape[1]]
        return np.exp(exponent, out=exponent)

    def _factors(self, step: int = 1) -> Iterator[tuple[_PanelView, Array]]:
        for block, factor in zip(self._blocks[::step], self._factor_of[::step], strict=True):
            yield (
                block,
                factor if self._keeps else self._exponentiate(self._exponent(block, factor)),
            )

    def rough(self) -> "TiltedSums":
        """Sums that need only be near, which here are no quicker."""
        return self

    def over_times(self, values: Array, n_moments: int) -> Array:
        """Sum ``values`` times the first ``n_moments`` of: 1, each link, each product of two.

        The result has shape ``(n_moments, n_rows)``.
        """
        sums = np.zeros((n_moments, len(self.shift)))
        for block, factor in self._factors():
            moments, weights, whole = block.moments[:n_moments], block.panel.weights, block.n_whole
            own = values[block.times]
            if weights is None:
                sums[:, : block.n_rows] += (moments * own) @ factor
                continue
            own = own * block.column_scale
            sums[:, :whole] += (moments * (weights @ own)) @ factor[:, :whole]
            if len(block.cuts):
                terms = weights[:, ::-1] * own[::-1]
                tails = np.cumsum(terms, axis=1, out=terms).take(len(own) - 1 - block.cuts, axis=1)
                tails *= factor[:, whole:]
                sums[:, whole : block.n_rows] += moments @ tails
        return sums

    def over_rows(self, values: Array) -> Array:
        """The transpose of :meth:`over_times`: ``values`` has one row for each moment."""
        sums = np.zeros(self._n_times)
        for block, factor in self._factors():
            moments, weights = block.moments[: len(values)], block.panel.weights
            whole = block.n_rows if weights is None else block.n_whole
            at_nodes = ((values[:, :whole] @ factor[:, :whole].T) * moments).sum(axis=0)
            if weights is None:
                sums[block.times] = at_nodes
            elif len(block.cuts) == 0:
                sums[block.times] = at_nodes @ weights * block.column_scale
            else:
                begun = np.empty((len(at_nodes), len(block.cuts) + 1))
                begun[:, 0], cut = at_nodes, slice(whole, block.n_rows)
                np.multiply(np.dot(moments.T, values[:, cut]), factor[:, cut], out=begun[:, 1:])
                n_begun = np.cumsum(np.bincount(block.cuts, minlength=weights.shape[1]))
                begun = np.cumsum(begun, axis=1, out=begun).take(n_begun, axis=1)
                sums[block.times] = np.einsum("kj,kj->j", weights, begun) * block.column_scale
        return sums

    def tails(self, values: Array, cuts: Array) -> Array:
        """Sum from each of the sorted ``cuts`` on, for every row: shape ``(len(cuts), n_rows)``."""
        sums = np.zeros((len(cuts), len(self.shift)))
        for block, factor in self._factors():
            inside = np.maximum(cuts[cuts < block.panel.stop] - block.panel.start, 0)
            tails = tail_sums(_terms(block, factor, values))[inside]
            sums[: len(inside)] += tails if block.panel.weights is None else tails @ factor
        return sums

    def tail_function(self, values: Array) -> Callable[[Array], Array]:
        """Return a function from one cut a row, in any order, to each row's sum from there on."""
        parts: list[tuple[TimePanel, Array, Array, Array | None]] = []
        later = np.zeros(len(self.shift))
        for block, factor in self._factors(-1):
            tails = tail_sums(_terms(block, factor, values))
            if block.panel.weights is None:
                parts.append((block.panel, later, tails, None))
                later = later + tails[0]
            else:  # contiguous rows, so that a look-up reads few cache lines
                parts.append((block.panel, later, tails.copy(order="C"), factor.T.copy()))
                later = later + tails[0] @ factor

        def tail(cuts: Array) -> Array:
            sums = np.zeros(len(cuts))
            for panel, beyond, table, by_row in parts:
                rows = np.flatnonzero((cuts >= panel.start) & (cuts < panel.stop))
                inside = cuts[rows] - panel.start
                if by_row is None:
                    sums[rows] = beyond[rows] + table[inside, rows]
                else:
                    sums[rows] = beyond[rows] + np.einsum("ik,ik->i", table[inside], by_row[rows])
            return sums

        return tail


def _view(panel: TimePanel, log_scale: Array, cuts: Array | None, n_rows: int) -> _PanelView:
    own, nodes = log_scale[panel.start : panel.stop], panel.nodes.T
    products = (nodes[:, None] * nodes).reshape(-1, nodes.shape[1])
    moments = np.vstack([np.ones(nodes.shape[1]), nodes, products])
    n_whole, inside = n_rows, np.zeros(0, dtype=np.intp)
    if cuts is not None:
        n_whole, n_touching = np.searchsorted(cuts, [panel.start + 1, panel.stop]).tolist()
        inside = cuts[n_whole:n_touching] - panel.start
    if panel.weights is None:
        return _PanelView(panel, own, np.ones(1), moments, n_whole, inside)
    top = own.max()
    return _PanelView(
        panel, np.full(nodes.shape[1], top), np.exp(own - top), moments, n_whole, inside
    )


def _terms(block: _PanelView, factor: Array, values: Array) -> Array:
    """Terms by time and row in an exact panel; otherwise by time and node."""
    if block.panel.weights is None:
        return factor * values[block.times, None]
    return (block.panel.weights * (values[block.times] * block.column_scale)).T
