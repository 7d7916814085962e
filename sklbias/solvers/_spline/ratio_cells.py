"""The integrals of a tilted density, and the derivatives of their logs, which are moments."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from numpy.polynomial.legendre import leggauss

from sklbias._typing import Array
from sklbias.distributions._spline_tilted import NODES, WEIGHTS
from sklbias.sampling._onsets import OnsetRate
from sklbias.solvers._spline.baseline import Terms
from sklbias.solvers._spline.knots import quantiles
from sklbias.solvers._spline.rows import Rows

# The horizon lies this many crude mean residual lives past the last time.
_LIVES = 25
_NOTHING = -1e300
_FEW_NODES, _FEW_WEIGHTS = (leggauss(3)[0] + 1) / 2, leggauss(3)[1] / 2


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


@dataclass(frozen=True, eq=False)
class Cells:
    """Gauss-Legendre points in log time, and at each the gradient of the log of the integrand.

    ``evaluate`` gives that gradient at other points, and ``curvatures`` any second derivative,
    which can only be in the last variables.
    """

    edges: Array
    points: Array
    log_weights: Array
    features: Array
    evaluate: Callable[[Array], Array]
    curvatures: Array | None = None

    def times_length(self, onsets: OnsetRate) -> Self:
        """For the integral of the density times ``H``, whose parameters become variables."""
        if len(onsets.parameters) == 0:
            return self._times(onsets.length(np.exp(self.points)))
        # The rate is smooth from each point or edge to the next.
        ends = np.c_[self.edges[:-1], self.points.reshape(-1, len(NODES))]
        widths = np.diff(np.exp(ends.ravel()), prepend=0)[:, None]
        times = (np.exp(ends).reshape(-1, 1) - widths * _FEW_NODES).ravel()
        masses = (onsets.rate(times).reshape(len(widths), -1) * widths * _FEW_WEIGHTS)[..., None]
        basis = np.c_[np.ones(len(times)), onsets.basis(times)].reshape(*masses.shape[:2], -1)
        moments = np.cumsum((basis * masses).transpose(0, 2, 1) @ basis, axis=0)
        moments = moments[np.arange(len(moments)) % (1 + len(NODES)) > 0]
        length = moments[:, 0, 0].copy()
        moments /= np.where(length > 0, length, 1)[:, None, None]
        slopes = moments[:, 0, 1:]
        return replace(
            self._times(length),
            features=np.vstack([self.features, slopes.T]),
            curvatures=moments[:, 1:, 1:] - slopes[:, :, None] * slopes[:, None],
        )

    def _times(self, factor: Array) -> Self:
        logs = np.log(factor, out=np.full(len(factor), _NOTHING), where=factor > 0)
        return replace(self, log_weights=self.log_weights + logs)

    @cached_property
    def _masks(self) -> Array:
        """For a start in each cell, what removes the points of that cell and the earlier ones."""
        cell = np.arange(len(self.edges) - 1)
        return np.where(np.repeat(cell, len(NODES)) > cell[:, None], 0, _NOTHING)

    def add(
        self,
        terms: Terms,
        theta: Array,
        scores: Array,
        weight: Array,
        rows: Array,
        sign: int,
        log_start: Array | None = None,
    ) -> None:
        """Add or subtract, for some rows, the log of the integral from each one's start on."""
        if len(rows) == 0:
            return
        n_scores, size, features = len(scores), len(self.features), self.features
        own, scores, weight = slice(n_scores, n_scores + len(theta)), scores[:, rows], weight[rows]
        base = theta @ features[own] + self.log_weights
        logs = np.vstack([scores, np.ones(len(rows))]).T @ np.vstack([features[:n_scores], base])
        # A row that starts within a cell has points of its own for the rest of that cell.
        first, first_logs = np.zeros((size, 0, len(rows))), np.zeros((0, len(rows)))
        if log_start is not None:
            start = np.clip(log_start[rows], self.edges[0], self.edges[-1] - 1e-9)
            cell = np.searchsorted(self.edges, start, side="right") - 1
            width = self.edges[cell + 1] - start
            first = self.evaluate((start + width * NODES[:, None]).ravel()).reshape(
                size, -1, len(rows)
            )
            first_logs = np.tensordot(theta, first[own], 1) + np.log(width * WEIGHTS[:, None])
            first_logs += np.sum(scores[:, None] * first[:n_scores], axis=0)
            logs += self._masks[cell]
        peak = np.maximum(logs.max(axis=1), first_logs.max(axis=0, initial=-np.inf))
        logs -= peak[:, None]
        masses = np.exp(np.maximum(logs, -300, out=logs), out=logs)
        first_masses = np.exp(first_logs - peak)
        products = (features[:n_scores, None] * features).reshape(-1, len(self.points))
        sums = np.vstack([np.ones(len(self.points)), features, products]) @ masses.T
        total, pulled = sums[0] + first_masses.sum(axis=0), first * first_masses
        mean = (sums[1 : 1 + size] + pulled.sum(axis=1)) / total
        crossed = sums[1 + size :].reshape(n_scores, size, -1)
        crossed = (crossed + np.einsum("lqi,dqi->ldi", first[:n_scores], pulled)) / total
        share = (weight / total) @ masses
        hessian = (features * share) @ features.T - (mean * weight) @ mean.T
        hessian += (pulled * (weight / total)).reshape(size, -1) @ first.reshape(size, -1).T
        if self.curvatures is not None:
            hessian[own.stop :, own.stop :] += np.tensordot(share, self.curvatures, 1)
        terms.value[rows] += sign * (peak + np.log(total))
        terms.slope[:size, rows] += sign * mean
        terms.bend[:, :size, rows] += sign * (crossed - mean[:n_scores, None] * mean)
        terms.hessian[:size, :size] += sign * hessian
