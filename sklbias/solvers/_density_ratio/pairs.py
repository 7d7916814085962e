"""Sums over pairs of rows of ``-log(1 + exp(-(link_a - link_b) @ (effect_a - effect_b)))``."""

from collections.abc import Iterator

import numpy as np

from sklbias._typing import Array
from sklbias.solvers._density_ratio.tuples import Progress, Tuples

# A few tiles of this size stay in the cache.
_SIDE = 160


class Pairs(Tuples):
    size = 2

    def derivatives(self, beta: Array, progress: Progress) -> tuple[float, Array, Array]:
        value, scores, second = self._sum(beta, np.c_[np.ones(len(self.X)), self.X], progress)
        return value, self.weight @ scores / 2, self._information(second)

    def by_subject(self, beta: Array, with_own: bool) -> tuple[Array, Array, Array | None]:
        X, (n, rank) = self.X, self.X.shape
        squares = X[:, :, None] * X[:, None] if with_own else X[:, :0]
        _, scores, second = self._sum(beta, np.c_[np.ones(n), X, squares.reshape(n, -1)], int)
        if not with_own:
            return self._information(second), scores, None
        cross = X[:, :, None] * second[..., None, 1 : 1 + rank]
        own = second[..., 1 + rank :].reshape(cross.shape) + second[..., :1, None] * squares
        own = (own - cross - cross.mT).transpose(2, 0, 3, 1, 4)
        return self._information(second), scores, own.reshape(n, len(beta), len(beta))

    def _information(self, second: Array) -> Array:
        spread = self.X * second[..., :1] - second[..., 1 : 1 + self.X.shape[1]]
        blocks = (self.X.T * self.weight) @ spread
        return blocks.transpose(0, 2, 1, 3).reshape((len(self.link) * self.X.shape[1],) * 2)

    def _tiles(self) -> Iterator[tuple[slice, slice]]:
        for start in range(0, len(self.X), _SIDE):
            for other in range(start, len(self.X), _SIDE):
                yield slice(start, start + _SIDE), slice(other, other + _SIDE)

    def _sum(self, beta: Array, terms: Array, progress: Progress) -> tuple[float, Array, Array]:
        """The value, each subject's score, and its partners' ``terms`` weighted by curvature."""
        (n, rank), link, effects = self.X.shape, self.link, self._effects(beta)
        terms, value, n_links = terms * self.weight[:, None], 0.0, len(link)
        first, second = np.zeros((n_links, n, 1 + rank)), np.zeros((n_links, n_links, *terms.shape))
        # Differences as products of two columns, which is quicker than broadcasting.
        ones = np.ones_like(link)
        left, right = np.stack([link, ones], axis=2), np.stack([ones, -link], axis=1)
        own = (link * effects).sum(axis=0)
        giving, taking = (
            np.c_[link.T, effects.T, -own, -np.ones(n)],
            np.vstack([effects, link, np.ones(n), own]),
        )
        for rows, others in self._tiles():
            gain = giving[rows] @ taking[:, others]
            if self.entered is not None:
                gain[self.entered[rows, None] > self.reached[others]] = -np.inf
                gain[self.entered[others] > self.reached[rows, None]] = -np.inf
            swapped, curvature, loss = _logistic(gain)
            mirrored = rows != others
            value -= self.weight[rows] @ loss @ self.weight[others] / (2 - mirrored)
            apart = left[:, rows] @ right[:, :, others]
            by_first, by_second = apart * swapped, apart * (apart * curvature)[:, None]
            first[:, rows] += by_first @ terms[others, : 1 + rank]
            second[:, :, rows] += by_second @ terms[others]
            if mirrored:
                first[:, others] -= by_first.mT @ terms[rows, : 1 + rank]
                second[:, :, others] += by_second.mT @ terms[rows]
            progress(gain.size if mirrored else (gain.size - len(gain)) // 2)
        scores = self.X * first[..., :1] - first[..., 1:]
        return value, scores.transpose(1, 0, 2).reshape(n, len(beta)), second


def _logistic(gain: Array) -> tuple[Array, Array, Array]:
    """The chance of a swap with these log odds, its variance, and minus the log chance of none."""
    excess = np.maximum(gain - 300, 0) if gain.max() > 300 else None
    odds = np.exp(gain if excess is None else gain - excess, out=gain)
    total = odds + 1
    swapped = np.divide(odds, total, out=odds)
    curvature, loss = swapped / total, np.log(total, out=total)
    return swapped, curvature, loss if excess is None else loss + excess
