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
# Rows are worked on this many at once, so that temporaries are small and stay in the cache.
_BLOCK = 2**14


@dataclass(frozen=True, eq=False)
class RowRun:
    """Rows that draw on the same run of points, sorted by cut. They are the last axis."""

    index: Array | slice
    points: slice
    covariates: Array
    weight: Array
    cuts: Array | None

    def blocks(self) -> list[slice]:
        return [slice(first, first + _BLOCK) for first in range(0, len(self.weight), _BLOCK)]


class LogSum:
    """The log-sums of some rows, at given masses on their points.

    If ``rough``, the second derivatives need only be good enough for a Newton step.
    """

    def __init__(self, rows: RowRun, sums: Sums, masses: Array, n_links: int, rough: bool) -> None:
        self.rows, self._sums, self._n_links = rows, sums, n_links
        self._quick = sums.rough() if rough else sums
        moments = sums.over_times(masses, 1 + n_links + n_links**2)
        self._total = moments[0]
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
        return self._sums.over_rows((self.rows.weight / self._total)[None])

    @property
    def by_beta(self) -> Array:
        return ((self.mean * self.rows.weight) @ self.rows.covariates.T).ravel()

    def _effects(self, beta: Array, block: slice = slice(None)) -> Array:
        covariates = self.rows.covariates[:, block]
        return beta.reshape(self._n_links, len(covariates)) @ covariates

    def row_changes(self, masses: Array, beta: Array) -> Array:
        """The derivative of each row's log-sum in a direction."""
        moved = self._sums.over_times(masses, 1)[0] / self._total
        return moved + (self.mean * self._effects(beta)).sum(axis=0)

    def change(self, masses: Array, beta: Array) -> tuple[Array, Array]:
        """The derivatives of ``by_mass`` and ``by_beta`` in a direction."""
        sums, by_beta = self._quick.over_times(masses, 1 + self._n_links), np.zeros(len(beta))
        for block in self.rows.blocks():
            moved, mean, total = sums[:, block], self.mean[:, block], self._total[block]
            effects, weight = self._effects(beta, block), self.rows.weight[block]
            moved /= total
            of_mean = (
                moved[1:] - mean * moved[0] + (self.variance[..., block] * effects).sum(axis=1)
            )
            by_beta += ((of_mean * weight) @ self.rows.covariates[:, block].T).ravel()
            # The same memory now takes what each row adds to the change of ``by_mass``.
            moved[0], moved[1:] = -moved[0] - (mean * effects).sum(axis=0), effects
            moved *= weight / total
        return self._quick.over_rows(sums), by_beta

    def beta_information(self, *, with_constant: bool = False) -> Array:
        """The curvature in the coefficients, and in a tilt of all rows, with the masses fixed."""
        width = len(self.rows.covariates) + with_constant
        result = np.zeros((self._n_links, width) * 2)
        for block in self.rows.blocks():
            covariates = self.rows.covariates[:, block]
            weighted = self.variance[..., block] * self.rows.weight[block]
            if with_constant:
                covariates = np.vstack([covariates, np.ones(covariates.shape[1])])
            for first, second in np.ndindex(self._n_links, self._n_links):
                result[first, :, second] += (covariates * weighted[first, second]) @ covariates.T
        return result.reshape((self._n_links * width,) * 2)


@dataclass(frozen=True, eq=False)
class LogSums:
    """One kind of term, with at most one for each run of points."""

    terms: list[LogSum]
    n_points: int
    n_beta: int

    @property
    def value(self) -> float:
        return sum(float(term.rows.weight @ term.row_values) for term in self.terms)

    def _on_all_points(self, parts: list[Array]) -> Array:
        if len(parts) == 1 and len(parts[0]) == self.n_points:
            return parts[0]
        result = np.zeros(self.n_points)
        for term, part in zip(self.terms, parts, strict=True):
            result[term.rows.points] = part
        return result

    def by_mass(self) -> Array:
        return self._on_all_points([term.by_mass for term in self.terms])

    @property
    def by_beta(self) -> Array:
        return sum((term.by_beta for term in self.terms), np.zeros(self.n_beta))

    def change(self, masses: Array, beta: Array) -> tuple[Array, Array]:
        changes = [term.change(masses[term.rows.points], beta) for term in self.terms]
        by_beta = sum((own for _, own in changes), np.zeros(self.n_beta))
        return self._on_all_points([own for own, _ in changes]), by_beta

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

    def sums(self, rows: RowRun, effects: Array, log_scale: Array, like: Sums | None) -> Sums:
        """``effects`` has a row for each link. Any earlier sums of these rows may be spoilt.

        ``like`` is None, or the sums of other rows at the same ``log_scale``.
        """
        is_long = len(effects) == 1 and self._n_rows >= _FEWEST_FOR_SERIES
        if is_long and np.ptp(log_scale) + self._span < _WIDEST_EXPONENT and self._series:
            like = like if isinstance(like, SeriesSums) else None
            return SeriesSums(self._series, effects[0], log_scale, rows.cuts, like)
        sums = TiltedSums(self._panels, effects.T, log_scale, rows.cuts, self._storage.get(rows))
        self._storage[rows] = sums.storage
        return sums
