"""Sums over triples of rows of the log chance of their own assignment of times, among all six.

For a middle row ``j``, the triples ``i <= j <= k`` are a rectangle. The odds of an assignment are
a product of entries of one n by n matrix, and the gradient needs only the expected uses of each
entry, so neither needs an exponential or a covariate for each triple.
"""

from collections.abc import Iterator
from math import comb

import numpy as np

from sklbias._typing import Array
from sklbias.solvers._density_ratio.tuples import Progress, Tuples

# From about this many triples on, the information comes from an even share of them.
_FOR_A_STEP, _FOR_A_VARIANCE = 200_000, 5_000_000
_BLOCK = 2**14


class Triples(Tuples):
    size = 3

    def _gains(self, beta: Array) -> Array:
        """What giving row ``a`` the time of row ``b`` adds to the log-likelihood."""
        gain = self._effects(beta).T @ self.link
        gain = gain - np.diag(gain)[:, None]
        if self.entered is not None:
            gain[self.entered[:, None] > self.reached] = -np.inf
        return gain

    def _counts(self, j: int) -> Array:
        """The partners that a subject of row ``j`` has in each row; its own comes twice."""
        counts = self.weight.copy()
        counts[j] = max(counts[j] - 1, 0) / 2
        return counts

    def derivatives(self, beta: Array, progress: Progress) -> tuple[float, Array, Array]:
        gain, n = self._gains(beta), len(self.X)
        in_range = np.abs(gain[np.isfinite(gain)]).max() < 200
        # The two ways round a triple, as entries or, if those would overflow, as their logs.
        edges = np.stack([gain.T, gain])
        edges, join = (np.exp(edges), np.multiply) if in_range else (edges, np.add)
        swap, value, uses = np.exp(gain + gain.T), 0.0, np.zeros((3, n, n))
        for j in range(n):
            counts, k = self._counts(j), slice(j, n)
            for start in range(0, j + 1, height := max(_BLOCK // (n - j), 1)):
                i = slice(start, min(start + height, j + 1))
                first, last = self.weight[j] * counts[i], counts[k]
                cycles = join(edges[:, i, k], edges[::-1, i, j, None])
                join(cycles, edges[::-1, j, None, k], out=cycles)
                cycles = cycles if in_range else np.exp(cycles)
                total = cycles[0] + cycles[1]
                total += swap[i, k]
                total += swap[i, j, None] + 1
                total += swap[j, k]
                value -= first @ np.log(total) @ last
                chance = np.divide(np.dot(first[:, None], last[None]), total, out=total)
                cycles *= chance
                for own, part in zip(uses, (*cycles, chance), strict=True):
                    own[i, k] += part
                by_i, by_k = cycles @ np.ones(n - j), np.ones(len(first)) @ cycles
                uses[1::-1, i, j] += by_i
                uses[1::-1, j, k] += by_k
                uses[2, i, j] += chance @ np.ones(n - j)
                uses[2, j, k] += np.ones(len(first)) @ chance
            progress(j * (n - 1 - j))
        moves = uses[0].T + uses[1] + (uses[2] + uses[2].T) * swap
        gradient = (self.link * moves.sum(axis=1) - self.link @ moves.T) @ self.X
        information = np.zeros((len(beta),) * 2)
        for *_, spread in self._deviations(beta, _FOR_A_STEP):
            flat = spread.reshape(len(beta), spread[:1].size)
            information += flat @ flat.T
        return value, gradient.ravel(), information

    def by_subject(self, beta: Array, with_own: bool) -> tuple[Array, Array, Array | None]:
        n, size = len(self.X), len(beta)
        scores, information = np.zeros((size, n)), np.zeros((size, size))
        own = np.zeros((n, size, size)) if with_own else None
        for i, j, k, score, spread in self._deviations(beta, _FOR_A_VARIANCE):
            flat = spread.reshape(size, spread[:1].size)
            information += (whole := flat @ flat.T)
            scores[:, i] += score.sum(axis=2)
            scores[:, k] += score.sum(axis=1)
            scores[:, j] += score.sum(axis=(1, 2))
            if own is not None:
                own[j] += whole
                for rows, axis in ((i, 2), (k, 3)):
                    moved = np.moveaxis(spread, axis, 0).reshape(spread.shape[axis], size, -1)
                    own[rows] += moved @ moved.mT
        own = None if own is None else own / self.weight[:, None, None]
        return information, (scores / self.weight).T, own

    def _deviations(
        self, beta: Array, most: int
    ) -> Iterator[tuple[slice, int, slice, Array, Array]]:
        """Yield rectangles of triples, with their scores and the roots of their information.

        If there are more than ``most``, each rectangle has every few rows and columns, and stands
        for those between. They start at different places, so that all rows are used alike.
        """
        gain, n = self._gains(beta), len(self.X)
        apart = self.link[:, None] - self.link[:, :, None]
        moved = np.einsum("ar,lab->lrab", self.X, apart).reshape(len(beta), n, n)
        both, stride = np.concatenate([gain[None], moved]), int((comb(n, 3) / most) ** 0.5) + 1
        for j in range(n):
            i = slice(j % stride, j + 1, stride)
            k = slice(j + (j // stride - j) % stride, n, stride)
            counts = self._counts(j)
            counts = np.outer(counts[i] * self.weight[j] * stride**2, counts[k])
            if counts.size == 0:
                continue
            ij, ji, jk, kj = (
                both[:, i, j, None],
                both[:, j, i, None],
                both[:, None, j, k],
                both[:, None, k, j],
            )
            ik, ki = both[:, i, k], both[:, k, i].mT
            assignments = np.zeros((len(both), 6, *counts.shape))
            for number, each in enumerate((ij + ji, jk + kj, ik + ki, ij + jk + ki, ji + kj + ik)):
                assignments[:, number] = each
            chances, features = np.exp(assignments[0] - assignments[0].max(axis=0)), assignments[1:]
            chances /= chances.sum(axis=0)
            mean = (features * chances).sum(axis=1)
            features -= mean[:, None]
            features *= np.sqrt(chances * counts)
            yield i, j, k, -mean * counts, features
