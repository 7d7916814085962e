"""Times under Cox's model with hazard ratios that change smoothly with time.

With ``u = log t``, a row's hazard is the baseline's times ``exp(score + z @ g(u))``. Integrating by
parts, with ``H0`` the baseline's cumulative hazard and ``r = exp(z @ g)``,

    H(u) = exp(score) * (H0(u) * r(u) - integral up to u of H0 * r * (z @ g')).

``g`` is constant outside its knots, so the integral runs over a short range, and with no change
over time it is exactly 0.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.polynomial.polynomial import polyvander

from sklbias._typing import Array
from sklbias.distributions._smooth import SmoothDistributions
from sklbias.distributions._spline_basis import RisingBasis
from sklbias.numerics._design import row_blocks
from sklbias.numerics._quadrature import cell_rule, gauss_legendre
from sklbias.numerics._sums import tail_sums

# With this many nodes in each of at least this many cells, H errs by less than 1e-6 of itself while
# a row's hazard ratio changes up to fiftyfold.
_ORDER, _CELLS = 6, 8
# Areas under S are cut at these steps of log H, from where S is 1 to where nothing is left of it.
_FIRST_LEVEL, _LAST_LEVEL, _LEVEL_STEP = -14.0, 5.0, 0.5
_POWERS = np.arange(1, _ORDER + 1)
# From the powers of a place in a cell to the integral so far of each node's Lagrange polynomial.
_PARTIAL = np.linalg.inv(polyvander(gauss_legendre(_ORDER)[0], _ORDER - 1)) / _POWERS[:, None]


@dataclass(frozen=True, eq=False)
class TimeBasis:
    """Natural cubic splines in log time, less ``mean``, and constant outside their ``knots``.

    ``joins`` are the other log times at which an integrand is not smooth.
    """

    knots: Array
    mean: Array
    joins: Array

    @cached_property
    def _splines(self) -> RisingBasis:
        return RisingBasis(self.knots)

    def __call__(self, log_times: Array) -> Array:
        """A row for each function, which rises by about 1."""
        values = self._splines.values(log_times.clip(self.knots[0], self.knots[-1]))
        return values / np.diff(self.knots)[:, None] - self.mean[:, None]

    @cached_property
    def _edges(self) -> Array:
        low, high = self.knots[[0, -1]]
        return np.unique(
            np.r_[self.knots, np.linspace(low, high, _CELLS + 1), self.joins].clip(low, high)
        )

    @cached_property
    def nodes(self) -> Array:
        """The log times at which an integrand is needed."""
        return cell_rule(self._edges, _ORDER)[0]

    @cached_property
    def at_nodes(self) -> tuple[Array, Array]:
        """The functions there, and their derivatives."""
        return self(self.nodes), self._splines.derivatives(self.nodes, 1)[0] / np.diff(self.knots)[
            :, None
        ]

    @cached_property
    def _whole_cells(self) -> Array:
        """For each cell, the weights of the integral up to its start."""
        weights = cell_rule(self._edges, _ORDER)[1].reshape(-1, _ORDER)
        return np.tri(len(weights), k=-1)[:, :, None] * weights

    def _locate(self, log_times: Array) -> tuple[Array, Array]:
        """The cell of each, and the weights of that cell's nodes in the integral from its start."""
        edges = self._edges
        cell = np.searchsorted(edges[1:-1], log_times)
        width = np.diff(edges)[cell]
        place = np.clip((log_times - edges[cell]) / width, 0, 1)
        return cell, polyvander(place, _ORDER - 1) @ _PARTIAL * (place * width)[..., None]

    def weights(self, log_times: Array) -> Array:
        """A row for each log time: the weights of the nodes in an integral up to it."""
        cell, last = self._locate(log_times)
        weights = self._whole_cells[cell]
        weights[np.arange(len(cell)), cell] = last
        return weights.reshape(len(cell), len(self.nodes))

    def integrals(self, values: Array, log_times: Array) -> Array:
        """Of each row of values at the nodes, up to shared log times or to a row of its own."""
        if log_times.ndim == 1:
            return values @ self.weights(log_times).T
        cell, last = self._locate(log_times)
        before = values @ self._whole_cells.reshape(-1, len(self.nodes)).T
        own = np.arange(len(values))[:, None], cell
        return before[own] + np.einsum("nkq,nkq->nk", values.reshape(*before.shape, -1)[own], last)


