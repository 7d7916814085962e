"""Sums over pairs, or triples, of the log chance of their own assignment of times to rows."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import combinations_with_replacement
from math import comb
from typing import ClassVar

import numpy as np

from sklbias._typing import Array

#: Told how many more tuples have been summed.
Progress = Callable[[int], object]
# A few tiles of this size stay in the cache.
_SIDE = 160
# From about this many triples on, the information comes from an even share of them.
_FOR_A_STEP, _FOR_A_VARIANCE = 200_000, 5_000_000
_BLOCK = 2**14


@dataclass(frozen=True, eq=False)
class Tuples(ABC):
    """The tuples of one stratum, whose log-likelihoods are added up over the subjects.

    ``link`` has a row for each link. Row ``a`` could have had the time of row ``b`` if
    ``entered[a] <= reached[b]``, or if ``entered`` is None.
    """

    size: ClassVar[int]
    X: Array
    link: Array
    weight: Array
    reached: Array
    entered: Array | None

    def _effects(self, beta: Array) -> Array:
        return beta.reshape(len(self.link), self.X.shape[1]) @ self.X.T

    @abstractmethod
    def derivatives(self, beta: Array, progress: Progress) -> tuple[float, Array, Array]:
        """The sum, its gradient, and an information good enough for Newton's method."""

    @abstractmethod
    def by_subject(self, beta: Array, with_own: bool) -> tuple[Array, Array, Array | None]:
        """The information, and the score of the tuples that one subject of each row is in.

        Last comes the information of those tuples, if ``with_own``.
        """


class Pairs(Tuples):
    """A pair adds ``-log(1 + exp(-(link_a - link_b) @ (effect_a - effect_b)))``."""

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

    def _sum(self, beta: Array, terms: Array, progress: Progress) -> tuple[float, Array, Array]:
        """The value, each subject's score, and its partners' ``terms`` weighted by curvature."""
        (n, rank), link, effects = self.X.shape, self.link, self._effects(beta)
        terms, value, n_links = terms * self.weight[:, None], 0.0, len(link)
        first, second = np.zeros((n_links, n, 1 + rank)), np.zeros((n_links, n_links, *terms.shape))
        # Differences as products of two columns, which is quicker than broadcasting.
        ones = np.ones_like(link)
        left, right = np.stack([link, ones], axis=2), np.stack([ones, -link], axis=1)
        own = (link * effects).sum(axis=0)
        giving = np.c_[link.T, effects.T, -own, -np.ones(n)]
        taking = np.vstack([effects, link, np.ones(n), own])
        tiles = [slice(start, start + _SIDE) for start in range(0, n, _SIDE)]
        for rows, others in combinations_with_replacement(tiles, 2):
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


class Triples(Tuples):
    """For a middle row ``j``, the triples ``i <= j <= k`` are a rectangle.

    The odds of an assignment are a product of entries of one n by n matrix, and the gradient needs
    only the expected uses of each entry, so neither needs an exponential for each triple.
    """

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
            ij, ji = both[:, i, j, None], both[:, j, i, None]
            jk, kj = both[:, None, j, k], both[:, None, k, j]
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
