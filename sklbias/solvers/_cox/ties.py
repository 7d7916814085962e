"""Efron's rule: of ``d`` tied events, the k-th meets a risk set that lacks ``k / d`` of each."""

import numpy as np

from sklbias._typing import Array

_NODES = 8


class EfronTerms:
    """The terms of ties of these sizes, in a number that grows only as their logarithm.

    The summands are smooth but for a pole just past the last. So they are taken from the end in
    runs of doubling length, each by Gauss's rule for sums, which is exact to 1e-12 there. Each
    term has its ``tie``, the ``fraction`` that has left, and a ``weight`` that sums to 1 in a tie.
    """

    def __init__(self, counts: Array) -> None:
        parts = [(np.zeros(0, np.intp), np.zeros(0), np.zeros(0))]
        done = 0
        while len(ties := np.flatnonzero(counts > done)):
            longest = max(done, _NODES)
            runs = np.minimum(counts[ties] - done, longest)
            lengths, which = np.unique(runs, return_inverse=True)
            nodes, weights = _gauss_for_sums(lengths)
            row, column = np.nonzero(weights[which])
            chosen = which[row], column
            parts.append((ties[row], counts[ties[row]] - 1 - done - nodes[chosen], weights[chosen]))
            done += longest
        tie, rank, weight = (np.concatenate(part) for part in zip(*parts, strict=True))
        self.tie, self.fraction, self.weight = tie, rank / counts[tie], weight / counts[tie]

    def moments(self, failing: Array) -> list[Array]:
        """Means over each tie's terms, whose events hold the share ``failing`` of the risk.

        With ``u`` the fraction and ``D = 1 - u * failing``: of ``log D``, ``u / D`` and its square.
        """
        left = 1 - self.fraction * failing[self.tie]
        ratio = self.fraction / left
        terms = np.log(left), ratio, ratio * ratio
        return [np.bincount(self.tie, self.weight * term, len(failing)) for term in terms]


def _gauss_for_sums(lengths: Array) -> tuple[Array, Array]:
    """Nodes and weights for sums over ``range(length)``, by Golub and Welsch's method."""
    k = np.arange(_NODES)
    nodes, weights = np.tile(k, (len(lengths), 1)).astype(float), 1.0 * (k < lengths[:, None])
    if (long := lengths > _NODES).any():
        size, k = lengths[long, None], k[1:]
        jacobi = np.zeros((len(size), _NODES, _NODES))
        jacobi[:, k, k - 1] = k / 2 * np.sqrt((size**2 - k**2) / (4 * k**2 - 1))
        roots, vectors = np.linalg.eigh(jacobi)
        nodes[long], weights[long] = roots + (size - 1) / 2, size * vectors[:, 0] ** 2
    return nodes, weights
