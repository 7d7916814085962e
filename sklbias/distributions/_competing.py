"""The time to the first of several causes, and the chance that it is each.

With cause-specific hazards ``h_k``, survival is ``exp(-sum_k H_k)`` and the cumulative incidence
of cause ``k`` is the integral of ``h_k S``. That integral is taken over cells of time: each cell's
fall in survival is shared among the causes as their hazards in it are. So incidences and survival
sum to 1, and where each step of a step curve is a cell, the result is exact.
"""

from abc import abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from sklbias._typing import Array
from sklbias.distributions._base import LEVEL_SLACK, Distributions
from sklbias.distributions._proportional import ProportionalDistributions
from sklbias.distributions._smooth import SmoothDistributions
from sklbias.numerics._quadrature import cell_rule
from sklbias.numerics._sums import tail_sums

# Past this many rows times steps, neighbouring steps share one of about twice so many cells, which
# moves an incidence by about 1e-5.
_MOST_STEPS, _MERGED = 2**24, 256
# A smooth curve gets a cell for each such rise of a cause's log cumulative hazard, between the
# least and the most hazard that matter to any row. That gives incidences to about 1e-5 too.
_FOR_INCIDENCES, _FOR_MEANS = (0.03, 3e-3, 30.0), (0.6, 1e-5, 150.0)
# Nodes in a cell. A small tail's area must be accurate too, and there the curve falls steeply.
_NODES_FOR_MEANS, _NODES_FOR_TAILS = 5, 8
_MOST_CELLS, _BLOCK, _MANY = 2000, 2**16, 50
# A jump of the cumulative hazard after which the survival is 0 in floating point.
_FATAL = 750.0


@dataclass(frozen=True, eq=False)
class CompetingDistributions(Distributions):
    """``parts[k]`` has, for the same rows, the hazard of the cause named ``labels[k]``."""

    parts: Sequence[Distributions]
    labels: Array

    def __len__(self) -> int:
        return len(self.parts[0])

    def take(self, rows: Array) -> Self:
        return replace(self, parts=[part.take(rows) for part in self.parts])

    @property
    def causes(self) -> Array:
        return self.labels

    def of_cause(self, cause: int) -> Distributions:
        return self.parts[cause]

    def cumulative_hazard(self, times: Array) -> Array:
        return np.sum([part.cumulative_hazard(times) for part in self.parts], axis=0)

    def hazard_since(self, start: Array, times: Array) -> Array:
        return np.sum([part.hazard_since(start, times) for part in self.parts], axis=0)

    @abstractmethod
    def _edges(self, start: Array) -> Array:
        """Increasing times that cut all the rows' curves into cells."""

    def incidence_since(self, start: Array, times: Array, *, cause: int) -> Array:
        edges = np.r_[-np.inf, self._edges(start)]
        edges = edges[edges <= times.max()]
        if times.ndim == 1:
            edges = np.union1d(edges, times)
        shape = len(self), times.shape[-1]
        passed = np.broadcast_to(np.searchsorted(edges, times, side="right") - 1, shape)
        result = np.empty(shape)
        for rows in _blocks(len(self), len(edges) + shape[1]):
            block = self.take(rows).parts
            own, total = _hazards(block, start[rows], edges, cause)
            falls = _fall(np.diff(own), np.diff(total), total[:, :-1])
            own, total, reached = (
                np.take_along_axis(values, passed[rows], axis=1)
                for values in (own, total, np.pad(falls.cumsum(axis=1), ((0, 0), (1, 0))))
            )
            if times.ndim == 2:
                own_then, total_then = _hazards(block, start[rows], times[rows], cause)
                reached += _fall(own_then - own, total_then - total, total)
            result[rows] = reached
        return np.clip(result, 0, 1, out=result)


