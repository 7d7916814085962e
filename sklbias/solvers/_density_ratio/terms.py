"""Terms ``weight * log(sum of a row's tilted masses from its cut on)``, and their derivatives."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sklbias._typing import Array
from sklbias.numerics._low_rank import TimePanel, make_panels
from sklbias.numerics._series_sums import Series, SeriesSums
from sklbias.numerics._tilted_sums import TiltedSums

Sums = TiltedSums | SeriesSums
_FEWEST_FOR_SERIES = 3000
_WIDEST_EXPONENT = 600.0


@dataclass(frozen=True, eq=False)
class RowRun:
    """Rows that draw on the same run of points, sorted by cut. They are the last axis."""

    index: Array
    points: slice
    covariates: Array
    weight: Array
    cuts: Array | None


class LogSum:
    """The log-sums of some rows, at given masses on their points.

    If ``rough``, the second derivatives need only be good enough for a Newton step.
    """

    def __init__(self, rows: RowRun, sums: Sums, masses: Array, n_links: int, rough: bool) -> None:
        self.rows, self._sums, self._n_links = rows, sums, n_links
        self._quick = sums.rough() if rough else sums
        moments = sums.over_times(masses, 1 + n_links + n_links**2)
        self._total = moments[0]
        self._per_total = rows.weight / self._total
        moments[1:] /= self._total
        #: The mean and the variance of the links, for each row.
        self.mean = moments[1 : 1 + n_links]
        self.variance = moments[1 + n_links :].reshape(n_links, n_links, len(self._total))
        self.variance -= self.mean[:, None] * self.mean

    @property
    def row_values(self) -> Array:
        return np.log(self._total) + self._sums.shift

    @property
    def by_mass(self) -> Array:
        return self._sums.over_rows(self._per_total[None])

    @property
    def by_beta(self) -> Array:
        return ((self.mean * self.rows.weight) @ self.rows.covariates.T).ravel()

    def _effects(self, beta: Array) -> Array:
        return beta.reshape(self._n_links, len(self.rows.covariates)) @ self.rows.covariates

    def row_changes(self, masses: Array, beta: Array) -> Array:
        """The derivative of each row's log-sum in a direction."""
        moved = self._sums.over_times(masses, 1)[0] / self._total
        return moved + (self.mean * self._effects(beta)).sum(axis=0)

    def change(self, masses: Array, beta: Array) -> tuple[Array, Array]:
        """The derivatives of ``by_mass`` and ``by_beta`` in a direction."""
        effects = self._effects(beta)
        moved = self._quick.over_times(masses, 1 + self._n_links)
        moved /= self._total
        log_total = moved[0] + (self.mean * effects).sum(axis=0)
        mean = moved[1:] - self.mean * moved[0] + (self.variance * effects).sum(axis=1)
        by_mass = self._quick.over_rows(np.vstack([-log_total, effects]) * self._per_total)
        return by_mass, ((mean * self.rows.weight) @ self.rows.covariates.T).ravel()

    def beta_information(self, *, with_constant: bool = False) -> Array:
        """The curvature in the coefficients, and in a tilt of all rows, with the masses fixed."""
        covariates, weighted = self.rows.covariates, self.variance * self.rows.weight
        if with_constant:
            covariates = np.vstack([covariates, np.ones(len(self._total))])
        blocks = np.empty((self._n_links, len(covariates)) * 2)
        for first, second in np.ndindex(self._n_links, self._n_links):
            blocks[first, :, second] = (covariates * weighted[first, second]) @ covariates.T
        return blocks.reshape((self._n_links * len(covariates),) * 2)


@dataclass(frozen=True, eq=False)
class LogSums:
    """One kind of term, with at most one for each run of points."""

    terms: list[LogSum]
    n_points: int
    n_beta: int

    @property
    def value(self) -> float:
        return sum(float(term.rows.weight @ term.row_values) for term in self.terms)

    @cached_property
    def by_mass(self) -> Array:
        result = np.zeros(self.n_points)
        for term in self.terms:
            result[term.rows.points] = term.by_mass
        return result

    @property
    def by_beta(self) -> Array:
        return sum((term.by_beta for term in self.terms), np.zeros(self.n_beta))

    def change(self, masses: Array, beta: Array) -> tuple[Array, Array]:
        by_mass, by_beta = np.zeros(self.n_points), np.zeros(self.n_beta)
        for term in self.terms:
            by_mass[term.rows.points], own = term.change(masses[term.rows.points], beta)
            by_beta += own
        return by_mass, by_beta

    def beta_information(self) -> Array:
        zero = np.zeros((self.n_beta, self.n_beta))
        return sum((term.beta_information() for term in self.terms), zero)


class Summation:
    """Sums over one run of points, for ``n_rows`` effects of up to ``reach`` either way."""

    def __init__(self, link: Array, reach: Array, n_rows: int) -> None:
        self._link, self._reach, self._n_rows = link, reach, n_rows
        self._storage: dict[RowRun, Array] = {}
        self._span = 2 * np.abs(link).max(axis=0) @ reach

    @cached_property
    def _panels(self) -> list[TimePanel]:
        return make_panels(self._link, self._reach, self._n_rows)

    @cached_property
    def _series(self) -> Series | None:
        link, reach = self._link[:, 0], float(self._reach[0])
        return Series(link, reach) if Series.table_size(link, reach) <= 2 * self._n_rows else None

    def sums(self, rows: RowRun, effects: Array, log_scale: Array) -> Sums:
        """``effects`` has a row for each link. Any earlier sums of these rows may be spoilt."""
        is_long = len(effects) == 1 and self._n_rows >= _FEWEST_FOR_SERIES
        if is_long and np.ptp(log_scale) + self._span < _WIDEST_EXPONENT and self._series:
            return SeriesSums(self._series, effects[0], log_scale, rows.cuts)
        sums = TiltedSums(self._panels, effects.T, log_scale, rows.cuts, self._storage.get(rows))
        self._storage[rows] = sums.storage
        return sums
