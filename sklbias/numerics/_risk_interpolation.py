"""Chebyshev interpolation of positive mixtures of ``exp(-c * exp(x))``, for any ``c >= 0``.

Such a function is analytic and bounded within pi / 2 of the real line, so 20 nodes on a panel of
width 2 leave an error near 1e-11 of its size there. Panels are halved until it varies by less than
a factor of 100 over each, which makes the error a relative one.
"""

from collections.abc import Callable, Iterator

import numpy as np
from numpy.polynomial.chebyshev import chebpts1, chebvander

from sklbias._typing import Array

_NODES = chebpts1(20)
_TO_COEFFICIENTS = np.linalg.inv(chebvander(_NODES, len(_NODES) - 1))
_WIDTH = 2.0
_VARIATION = 100.0


def panels(
    points: Array, function: Callable[[Array], Array], checked: slice = slice(None)
) -> Iterator[tuple[Array, Array, Array]]:
    """Yield ``(rows, weights, table)`` with ``function(points[rows]) = weights @ table``.

    ``function`` returns one row a point. The error is relative in its ``checked`` columns. A panel
    with few distinct points is evaluated exactly.
    """
    order = np.argsort(points)
    ordered = points[order]
    rank = np.cumsum(np.diff(ordered, prepend=ordered[:1]) > 0)
    pending = [(0, len(points))] if len(points) else []
    while pending:
        start, stop = pending.pop()
        inside, index = ordered[start:stop], rank[start:stop] - rank[start]
        if index[-1] < len(_NODES):
            yield order[start:stop], np.eye(index[-1] + 1)[index], function(np.unique(inside))
            continue
        middle, radius = (inside[-1] + inside[0]) / 2, (inside[-1] - inside[0]) / 2
        if 2 * radius <= _WIDTH:
            table = function(middle + radius * _NODES)
            if np.all(table[:, checked].max(axis=0) <= _VARIATION * table[:, checked].min(axis=0)):
                basis = chebvander((inside - middle) / radius, len(_NODES) - 1)
                yield order[start:stop], basis @ _TO_COEFFICIENTS, table
                continue
        cut = start + int(np.searchsorted(inside, middle))
        pending += [(start, cut), (cut, stop)]