@dataclass(frozen=True, eq=False)
class TimeVaryingDistributions(SmoothDistributions):
    """Row ``i`` has the hazard of ``baseline``, which is one row, times a function of time.

    The log of that is ``score[i] + changes[i] @ basis(log t)``.
    """

    baseline: SmoothDistributions
    basis: TimeBasis
    score: Array
    changes: Array

    def __len__(self) -> int:
        return len(self.score)

    def take(self, rows: Array | slice) -> "TimeVaryingDistributions":
        return replace(self, score=self.score[rows], changes=self.changes[rows])

    @cached_property
    def _at_nodes(self) -> Array:
        return self.baseline.cumulative_hazard(np.exp(self.basis.nodes))[0]

    def _ratios(self, rows: slice, times: Array) -> Array:
        functions = self.basis(_log(times).ravel())
        if times.ndim == 1:
            return np.exp(self.changes[rows] @ functions)
        return np.exp(
            np.einsum("nj,jnk->nk", self.changes[rows], functions.reshape(-1, *times.shape))
        )

    def cumulative_hazard(self, times: Array) -> Array:
        result, (values, slopes) = np.empty((len(self), times.shape[-1])), self.basis.at_nodes
        for rows in row_blocks(len(self), len(self.basis.nodes) + times.shape[-1]):
            own, changes = times if times.ndim == 1 else times[rows], self.changes[rows]
            integrand = self._at_nodes * np.exp(changes @ values) * (changes @ slopes)
            plain = self.baseline.cumulative_hazard(own.ravel()).reshape(own.shape)
            with np.errstate(over="ignore"):
                met = plain * self._ratios(rows, own) - self.basis.integrals(integrand, _log(own))
                result[rows] = np.maximum(met, 0) * np.exp(self.score[rows, None])
        return result

    def hazard(self, times: Array) -> Array:
        plain = self.baseline.hazard(times.ravel()).reshape(times.shape)
        with np.errstate(over="ignore"):
            return plain * self._ratios(slice(None), times) * np.exp(self.score[:, None])

    def tail_area(self, times: Array) -> Array:
        """All rows share the cells, which is far quicker than an integral for each row and time."""
        result, logs = np.empty((len(self), len(times))), _log(times)
        for rows in row_blocks(len(self), len(self.basis.nodes) * _ORDER):
            some = self.take(rows)
            ratios = some.score[:, None] + some.changes @ self.basis.at_nodes[0]
            levels = np.arange(_FIRST_LEVEL - ratios.max(), _LAST_LEVEL - ratios.min(), _LEVEL_STEP)
            cuts = _log(self.baseline.invert(np.exp(levels)[None])[0])
            # Where the baseline is nearly flat, a step of log H spans many of log time.
            even = np.linspace(cuts[0], cuts[-1], len(cuts))
            starts = logs.clip(cuts[0], cuts[-1])
            edges = np.unique(np.r_[cuts, even[::2], self.basis.knots, self.basis.joins, starts])
            points, weights = cell_rule(edges, _ORDER)
            areas = np.exp(points - some.cumulative_hazard(np.exp(points))) * weights
            areas = tail_sums(np.pad(areas, ((0, 0), (0, 1))), axis=1)[:, ::_ORDER]
            before = np.maximum(np.exp(cuts[0]) - times, 0)
            result[rows] = areas[:, np.searchsorted(edges, starts)] + before
        return result

    def mean(self) -> Array:
        return self.tail_area(np.zeros(1))[:, 0]


def _log(times: Array) -> Array:
    return np.log(times.clip(np.finfo(float).tiny, 1e300))
