"""Running sums that several solvers use."""

from typing import Any

import numpy as np
from scipy import sparse

from sklbias._typing import Array

_SHIFT = 4
_WIDTH = 1 << _SHIFT


def tail_sums(values: Array, axis: int = 0) -> Array:
    """Sum each entry with all the later ones, from the end, so that small tails stay accurate."""
    return np.flip(np.cumsum(np.flip(values, axis), axis), axis)


def sums_by(index: Array, values: Any, size: int) -> Array:
    """Add up the entries, or the rows, of ``values`` that share an index."""
    if sparse.issparse(values):
        cells = values.tocoo()
        moved = cells.data, (index[cells.row], cells.col)
        return sparse.coo_array(moved, (size, values.shape[1])).toarray(order="F")
    if values.ndim == 1:
        return np.bincount(index, values, size)
    totals = np.empty((values.shape[1], size))
    for total, column in zip(totals, values.T, strict=True):
        total[:] = np.bincount(index, column, size)
    return totals.T


class Spans:
    """Row ``i`` is at risk at positions ``first[i] <= k < last[i]`` of ``size`` sorted times.

    A running sum that adds those who leave and subtracts those who enter loses every small term
    to one large one. These sums never subtract: each is as accurate as a direct sum of its own
    terms, and exactly 0 if it has none. Build once, and use for any values, with one or two axes.

    The positions are cut into blocks. A span is the end of one block, the start of another, and
    the whole blocks between, which are in turn the end of one half of a node of a binary tree and
    the start of the other half. Each piece is one entry of a running sum. ``first=None`` means 0.
    """

    def __init__(self, first: Array | None, last: Array, size: int) -> None:
        self.first, self.last, self.size = first, last, size
        self._from_start = first is None or not first.any()
        if first is None or self._from_start:
            return
        self._n_blocks = (size >> _SHIFT) + 1
        self._depth = (self._n_blocks - 1).bit_length()
        self._n_ends = 2 * _WIDTH * self._n_blocks
        self._n_pieces = self._n_ends + (self._depth + 1 << self._depth)
        low, high = first.astype(np.int32), last.astype(np.int32)
        crosses = (low >> _SHIFT) < (high >> _SHIFT)
        self._long = self._pieces(low, high, crosses)
        self._within = np.flatnonzero(~crosses & (low < high))
        low, lengths = low[self._within], (high - low)[self._within]
        ends = np.r_[0, np.cumsum(lengths)]
        positions = np.arange(ends[-1]) + np.repeat(low - ends[:-1], lengths)
        self._short = sparse.csr_array((np.ones(ends[-1]), positions, ends), (len(low), size))
        self._long_transposed, self._short_transposed = self._long.T, self._short.T

    def _pieces(self, low: Array, high: Array, crosses: Array) -> sparse.csr_array:
        """The four pieces of each span that leaves its block; ``_n_pieces`` stands for none."""
        pieces = np.empty((len(low), 4), dtype=np.int32)
        left, right = (low >> _SHIFT) + 1, (high >> _SHIFT) - 1
        head, tail = low & _WIDTH - 1, high & _WIDTH - 1
        none, n_blocks = self._n_pieces, self._n_blocks
        pieces[:, 0] = 2 * head * n_blocks + left - 1
        pieces[:, 1] = np.where(tail > 0, (2 * (_WIDTH - tail) + 1) * n_blocks + right + 1, none)
        level = self._n_ends + (np.frexp(left ^ right)[1] << self._depth)
        pieces[:, 2] = np.where(left <= right, level + left, none)
        pieces[:, 3] = np.where(left < right, level + right, none)
        pieces[~crosses] = none
        starts = np.arange(0, pieces.size + 1, 4, dtype=np.int32)
        return sparse.csr_array(
            (np.ones(pieces.size), pieces.ravel(), starts), (len(low), none + 1)
        )

    def _tables(self, pieces: Array) -> tuple[Array, Array, list[Array]]:
        """Views: the ends of blocks, the tree, and the halves of its nodes, from the outside in."""
        rest = pieces.shape[1:]
        ends = pieces[: self._n_ends].reshape(_WIDTH, 2, self._n_blocks, *rest)
        tree = pieces[self._n_ends : -1].reshape(self._depth + 1, 1 << self._depth, *rest)
        halves = []
        for level in range(2, self._depth + 1):
            nodes = tree[level].reshape(1 << self._depth - level, 2, 1 << level - 1, *rest)
            halves += [nodes[:, 0], nodes[:, 1, ::-1]]
        return ends, tree, halves

    def at_risk(self, values: Any) -> Array:
        """Sum values, which may be a sparse matrix, over the rows at risk at each position."""
        if self._from_start:
            return tail_sums(sums_by(self.last, values, self.size + 1)[1:])
        values = values.tocsr() if sparse.issparse(values) else values
        ends, tree, halves = self._tables(_dense(self._long_transposed @ values))
        for step in range(1, _WIDTH):
            ends[step] += ends[step - 1]
        for half in halves:
            np.cumsum(half, axis=1, out=half)
        blocks = ends[:, 0]
        blocks += ends[::-1, 1]
        blocks += tree.sum(axis=0)[: self._n_blocks]
        sums = blocks.swapaxes(0, 1).reshape(_WIDTH * self._n_blocks, *values.shape[1:])
        short = _dense(self._short_transposed @ values[self._within])
        short += sums[: self.size]
        return short

    def while_at_risk(self, values: Array) -> Array:
        """Sum values, one a position, over the positions at which each row is at risk."""
        rest = values.shape[1:]
        if self._from_start:
            sums = np.zeros((self.size + 1, *rest))
            np.cumsum(values, axis=0, out=sums[1:])
            return sums.take(self.last, axis=0)
        blocks = np.zeros((self._n_blocks * _WIDTH, *rest))
        blocks[: self.size] = values
        pieces = np.zeros((self._n_pieces + 1, *rest))
        ends, tree, halves = self._tables(pieces)
        ends[:, 0] = ends[::-1, 1] = blocks.reshape(self._n_blocks, _WIDTH, *rest).swapaxes(0, 1)
        for step in range(_WIDTH - 1, 0, -1):
            ends[step - 1] += ends[step]
        tree[:, : self._n_blocks] = ends[0, 0]
        for half in halves:
            np.cumsum(half[:, ::-1], axis=1, out=half[:, ::-1])
        sums = self._long @ pieces
        sums[self._within] = self._short @ values
        return sums


def _dense(values: Any) -> Array:
    return values.toarray(order="C") if sparse.issparse(values) else values
