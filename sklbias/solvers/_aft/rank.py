"""The log-rank estimating equation of the accelerated failure time model.

With residuals ``e = log(Y) - x @ coef``, and ``R_j(e)`` the weight of row ``j`` in the risk set,

    sum over events i of  x_i - sum_j x_j R_j(e_i) / sum_j R_j(e_i)  =  0.

``R_j(e)`` is the chance that the row has entered by the time ``exp(e + x_j @ coef)`` and not left.
The entry is 0 for Tsiatis (1990) and the observed one for Lai and Ying (1991). For Ning, Qin and
Shen (2014) it has a distribution, which a few quantiles stand for: see ``entries``.

The sum equals ``sum_j x_j M_j``, where ``M_j`` is the row's event less its share of the
Nelson-Aalen hazard of the residuals. On a grid of residuals that takes O(n) operations.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from sklbias._typing import Array
from sklbias.solvers._aft.entries import Spells
from sklbias.solvers._aft.pilot import Pilot, leverage
from sklbias.solvers._aft.residual_grid import (
    Placement,
    ResidualGrid,
    smooth,
    sums_above,
    sums_below,
)
from sklbias.solvers._aft.root import Root, find_root


class ResidualRiskSets:
    """The smoothed risk sets and hazard of the residuals at one ``point``."""

    def __init__(
        self, spells: Spells, point: Array, bandwidth: float, *, cover_censored: bool = False
    ) -> None:
        self.spells, self.shift = spells, spells.matrix @ point
        residual = spells.ends[0] - self.shift
        self.grid = ResidualGrid(residual if cover_censored else residual[spells.event], bandwidth)
        self.exits = self.grid.place(spells.ends[0], self.shift)
        self.ends = Placement(self.grid, spells.ends, self.shift, spells.masses)
        at_risk = sums_above(self.ends.counts(spells.weight))
        # The addend keeps the hazard continuous, and finite, where a risk set runs out.
        self.at_risk = np.maximum(at_risk, 0) + 1e-6 * bandwidth**2
        self.hazard = self.exits.counts(spells.weight * spells.event) / self.at_risk
        self.cumulative_hazard = sums_below(smooth(self.hazard))

    def value(self) -> Array:
        martingale = self.spells.event - self.ends.read(self.cumulative_hazard)
        return (self.spells.weight * martingale) @ self.spells.matrix

    def weighted_value(self, emphasis: Array) -> Array:
        """:meth:`value`, with each event's term times ``emphasis``, which is given on the grid."""
        martingale = self.spells.event * self.exits.read(smooth(emphasis))
        martingale -= self.ends.read(sums_below(smooth(emphasis * self.hazard)))
        return (self.spells.weight * martingale) @ self.spells.matrix

    def jacobian(self) -> Array:
        """The derivative of :meth:`value`: the rows move along the hazard, and they move it."""
        weighted = self.spells.matrix.T * self.spells.weight
        sums, gradients = map(sums_above, self.ends.counts_and_derivative(weighted))
        weighted *= self.spells.event
        events = self.exits.counts_and_derivative(weighted)[1]
        through_hazard = (sums / self.at_risk) @ (events - self.hazard * gradients).T
        along_hazard = self.spells.weight * self.ends.read_derivative(self.cumulative_hazard)
        np.multiply(self.spells.matrix.T, along_hazard, out=weighted)
        return weighted @ self.spells.matrix + through_hazard

    @cached_property
    def _means(self) -> Array:
        """The mean of each covariate over the risk sets."""
        return (
            sums_above(self.ends.counts(self.spells.matrix.T * self.spells.weight)) / self.at_risk
        )

    @cached_property
    def _cumulative_means(self) -> Array:
        return sums_below(smooth(self._means * self.hazard))

    def _expected(self, placed: Placement) -> Array:
        """The integral of ``x`` less its mean against the hazard, up to the placed ends."""
        means = placed.read(self._cumulative_means)
        return (self.spells.matrix.T * placed.read(self.cumulative_hazard) - means).T

    def influence(self) -> Array:
        """The derivative of :meth:`value` in each row's weight, with the entries held fixed."""
        at_exit = self.spells.matrix.T - self.exits.read(smooth(self._means))
        return (at_exit * self.spells.event).T - self._expected(self.ends)

    def entry_term(self, number: int) -> Array:
        """What each row adds to :meth:`value` for each unit of mass on one of its entries."""
        entry = self.grid.place(self.spells.ends[1 + number], self.shift)
        return self._expected(entry) * self.spells.weight[:, None]


def solve_rank(pilot: Pilot, spells: Spells, start: Array, *, tol: float, max_iter: int) -> Root:
    """Find the root of the smoothed equation, as a point of ``pilot``."""

    def equation(point: Array) -> tuple[Array, Callable[[], Array]]:
        risk_sets = ResidualRiskSets(spells, point, pilot.bandwidth)
        return risk_sets.value(), risk_sets.jacobian

    return find_root(equation, start, spells.matrix, tol=tol, max_iter=max_iter)


def rank_influence(pilot: Pilot, spells: Spells, point: Array) -> Array:
    """The effect of each subject on the coefficients, directly and through the censoring curve."""
    cohort = pilot.cohort
    risk_sets = ResidualRiskSets(spells, point, pilot.bandwidth)
    influence = spells.influence(risk_sets.entry_term, pilot.design.rank)
    # A row draws the fit towards itself, which matters in a level with few rows.
    hat = leverage(spells.matrix, cohort.weight[spells.rows], 1.0)
    own = risk_sets.influence() / np.sqrt(1 - hat)[:, None]
    influence[spells.rows] += own / (cohort.weight @ cohort.event)
    jacobian = ResidualRiskSets(spells, point, pilot.wide_bandwidth).jacobian()
    return -pilot.spread * influence @ (pilot.design.basis @ np.linalg.pinv(jacobian)).T