def _blocks(n_rows: int, n_columns: int) -> Iterator[Array]:
    size = max(_BLOCK // n_columns, 1)
    return (np.arange(low, min(low + size, n_rows)) for low in range(0, n_rows, size))


def _hazards(
    parts: Sequence[Distributions], start: Array, times: Array, cause: int
) -> tuple[Array, Array]:
    """The hazard met since ``start``: of one cause, and of all."""
    each = [np.minimum(part.hazard_since(start, times), 1e300) for part in parts]
    return each[cause], sum(each[1:], each[0])


def _fall(own: Array, total: Array, before: Array) -> Array:
    """One cause's share of the fall in survival, from the hazards met in a cell and before it."""
    share = np.clip(own, 0, total) / np.maximum(total, 1e-300)
    return share * -np.expm1(-total) * np.exp(-before)


class CompetingSmooth(CompetingDistributions, SmoothDistributions):
    """Each cause has a smooth hazard, proportional to one baseline."""

    def hazard(self, times: Array) -> Array:
        return np.sum([part.hazard(times) for part in self.parts], axis=0)

    def mean(self) -> Array:
        """On cells that all rows share, which spares each row a search for its own."""
        if len(self) < _MANY:
            return super().mean()
        return self._areas(np.zeros(1), _NODES_FOR_MEANS)[:, 0]

    def tail_area(self, times: Array) -> Array:
        return self._areas(times, _NODES_FOR_TAILS) if len(self) else np.empty((0, len(times)))

    def _areas(self, times: Array, order: int) -> Array:
        """From each time on, in one pass over cells that have those times among their edges."""
        cuts = self._cuts(0.0, *_FOR_MEANS)
        edges, starts = np.log(cuts), np.log(times.clip(cuts[0], cuts[-1]))
        # A curve that has gone flat meets no more hazard, and needs cells all the same.
        edges = np.unique(np.r_[edges, np.arange(edges[0], edges[-1]), starts])
        logs, weights = cell_rule(edges, order)
        points, first = np.exp(logs), np.searchsorted(edges, starts)
        result = np.empty((len(self), len(times)))
        for rows in _blocks(len(self), len(points) + len(times)):
            areas = self.take(rows).survival(points) * (weights * points)
            cells = np.pad(areas.reshape(len(rows), -1, order).sum(axis=2), ((0, 0), (0, 1)))
            result[rows] = tail_sums(cells, axis=1)[:, first]
        return result + np.maximum(cuts[0] - times, 0)

    def _edges(self, start: Array) -> Array:
        return self._cuts(start.max(), *_FOR_INCIDENCES)

    def _cuts(self, latest: float, rise: float, least: float, most: float) -> Array:
        edges = []
        for part in self.parts:
            # The hazards are proportional, so any one time orders the rows by their risk.
            anchor = part.take(np.zeros(1, dtype=np.intp)).time_of_hazard(np.ones(1))
            risks = np.clip(part.cumulative_hazard(anchor)[:, 0], 1e-100, 1e100)
            worst = part.take(np.r_[risks.argmax()])
            last = most * risks.max() / risks.min() + worst.cumulative_hazard(np.r_[latest])[0, 0]
            low, high = np.log([least, min(last, 1e250)])
            levels = np.exp(np.arange(low, high, max(rise, (high - low) / _MOST_CELLS)))
            edges.append(worst.take(np.zeros(len(levels), dtype=np.intp)).time_of_hazard(levels))
        # Of all those, keep one for each rise of whichever cause is rising fastest.
        every = np.unique(np.concatenate(edges))
        rises = [np.diff(np.interp(np.log(every), np.log(own), range(len(own)))) for own in edges]
        cell = np.floor(np.r_[0, np.max(rises, axis=0).cumsum()] + 1e-6)
        return every[np.diff(cell, prepend=-1) > 0]


@dataclass(frozen=True, eq=False)
class CompetingSteps(CompetingDistributions):
    """Each cause has a step hazard. ``times`` are the steps of them all."""

    parts: Sequence[ProportionalDistributions]
    times: Array

    @classmethod
    def of(cls, parts: Sequence[ProportionalDistributions], labels: Array) -> Self:
        return cls(parts, labels, np.unique(np.concatenate([part.times for part in parts])))

    def _cells(self, n_curves: int) -> tuple[Array, Array]:
        """The last time of each cell, and the mean time of the hazard in it."""
        times = self.times
        if n_curves * len(times) <= _MOST_STEPS or len(times) <= 2 * _MERGED:
            return times, times
        typical = [replace(part, log_risk=np.median(part.log_risk)[None]) for part in self.parts]
        total = np.sum([part.cumulative_hazard(times)[0] for part in typical], axis=0)
        jumps = np.clip(np.diff(total, prepend=0), 1e-12, 1)
        is_new = np.diff(np.floor(_MERGED * np.cumsum(jumps / jumps.sum() + 1 / len(times)))) > 0
        # A large step has a cell to itself.
        is_new[1:] |= jumps[1:-1] > jumps.sum() / _MERGED
        first = np.r_[0, 1 + np.flatnonzero(is_new)]
        middles = np.add.reduceat(jumps * times, first) / np.add.reduceat(jumps, first)
        return times[np.r_[first[1:] - 1, -1]], middles

    def _edges(self, start: Array) -> Array:
        return self._cells(len(self))[0]

    def survival(self, times: Array) -> Array:
        return np.exp(-self.cumulative_hazard(times))

    def survival_at(self, times: Array, *, inclusive: bool = False) -> Array:
        return np.prod([part.survival_at(times, inclusive=inclusive) for part in self.parts], 0)

    def end(self) -> Array:
        return self.parts[0].end()

    @property
    def n_steps(self) -> int:
        return len(self.times)

    def steps(self) -> tuple[Array, Array]:
        survival = self.survival(self.times)
        return np.broadcast_to(self.times, survival.shape), survival

    def time_of_hazard(self, hazards: Array, start: Array | None = None) -> Array:
        start, times = self.origin() if start is None else start, np.append(self.times, np.inf)
        low, high = np.full(len(self), -1), np.full(len(self), self.n_steps)
        for _ in range(len(times).bit_length()):
            middle = (low + high + 1) // 2
            met = self.hazard_since(start, times[middle, None])[:, 0]
            reached = (met >= np.maximum(hazards, 1e-300)) | (middle == high)
            low, high = np.where(reached, low, middle), np.where(reached, middle, high)
        return times[high]

    def quantile_at(self, levels: Array, *, length_biased: bool = False) -> Array:
        levels = levels * (1 - LEVEL_SLACK)
        if not length_biased:
            return np.minimum(self.time_of_hazard(-np.log1p(-levels)), self.times[-1])
        masses = -np.diff(self.survival(self.times[:-1]), prepend=1.0, append=0.0)
        partial_means = np.cumsum(masses * self.times, axis=1)
        return self.times[np.argmax(partial_means >= levels[:, None] * partial_means[:, -1:], 1)]

    def life_after(self, times: Array) -> Array:
        every, start = self.take(np.arange(len(self)).repeat(times.shape[1])), times.ravel()
        (edges, falls), lives = self._cells(len(every)), np.empty(len(every))
        falls = np.append(falls[:-1], edges[-1])
        for rows in _blocks(len(every), len(edges)):
            waits = np.maximum(falls - start[rows, None], 0)
            survival = np.exp(-every.take(rows).hazard_since(start[rows], edges[:-1]))
            lives[rows] = waits[:, 0] + np.einsum("ij,ij->i", survival, np.diff(waits))
        return lives.reshape(times.shape)

    def mean(self) -> Array:
        return self.life_after(self.origin()[:, None])[:, 0]

    def tail_area(self, times: Array) -> Array:
        return self.mean_residual_life(times) * self.survival(times)


@dataclass(frozen=True, eq=False)
class CompetingProductLimit(CompetingSteps):
    """For rows that are all alike, with each jump of ``nelson_aalen`` the chance of its cause.

    Those are the causes' own hazards. ``parts`` only share out minus the log of the survival.
    """

    nelson_aalen: Sequence[ProportionalDistributions]

    @classmethod
    def of(cls, parts: Sequence[ProportionalDistributions], labels: Array) -> Self:
        times, first = CompetingSteps.of(parts, labels).times, np.zeros(1, dtype=np.intp)
        hazards = [part.take(first).cumulative_hazard(times)[0] for part in parts]
        chances = np.diff(hazards, prepend=0)
        total = chances.sum(axis=0)
        jumps = np.where(total > 1 - 1e-9, _FATAL, -np.log1p(-np.minimum(total, 1 - 1e-9)))
        jumps = jumps * chances / np.maximum(total, 1e-300)
        alike = np.zeros(len(parts[0]))
        shares = [ProportionalDistributions.from_jumps(times, own, alike) for own in jumps]
        return cls(shares, labels, times, parts)

    def take(self, rows: Array) -> Self:
        return replace(super().take(rows), nelson_aalen=[h.take(rows) for h in self.nelson_aalen])

    def of_cause(self, cause: int) -> Distributions:
        return self.nelson_aalen[cause]

    def cumulative_hazard(self, times: Array) -> Array:
        return _infinite_if_fatal(super().cumulative_hazard(times))

    def hazard_since(self, start: Array, times: Array) -> Array:
        return _infinite_if_fatal(super().hazard_since(start, times))


def _infinite_if_fatal(hazard: Array) -> Array:
    return np.where(hazard > _FATAL - 1, np.inf, hazard)
