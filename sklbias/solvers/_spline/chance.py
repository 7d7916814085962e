"""The one integrator of ``N``, the integral of ``S(a | scores) h(a)``, for any number of scores.

Each row of scores gets its own Gauss-Legendre cells, cut where it has met set amounts of hazard. So
the integral is as accurate for a wild trial point as for the estimate. It is taken at each distinct
row of scores, or at a grid of Chebyshev nodes and interpolated, whichever needs fewer integrals.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from math import prod
from typing import Any, NamedTuple

import numpy as np

from sklbias._typing import Array
from sklbias.numerics._floor import raise_to
from sklbias.numerics._interpolation import Panel, tabulate
from sklbias.numerics._quadrature import cell_rule, gauss_legendre
from sklbias.sampling._onsets import OnsetRate

_ORDER = 6
_LARGEST_LOG = 700
# Past this cumulative hazard nobody is left, and its square might overflow.
_SPENT = 1e30
# Panels are narrowed, at most so many times, while the gradient of log N errs by more than this.
_DEEPEST, _ACCURACY = 2, 2e-5
# What stays in the cache: integrals taken at once, rows, and pairs of a row and a node.
_INTEGRALS, _ROWS, _PAIRS = 64, 8192, 2**19
# Up to this many rows, calls cost more than arithmetic, so all their grids are taken at once.
_FEW_ROWS = 1024


class LogTerm(NamedTuple):
    """A term of the log-likelihood at ``m`` points, with derivatives in ``L`` scores and ``theta``.

    Attributes
    ----------
    value, gradient
        Of shapes (m,) and (L + P, m).
    mixed
        Of shape (L, L + P, m): the derivative of ``gradient`` in each score.
    hessian
        Takes a weight for each point to the sum of the second derivatives in ``theta``, (P, P).
    """

    value: Array
    gradient: Array
    mixed: Array
    hessian: Callable[[Array], Array]

    def combined(self, matrix: Array) -> "LogTerm":
        """With a combination of the points in place of each, one for each column of ``matrix``."""
        value, gradient, mixed = (each @ matrix for each in self[:3])
        return LogTerm(value, gradient, mixed, lambda weight: self.hessian(matrix @ weight))


def integrate(
    log_survival: Callable[[Array, Array], LogTerm], edges: Array, onsets: OnsetRate, score: Array
) -> LogTerm:
    """``log N`` at each column of ``score``, with the rate's parameters after ``theta``.

    ``S`` is smooth between the log times in the same row of ``edges``.
    """
    points, logs = cells(edges, onsets)
    shape, scores = points.shape, np.repeat(score, points.shape[1], axis=1)
    survival = log_survival(points.ravel(), scores)
    if not survival.value.min() > -_SPENT:
        alive = survival.value.reshape(shape) > -_SPENT
        points, logs = np.where(alive, points, points[:, :1]), np.where(alive, logs, -np.inf)
        survival = log_survival(points.ravel(), scores)
    log_rate, basis = onsets.log_rate(np.exp(points).ravel())
    logs += (log_rate + survival.value).reshape(shape)
    peak = logs.max(axis=1, keepdims=True)
    share = np.exp(raise_to(-300, logs - peak))
    total = share.sum(axis=1, keepdims=True)
    share /= total

    # The derivatives of the log of an integral are the moments of those of the integrand's log.
    n_scores, size = survival.mixed.shape[:2]
    each = np.concatenate([survival.gradient, basis]).reshape(-1, *shape)
    mean = np.einsum("dkq,kq->dk", each, share)
    each -= mean[..., None]
    mixed = np.einsum("lkq,dkq->ldk", each[:n_scores] * share, each)
    mixed[:, :size] += np.einsum(
        "ldkq,kq->ldk", survival.mixed.reshape(n_scores, size, *shape), share
    )

    def hessian(weight: Array) -> Array:
        weight, own = (weight[:, None] * share).ravel(), each[n_scores:].reshape(-1, share.size)
        result = (own * weight) @ own.T
        result[: size - n_scores, : size - n_scores] += survival.hessian(weight)
        return result

    return LogTerm((peak + np.log(total))[:, 0], mean, mixed, hessian)


def cells(edges: Array, onsets: OnsetRate) -> tuple[Array, Array]:
    """Log times, and the logs of their weights in an integral over time, a row for each score."""
    with np.errstate(divide="ignore"):
        low, high = np.log(onsets.window)
        fixed = np.log(onsets.coarse_edges)
        fixed = fixed[None, fixed > -np.inf].repeat(len(edges), axis=0)
        edges = np.concatenate([edges, fixed], axis=1)
        edges.sort()
        edges = edges.clip(max(low, -_LARGEST_LOG), min(high, _LARGEST_LOG))
        # The window leaves some cells empty for every score.
        is_used = np.ones(edges.shape[1], bool)
        is_used[1:] = (edges[:, 1:] != edges[:, :-1]).any(axis=0)
        edges = edges.compress(is_used, axis=1)
        points, weights = cell_rule(edges, _ORDER)
        logs = np.log(weights) + points
    if low > -np.inf:
        return points, logs
    # Before the first edge the curve is flat, and time itself is the variable.
    early, widths = edges[:, :1] + np.log(gauss_legendre(_ORDER))[:, None]
    return np.concatenate([early, points], axis=1), np.concatenate([widths, logs], axis=1)


@dataclass(frozen=True)
class Grid:
    """Some rows, and the columns of scores, ``nodes``, from which a function is taken to them.

    The nodes are all combinations of those of the ``axes``, or else the rows' own scores.
    """

    rows: Array
    nodes: Array
    axes: list[Panel]

    def blocks(self) -> Iterator[tuple[Array, Array]]:
        """Yield rows and ``weights``, with ``f(score[:, rows]) = table @ weights``."""
        step = min(_PAIRS // self.nodes.shape[1] + 1, _ROWS)
        for part in (slice(first, first + step) for first in range(0, len(self.rows), step)):
            weights, *others = (
                axis.basis(part) if len(self.axes) == 1 else axis.weights(part)
                for axis in self.axes
            )
            for other in others:
                weights = (weights[:, None] * other).reshape(-1, other.shape[1])
            yield self.rows[part], weights

    def table(self, at_nodes: LogTerm) -> LogTerm:
        """With one score it holds the coefficients of a series, which spares work on each row."""
        return at_nodes.combined(self.axes[0].to_coefficients) if len(self.axes) == 1 else at_nodes

    def error(self, values: Array) -> float:
        """About the largest error in interpolating values at the nodes, along the last axis."""
        table = values.reshape(-1, *(len(axis.nodes) for axis in self.axes))
        return max(axis.error(table.swapaxes(1 + k, -1)) for k, axis in enumerate(self.axes))


@dataclass(frozen=True)
class JoinedGrids:
    """Grids of one score, as one block. ``parts`` say where the nodes of each lie in the table."""

    grids: list[Grid]
    parts: list[slice]
    n_nodes: int

    @cached_property
    def rows(self) -> Array:
        return np.concatenate([grid.rows for grid in self.grids])

    def blocks(self) -> Iterator[tuple[Array, Array]]:
        weights, end = np.zeros((self.n_nodes, len(self.rows))), 0
        for grid, part in zip(self.grids, self.parts, strict=True):
            first, end = end, end + len(grid.rows)
            weights[part, first:end] = grid.axes[0].weights()
        yield self.rows, weights


def tables(
    function: Callable[[Array], LogTerm], score: Array, unit: float
) -> Iterator[tuple[Grid | JoinedGrids, LogTerm]]:
    """Cover the columns of ``score`` with grids, and yield each with its table of ``function``.

    It is smooth over a ``unit`` of each score, or linear if that is infinite. Grids narrow where
    it proves not to be, as under a steep rate of onsets.
    """
    # Each further score multiplies the cost of narrowing, and so of the same accuracy.
    accuracy = _ACCURACY * 10 ** (len(score) - 1) if unit < np.inf else np.inf
    is_few = len(score) == 1 and score.shape[1] <= _FEW_ROWS
    pending = list(_grids(score, unit))
    for depth in range(_DEEPEST + 1):
        batches = [pending] if is_few and pending else [[grid] for grid in pending]
        pending, unit = [], unit / 3
        for batch in batches:
            table = _in_parts(function, np.concatenate([grid.nodes for grid in batch], axis=1))
            kept, parts, end = [], [], 0
            for grid in batch:
                part = slice(end, end + grid.nodes.shape[1])
                in_scores, end = table.gradient[: len(table.mixed), part], part.stop
                if depth < _DEEPEST and grid.error(in_scores) > accuracy:
                    finer = _grids(score[:, grid.rows], unit)
                    pending += [replace(each, rows=grid.rows[each.rows]) for each in finer]
                else:
                    kept.append(grid)
                    parts.append(part)
            if kept and len(batch) == 1:
                yield kept[0], kept[0].table(table)
            elif kept:
                yield JoinedGrids(kept, parts, end), table


def _grids(score: Array, unit: float) -> Iterator[Grid]:
    for axes in _axes(score, unit * len(score)):
        rows = axes[0].rows
        if len(axes) == 1:
            yield Grid(rows, axes[0].nodes[None], axes)
        elif len(rows) > prod(len(axis.nodes) for axis in axes):
            nodes = np.meshgrid(*(axis.nodes for axis in axes), indexing="ij")
            yield Grid(rows, np.reshape(nodes, (len(axes), -1)), axes)
        else:
            for some in np.array_split(rows, -(-len(rows) // _INTEGRALS)):
                each = np.arange(len(some))
                yield Grid(some, score[:, some], [Panel(some, each, each, True)])


def _axes(score: Array, unit: float) -> Iterator[list[Panel]]:
    """Boxes that hold each row once: a panel for each score, all with the same rows."""
    for panel, _ in tabulate(len, score[0], unit, size=None if unit < np.inf else 2):
        if len(score) == 1:
            yield [panel]
            continue
        for others in _axes(score[1:, panel.rows], unit):
            own = others[0].rows
            yield [replace(panel, rows=panel.rows[own], position=panel.position[own]), *others]


def _in_parts(function: Callable[[Array], LogTerm], nodes: Array) -> LogTerm:
    """``function(nodes)``. A huge grid is integrated again for the Hessian, to bound the memory."""
    runs = [slice(first, first + _INTEGRALS) for first in range(0, nodes.shape[1], _INTEGRALS)]
    if len(runs) == 1:
        return function(nodes)
    parts: list[list[Any]] = []
    hessians: list[Any] = []
    for run in runs:
        *part, hessian = function(nodes[:, run])
        parts.append(part)
        hessians.append(hessian if len(hessians) < 8 else None)

    def summed(weight: Array) -> Array:
        pairs = zip(hessians, runs, strict=True)
        return np.sum(
            [(kept or function(nodes[:, run]).hessian)(weight[run]) for kept, run in pairs], axis=0
        )

    value, gradient, mixed = (np.concatenate(each, axis=-1) for each in zip(*parts, strict=True))
    return LogTerm(value, gradient, mixed, summed)
