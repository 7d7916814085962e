"""The integrals of a tilted density, and the derivatives of their logs, which are moments."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain, pairwise
from typing import NamedTuple, Self

import numpy as np

from sklbias._typing import Array
from sklbias.distributions._spline_tilted import NODES, WEIGHTS
from sklbias.numerics._floor import raise_to
from sklbias.numerics._quadrature import cell_rule
from sklbias.sampling._onsets import OnsetRate
from sklbias.solvers._spline.baseline import Terms
from sklbias.solvers._spline.chance import LogTerm
from sklbias.solvers._spline.knots import quantiles
from sklbias.solvers._spline.rows import Rows, as_run, pick

# The horizon lies this many crude mean residual lives past the last time.
_LIVES = 25
_NOTHING = -1e300
# The points of this many rows stay in the cache.
_RUN = 2048


def place_edges(rows: Rows, knots: Array, cuts: Array) -> Array:
    """Cells of log time: narrow among the data, and ever wider towards 0 and the horizon."""
    width, met, least = np.ptp(knots) / 4, rows.weight * rows.event, rows.log_time.min()
    first, last = np.clip(least, knots[0] - width, knots[0]), max(rows.log_time.max(), knots[-1])
    middle = quantiles(rows.log_time, met if met.any() else rows.weight, np.array([0.5]))[0]
    excess = np.maximum(np.exp(rows.log_time - last) - np.exp(middle - last), 0)
    events = met @ (rows.log_time > middle)
    life = np.clip(rows.weight @ excess / max(events, 1e-300), min(width, 1) / 8, 2)
    late = last + np.log1p(_LIVES * life * np.geomspace(1 / 100, 1, 9))
    early = np.maximum(first - np.geomspace(0.6 * width, 80 * width + first - least, 8), -700)
    # Evenly spaced in u + t, as the log density is about linear in the one and then the other.
    grid = np.linspace(first, last, 257)
    mixed = (grid - first) / (last - first) + np.exp(grid - last)
    among = np.interp(np.linspace(mixed[0], mixed[-1], 13), mixed, grid)
    cuts = cuts[(cuts > early[-1]) & (cuts < late[-1])]
    edges = np.unique(np.r_[early, among, late, cuts])
    return edges[np.append(np.diff(edges) > 1e-10, True)]


class Nodes(NamedTuple):
    """A few scores. A function of them reaches the rows by ``@ to_coefficients @ weights``.

    If ``exact``, each row's score is one of them, and they may lie far apart.
    """

    scores: Array
    to_coefficients: Array
    weights: Array
    exact: bool


class Sums(NamedTuple):
    """Integrals in units of ``exp(peak)``, and the masses summed over the rows with any weights."""

    peak: Array
    integrals: Array
    spread: Callable[[Array], Array]


@dataclass(frozen=True, eq=False)
class Cells:
    """Gauss-Legendre points in log time, and at each the gradient of the log of the integrand.

    ``evaluate`` gives that gradient at other points, and ``hessians`` any second derivative,
    which can only be in the last variables.
    """

    edges: Array
    points: Array
    log_weights: Array
    features: Array
    evaluate: Callable[[Array], Array]
    n_scores: int
    hessians: Array | None = None

    def times_length(self, onsets: OnsetRate) -> Self:
        """For the integral of the density times ``H``, whose parameters become variables."""
        if not onsets.fits_rate:
            return self._times(onsets.length(np.exp(self.points)))
        # The rate is smooth from each point or edge to the next.
        ends = np.c_[self.edges[:-1], self.points.reshape(-1, len(NODES))]
        times, weights = cell_rule(np.append(0, np.exp(ends)), 3)
        masses = (onsets.rate(times) * weights).reshape(ends.size, -1, 1)
        basis = np.c_[np.ones(len(times)), onsets.basis(times)].reshape(*masses.shape[:2], -1)
        moments = np.cumsum((basis * masses).transpose(0, 2, 1) @ basis, axis=0)
        moments = moments[np.arange(len(moments)) % (1 + len(NODES)) > 0]
        length = moments[:, 0, 0].copy()
        moments /= np.where(length > 0, length, 1)[:, None, None]
        means = moments[:, 0, 1:]
        return replace(
            self._times(length),
            features=np.vstack([self.features, means.T]),
            hessians=moments[:, 1:, 1:] - means[:, :, None] * means[:, None],
        )

    def _times(self, factor: Array) -> Self:
        logs = np.log(factor, out=np.full(len(factor), _NOTHING), where=factor > 0)
        return replace(self, log_weights=self.log_weights + logs)

    @cached_property
    def _masks(self) -> Array:
        """For a start in each cell, what removes the points of that cell and the earlier ones."""
        cell = np.arange(len(self.edges) - 1)
        return np.where(np.repeat(cell, len(NODES)) > cell[:, None], 0, _NOTHING)

    def _tails(self, base: Array, scores: Array, cell: Array | None) -> Array:
        """The logs of the masses at the points after each cell, a row for each score."""
        links = np.vstack([self.features[: len(scores)], base])
        logs = np.vstack([scores, np.ones(scores.shape[1])]).T @ links
        if cell is not None:
            logs += self._masks[cell]
        return logs

    @cached_property
    def _integrands(self) -> Array:
        """At each point 1, the features, and their products with each link."""
        links = self.features[: self.n_scores, None]
        products = (links * self.features).reshape(-1, len(self.points))
        return np.vstack([np.ones(len(self.points)), self.features, products])

    def _by_rows(self, base: Array, scores: Array, cell: Array | None) -> Sums:
        logs = self._tails(base, scores, cell)
        peak = logs.max(axis=1)
        masses = _scaled(logs, peak)
        return Sums(peak, self._integrands @ masses.T, lambda weight: weight @ masses)

    def _by_nodes(self, base: Array, nodes: Nodes, cell: Array | None) -> Sums:
        """The same, with each mass interpolated in the one score. The rows come sorted by cell."""
        size, n_rows = nodes.weights.shape
        firsts = np.zeros(1, int) if cell is None else np.flatnonzero(np.diff(cell, prepend=-1))
        runs = [slice(*ends) for ends in pairwise([*firsts.tolist(), n_rows])]
        logs = self._tails(base, nodes.scores[None], None)
        masks = np.zeros((1, len(base))) if cell is None else self._masks[cell[firsts]]
        if nodes.exact:
            peak = (logs + masks[:, None]).max(axis=2).ravel()
        else:
            peak = np.repeat((logs.max(axis=0) + masks).max(axis=1), size)
        masses = _scaled((logs + masks[:, None]).reshape(len(peak), -1), peak)
        tables = np.column_stack([peak, masses @ self._integrands.T]).reshape(len(runs), size, -1)
        tables = tables.transpose(0, 2, 1) @ nodes.to_coefficients
        sums = np.empty((tables.shape[1], n_rows))
        for table, run in zip(tables, runs, strict=True):
            np.matmul(table, nodes.weights[:, run], out=sums[:, run])

        def spread(weight: Array) -> Array:
            totals = np.array([nodes.weights[:, run] @ weight[run] for run in runs])
            return (totals @ nodes.to_coefficients.T).ravel() @ masses

        return Sums(sums[0], sums[1:], spread)

    def log_integral(self, theta: Array, scores: Array) -> LogTerm:
        """Over all times, at a few columns of scores."""
        n_scores, size = len(scores), len(self.features)
        base = theta @ self.features[n_scores : n_scores + len(theta)] + self.log_weights
        peak, sums, spread = self._by_rows(base, scores, None)
        mean, products = np.split(sums[1:] / sums[0], [size])

        def hessian(weight: Array) -> Array:
            return self._covariance(spread(weight / sums[0]), mean, weight)[n_scores:, n_scores:]

        mixed = products.reshape(n_scores, size, -1) - mean[:n_scores, None] * mean
        return LogTerm(peak + np.log(sums[0]), mean, mixed, hessian)

    def _covariance(self, share: Array, mean: Array, weight: Array) -> Array:
        """The Hessian of a sum of log integrals, from each point's mass and the rows' means."""
        result = (self.features * share) @ self.features.T - (mean * weight) @ mean.T
        if self.hessians is not None:
            last = slice(-self.hessians.shape[1], None)
            result[last, last] += self.hessians.transpose(1, 2, 0) @ share
        return result

    def add(
        self,
        terms: Terms,
        theta: Array,
        scores: Array,
        weight: Array,
        nodes: Nodes | None,
        rows: Array,
        sign: int,
        log_start: Array | None = None,
    ) -> None:
        """Add or subtract, for some rows, the log of the integral from each one's start on."""
        if len(rows) == 0:
            return
        n_scores, size, features = len(scores), len(self.features), self.features
        own, cell = slice(n_scores, n_scores + len(theta)), None
        if log_start is not None:
            start = np.clip(log_start[rows], self.edges[0], self.edges[-1] - 1e-9)
            cell = np.searchsorted(self.edges, start, side="right") - 1
            if nodes is not None and (cell[1:] < cell[:-1]).any():
                order = np.argsort(cell.astype(np.uint16), kind="stable")
                rows, start, cell = rows[order], start[order], cell[order]
        some = as_run(rows)
        scores, weight = scores[:, some], weight[some]
        base = theta @ features[own] + self.log_weights
        if nodes is None:
            peak, sums, spread = self._by_rows(base, scores, cell)
        else:
            nodes = nodes._replace(weights=pick(nodes.weights, some))
            peak, sums, spread = self._by_nodes(base, nodes, cell)
        scale, hessian = np.ones(len(rows)), np.zeros((size, size))
        if cell is not None:
            # A row that starts within a cell has points of its own for the rest of that cell.
            widths = self.edges[cell + 1] - start
            for run in (slice(k, k + _RUN) for k in range(0, len(rows), _RUN)):
                first = self.evaluate((start[run] + widths[run] * NODES[:, None]).ravel())
                logs = (theta @ first[own]).reshape(len(NODES), -1) + np.log(widths[run])
                first = first.reshape(size, len(NODES), -1)
                logs += np.einsum("li,lqi->qi", scores[:, run], first[:n_scores])
                higher = np.maximum(peak[run], logs.max(axis=0))
                scale[run], peak[run] = np.exp(peak[run] - higher), higher
                masses = np.exp(logs - higher) * WEIGHTS[:, None]
                sums[:, run] *= scale[run]
                sums[0, run] += masses.sum(axis=0)
                for k, factor in enumerate([masses, *(masses * first[:n_scores])]):
                    moments = np.einsum("dqi,qi->di", first, factor)
                    sums[1 + k * size : 1 + (k + 1) * size, run] += moments
                masses *= weight[run] / sums[0, run]
                hessian += (first * masses).reshape(size, -1) @ first.reshape(size, -1).T
        total = sums[0]
        sums[1:] *= 1 / total
        mean, crossed = sums[1 : 1 + size], sums[1 + size :].reshape(n_scores, size, -1)
        hessian += self._covariance(spread(weight * scale / total), mean, weight)
        crossed -= mean[:n_scores, None] * mean
        sums[0] = peak + np.log(total)
        if sign < 0:
            np.negative(sums, out=sums)
        terms.hessian[: size - n_scores, : size - n_scores] += sign * hessian[n_scores:, n_scores:]
        # Indexing one line at a time is several times quicker than indexing the last axis.
        lines = [terms.value, *terms.gradient[:size], *chain(*terms.mixed[:, :size])]
        for line, values in zip(lines, sums, strict=True):
            line[some] += values


def _scaled(logs: Array, peak: Array) -> Array:
    """``exp(logs - peak)``, in place."""
    logs -= peak[:, None]
    return np.exp(raise_to(-300, logs), out=logs)
