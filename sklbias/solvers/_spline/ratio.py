"""The density ratio model, with a spline for the log of the baseline density.

The density of ``u = log t`` is in proportion to ``exp(theta @ basis(u) + score @ links(u))``. The
basis holds ``u`` and ``t``, which make a gamma density, a natural spline, and the links themselves.
The density ends at a horizon far past the data, so it is integrable under any tilt.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import islice
from typing import Any, Self

import numpy as np

from sklbias._typing import Array
from sklbias.distributions._spline_basis import RisingBasis
from sklbias.distributions._spline_tilted import NODES, TiltedSplineDistributions
from sklbias.numerics._interpolation import Panel, panels
from sklbias.numerics._quadrature import cell_rule
from sklbias.sampling._base import Sampling
from sklbias.solvers._spline.baseline import Baseline, Terms, hinge
from sklbias.solvers._spline.knots import knots_for
from sklbias.solvers._spline.links import Links
from sklbias.solvers._spline.ratio_cells import Cells, Nodes, place_edges
from sklbias.solvers._spline.rows import Rows, as_run, pick

# The spreads of normal priors on the steps in the spline's slope, and on the links' coefficients.
_STEP_SPREAD, _LINK_SPREAD = 1.0, 2.0
# The slope at the start, the gamma's shape times the spread of u, is not let far below this.
_LEAST_SLOPE = 0.2
# The tail matters once this share of the population outlives the last time.
_OUTLIVING = 0.1
# The rows that are worked on at once, without panels and with them.
_BLOCK, _PANEL_BLOCK = 1024, 8192
# Interpolation pays with this many rows a panel. This tilt keeps each mass's error near 1e-9 of it.
_ROWS_A_PANEL, _TILT_A_UNIT = 1000, 2.0
# The log of an integral is interpolated, in place of its masses, if that errs by less than this.
_LOG_ACCURACY = 1e-10
# Cells are halved if that changes the mean log-likelihood of some rows by more than this.
_ACCURACY, _CHECKED_ROWS = 2e-5, 256


@dataclass(frozen=True)
class DensityRatio:
    """The :class:`~.baseline.Family`. ``cuts`` are the times at which the rate of onsets jumps."""

    links: Links
    cuts: tuple[float, ...] = ()
    n_known, knots_follow_score = 0, False

    @property
    def n_scores(self) -> int:
        return len(self.links.center)

    def place(self, rows: Rows, score: Array, df: Any) -> "TiltedSpline":
        knots = knots_for(rows.log_time, rows, df)[0]
        cuts = np.r_[np.log(self.cuts), self.links.cuts(), self.links.domain[0]]
        points = np.linspace(knots[0], knots[-1], 33)
        gamma = np.c_[np.ones(33), points - knots[0], np.exp(points - knots[-1])]
        links = self.links(points).T
        unexplained = np.abs(links - gamma @ np.linalg.lstsq(gamma, links, rcond=None)[0])
        new = unexplained.max(axis=0) > 1e-7
        return TiltedSpline(self.links, RisingBasis(knots), place_edges(rows, knots, cuts), new)

    def restore(self, state: Array) -> "TiltedSpline":
        new, knots, edges = np.split(state[1:], [self.n_scores, self.n_scores + int(state[0])])
        return TiltedSpline(self.links, RisingBasis(knots), edges, new > 0)


@dataclass(frozen=True, eq=False)
class TiltedSpline(Baseline):
    """``new_links`` marks those that the gamma's two terms lack, and so are in the basis."""

    links: Links
    basis: RisingBasis
    edges: Array
    new_links: Array

    @property
    def n_scores(self) -> int:  # type: ignore[override]
        return len(self.new_links)

    @property
    def df(self) -> int:
        return self.basis.size

    def state(self) -> Array:
        return np.r_[len(self.basis.knots), self.new_links, self.basis.knots, self.edges]

    @cached_property
    def _units(self) -> tuple[float, float, float]:
        """The middle knot, and about the spreads of ``u`` and of ``t`` over its value there."""
        knots, middle = self.basis.knots, float(np.median(self.basis.knots))
        return middle, np.ptp(knots) / 4, np.ptp(np.exp(knots - middle)) / 4

    def features(self, points: Array) -> Array:
        """The links and then the basis, a row for each."""
        (middle, width, span), links = self._units, self.links(points)
        first, end = len(links), len(links) + 1 + self.df
        result = np.empty((end + np.count_nonzero(self.new_links), len(points)))
        result[:first], result[end:] = links, links[self.new_links]
        centred = points - middle
        np.multiply(centred, 1 / width, out=result[first])
        np.multiply(np.expm1(centred, out=centred), 1 / span, out=result[first + 1])
        np.multiply(self.basis.values(points)[1:], 1 / width, out=result[first + 2 : end])
        return result

    def _exponents(self, theta: Array, points: Array) -> Array:
        features = self.features(points)
        return np.vstack([theta @ features[self.n_scores :], features[: self.n_scores]])

    def distributions(self, theta: Array, score: Array) -> TiltedSplineDistributions:
        return TiltedSplineDistributions(partial(self._exponents, theta), self.edges, score)

    def start(self, rows: Rows, score: Array) -> Array:
        """A gamma density about as wide as the times, and with their mean."""
        (middle, width, span), share = self._units, rows.weight / rows.weight.sum()
        shape, mean = max(1 / width**2, 1 / width), share @ np.exp(rows.log_time - middle)
        rate = (shape if rows.prevalent is None else shape + share @ rows.prevalent) / mean
        rate *= max(share @ rows.event, 0.5)
        return np.r_[shape * width, -rate * span, np.zeros(self.df - 1 + self.new_links.sum())]

    @cached_property
    def _roughness(self) -> Array:
        each = np.eye(1 + self.df + self.new_links.sum())
        steps = np.diff(each[2 : 1 + self.df], axis=0, prepend=0) if self.df > 1 else each[:0]
        root = np.vstack([steps / _STEP_SPREAD, each[1 + self.df :] / _LINK_SPREAD])
        return root.T @ root

    def penalty(self, theta: Array) -> tuple[float, Array, Array]:
        gradient, hessian = self._roughness @ theta, self._roughness.copy()
        push = hinge(1 - theta[0] / _LEAST_SLOPE)
        value = theta @ gradient / 2 + push[0]
        gradient[0] -= push[1] / _LEAST_SLOPE
        hessian[0, 0] += push[2] / _LEAST_SLOPE**2
        return value, gradient, hessian

    def drops_at_once(self, theta: Array) -> bool:
        return bool(theta[0] < _LEAST_SLOPE)

    def leans_on_tail(self, theta: Array, rows: Rows) -> bool:
        if len(rows) == 0:
            return False
        typical = self.distributions(theta, np.zeros((self.n_scores, 1)))
        first, last = typical.cumulative_hazard(np.exp([rows.log_time.min(), rows.log_time.max()]))[
            0
        ]
        return bool(np.exp(first - last) > _OUTLIVING)

    @cached_property
    def _cells(self) -> Cells:
        points, weights = cell_rule(self.edges, len(NODES))
        return Cells(
            self.edges, points, np.log(weights), self.features(points), self.features, self.n_scores
        )

    def _panels(self, score: Array) -> list[Panel]:
        """Many rows with one score share the integrals at a few values of it; none if few do."""
        most = score.shape[1] // _ROWS_A_PANEL
        if self.n_scores > 1 or score.shape[1] <= _BLOCK:
            return []
        unit = _TILT_A_UNIT / np.abs(self._cells.features[0]).max()
        found = list(islice(panels(score[0], unit), most + 1))
        return found if len(found) <= most else []

    def terms(
        self, theta: Array, sampling: Sampling, rows: Rows, score: Array
    ) -> Iterator[tuple[Array | slice, Terms]]:
        cells = self._cells
        recruited = cells if rows.prevalent is None else cells.times_length(sampling.onsets)
        is_one_kind = rows.log_start is None and (rows.prevalent is None or rows.prevalent.all())

        def divided(run: Array | slice, nodes: Nodes | None) -> Terms:
            block, size = rows.take(run), len(recruited.features)
            terms = self._observe(theta, block, score[:, run], nodes, size)
            shared, whole = (
                (terms, theta, score[:, run], block.weight, nodes),
                np.ones(len(block), bool),
            )
            if block.prevalent is not None:
                whole = block.prevalent == 0
                recruited.add(*shared, np.flatnonzero(~whole), -1)
            cells.add(*shared, np.flatnonzero(whole), -1, block.log_start)
            return terms

        if not (found := self._panels(score)):
            for first in range(0, len(rows), _BLOCK):
                yield slice(first, first + _BLOCK), divided(slice(first, first + _BLOCK), None)
            return
        # Censored rows come first, by their cells, so that each kind is a run.
        key = (rows.event > 0) * np.uint16(len(self.edges) + 1)
        censored = rows.event == 0
        for edge in self.edges[self.edges <= rows.log_time.max()]:
            key += censored & (rows.log_time >= edge)
        observed = Rows(rows.log_time, rows.event, rows.weight)
        for unsorted in found:
            order = np.argsort(key[unsorted.rows], kind="stable")
            panel = replace(unsorted, rows=unsorted.rows[order], position=unsorted.position[order])
            # All rows are divided by the same function of the score, whose log is often as smooth.
            total = recruited.log_integral(theta, panel.nodes[None])
            is_smooth = is_one_kind and panel.error(total.gradient) < _LOG_ACCURACY
            total, node_weight = total.combined(panel.to_coefficients), np.zeros(len(panel.nodes))
            for first in range(0, len(panel.rows), _PANEL_BLOCK):
                part = slice(first, first + _PANEL_BLOCK)
                run, weights = panel.rows[part], panel.basis(part)
                nodes = Nodes(panel.nodes, panel.to_coefficients, weights, panel.exact)
                if not is_smooth:
                    yield run, divided(run, nodes)
                    continue
                block = observed.take(run)
                terms = self._observe(theta, block, pick(score, run), nodes, len(cells.features))
                node_weight += weights @ block.weight
                is_last = part.stop >= len(panel.rows)
                yield (
                    run,
                    terms.less(total, weights, total.hessian(node_weight) if is_last else None),
                )

    def _observe(
        self, theta: Array, rows: Rows, score: Array, nodes: Nodes | None, size: int
    ) -> Terms:
        """The log of the density or of its integral past the time, before any division."""
        terms = Terms.zeros(len(rows), self.n_scores, size)
        event = as_run(np.flatnonzero(rows.event != 0))
        features = self.features(rows.log_time[event])
        tilt = np.sum(score[:, event] * features[: self.n_scores], axis=0)
        terms.value[event] = theta @ features[self.n_scores :] + tilt - rows.log_time[event]
        terms.gradient[: len(features), event] = features
        censored = np.flatnonzero(rows.event == 0)
        self._cells.add(terms, theta, score, rows.weight, nodes, censored, 1, rows.log_time)
        return terms

    def refined(self, theta: Array, sampling: Sampling, rows: Rows, score: Array) -> Self | None:
        if len(rows) == 0:
            return None
        halves = (self.edges[:-1] + self.edges[1:]) / 2
        finer = replace(self, edges=np.sort(np.r_[self.edges, halves]))
        # By rank in the score, so that neither the order of the rows nor repeats decide.
        order = np.argsort(score[0])
        if not np.diff(score[0, order]).all():
            order = np.lexsort((rows.event, rows.log_time, score[0]))
        cumulative = np.cumsum(rows.weight[order])
        levels = (np.arange(_CHECKED_ROWS) + 0.5003) / _CHECKED_ROWS
        some = order[np.searchsorted(cumulative, levels * cumulative[-1])]
        with np.errstate(all="ignore"):
            coarse, fine = (
                next(each.terms(theta, sampling, rows.take(some), score[:, some]))[1].value
                for each in (self, finer)
            )
        return finer if np.abs(fine - coarse).mean() > _ACCURACY else None
