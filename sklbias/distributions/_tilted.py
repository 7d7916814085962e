"""One discrete distribution, tilted by ``exp(effects @ link(t))`` for each row."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from sklbias._typing import Array
from sklbias.distributions._base import FAINT, LEVEL_SLACK, Distributions
from sklbias.distributions._steps import steps_passed
from sklbias.numerics._low_rank import count_nodes, make_panels
from sklbias.numerics._ties import count_up_to
from sklbias.numerics._tilted_sums import TiltedSums

_BLOCK_SIZE = 2**24


@dataclass(frozen=True, eq=False)
class TiltedDistributions(Distributions):
    """Row ``i`` has masses proportional to ``exp(log_masses + link @ effects[i])`` on ``times``.

    If ``open_ended``, the last mass lies beyond its time.
    """

    times: Array
    link: Array
    log_masses: Array
    open_ended: bool
    effects: Array

    def __len__(self) -> int:
        return len(self.effects)

    def take(self, rows: Array) -> "TiltedDistributions":
        return replace(self, effects=self.effects[rows])

    def _passed(self, times: Array, *, strictly: bool = False) -> Array:
        reachable = self.times[:-1] if self.open_ended else self.times
        if strictly or len(reachable) == 0:
            return count_up_to(reachable, times, strictly=strictly)
        return steps_passed(reachable, times)

    def _tails(self, values: Array, times: Array) -> Array:
        """``E(v(T); T > t) / E(values[0](T))`` for each ``v`` in ``values``, stacked."""
        cuts, index = np.unique(np.r_[0, self._passed(times)], return_inverse=True)
        result = np.empty((len(values), len(self), len(times)))
        for rows, sums in _blocks(self):
            tails = [
                np.minimum.accumulate(np.maximum(sums.tails(each, cuts), 0)) for each in values
            ]
            for part, tail in zip(result, tails, strict=True):
                part[rows] = (tail[index[1:]] / tails[0][0]).T
        return result

    def survival(self, times: Array) -> Array:
        return self._tails(np.ones((1, len(self.times))), times)[0]

    def length_biased_survival(self, times: Array) -> Array:
        """One sum, where the general formula takes four."""
        return self._tails(self.times[None], times)[0]

    def survival_at(self, times: Array, *, inclusive: bool = False) -> Array:
        cuts, result = self._passed(times, strictly=inclusive), np.empty(len(self))
        for rows, sums in _blocks(self):
            tail = sums.tail_function(np.ones(len(self.times)))
            result[rows] = tail(cuts[rows]) / tail(np.zeros_like(rows))
        return np.clip(result, 0, 1)

    def _areas(self, times: Array) -> tuple[Array, Array]:
        """The survival at the times, and the area under the curve from each on."""
        since_first = self.times - self.times[0]
        survival, moment = self._tails(np.array([np.ones_like(since_first), since_first]), times)
        area = np.maximum(moment - survival * (times - self.times[0]), 0)
        return survival, np.where(times < self.times[-1], area, 0.0)

    def tail_area(self, times: Array) -> Array:
        return self._areas(times)[1]

    def origin(self) -> Array:
        return np.minimum(super().origin(), 2 * self.times[0])

    def end(self) -> Array:
        return np.full(len(self), self.times[-1])

    def mean_residual_life(self, times: Array) -> Array:
        survival, area = self._areas(times)
        lives = area / np.maximum(survival, FAINT)
        if len(faint := np.flatnonzero((survival[:, times < self.times[-1]] < FAINT).any(axis=1))):
            lives[faint] = self.take(faint).life_after(np.tile(times, (len(faint), 1)))
        return lives

    def _log_tails_of(self, rows: Array, sums: TiltedSums) -> Callable[[Array], Array]:
        """A function from one cut for each of a block's rows to its log sum from there on."""
        ones = np.ones(len(self.times))
        tail = sums.tail_function(ones)

        def log_tail(cuts: Array) -> Array:
            found = tail(cuts)
            logs = np.log(np.maximum(found, FAINT)) + sums.shift
            logs[cuts >= len(ones)] = -np.inf
            faint = np.flatnonzero((found <= FAINT) & (cuts < len(ones)))
            logs[faint] = self.take(rows[faint]).log_normaliser(cuts[faint])
            return logs

        return log_tail

    def survival_since(self, start: Array, times: Array) -> Array:
        first, passed, ones = self._passed(start), self._passed(times), np.ones(len(self.times))
        cuts, index = np.unique(passed, return_inverse=True)
        result, reached = np.empty((len(self), len(times))), np.empty(len(self))
        for rows, sums in _blocks(self):
            reached[rows] = sums.tail_function(ones)(first[rows])
            tails = np.minimum.accumulate(np.maximum(sums.tails(ones, cuts), 0))
            result[rows] = (tails[index] / np.maximum(reached[rows], FAINT)).T
        if len(faint := np.flatnonzero(reached < FAINT)):
            result[faint] = np.exp(-self.take(faint).hazard_since(start[faint], times))
        np.copyto(result, 1.0, where=passed <= first[:, None])
        return np.minimum(result, 1, out=result)

    def _hazard_from(self, first: Array, times: Array) -> Array:
        passed, ones = self._passed(times), np.ones(len(self.times))
        result = np.empty((len(self), times.shape[-1]))
        cuts, index = np.unique(passed if times.ndim == 1 else passed[:0], return_inverse=True)
        for rows, sums in _blocks(self):
            log_tail = self._log_tails_of(rows, sums)
            if times.ndim == 1:
                tails = np.minimum.accumulate(sums.tails(ones, cuts))
                logs = np.log(np.maximum(tails, FAINT)) + sums.shift
                for k in np.flatnonzero(tails.min(axis=1) <= FAINT):
                    logs[k] = log_tail(np.full(len(rows), cuts[k]))
                logs = logs[index]
            else:
                logs = np.array([log_tail(column) for column in passed[rows].T])
            with np.errstate(invalid="ignore"):
                result[rows] = np.fmax(log_tail(first[rows]) - logs, 0).T
        result[passed <= first[:, None]] = 0
        return result

    def cumulative_hazard(self, times: Array) -> Array:
        return self._hazard_from(np.zeros(len(self), dtype=np.intp), times)

    def hazard_since(self, start: Array, times: Array) -> Array:
        return self._hazard_from(self._passed(start), times)

    def time_of_hazard(self, hazards: Array, start: Array | None = None) -> Array:
        result, size = np.empty(len(self)), len(self.times)
        first = np.zeros(len(self), dtype=np.intp) if start is None else self._passed(start)
        steps = np.append(self.times[:-1], np.inf if self.open_ended else self.times[-1])
        for rows, sums in _blocks(self):
            log_tail = self._log_tails_of(rows, sums)
            low = np.minimum(first[rows], size - 1)
            allowed = log_tail(low) - hazards[rows] + 10 * LEVEL_SLACK
            result[rows] = steps[_first_within(log_tail, allowed, low, size)]
        return result

    def _mean_from(self, cuts: Array | None) -> Array:
        """The mean of each row's times from its cut on, or of all."""
        result = np.empty(len(self))
        for rows, sums in _blocks(self, cuts):
            total = sums.over_times(np.ones(len(self.times)), 1)[0]
            with np.errstate(invalid="ignore"):
                result[rows] = sums.over_times(self.times - self.times[0], 1)[0] / total
        return result + self.times[0]

    def life_after(self, times: Array) -> Array:
        passed = np.minimum(self._passed(times), len(self.times) - 1)
        means = np.reshape([self._mean_from(cuts) for cuts in passed.T], times.T.shape).T
        return np.where(times < self.times[-1], np.fmax(means - times, 0), 0.0)

    def mean(self) -> Array:
        return self._mean_from(None)

    def log_normaliser(self, cuts: Array | None = None) -> Array:
        """The log of the sum of each row's masses, or of those from its cut on."""
        result = np.empty(len(self))
        for rows, sums in _blocks(self, cuts):
            with np.errstate(divide="ignore"):
                total = sums.over_times(np.ones(len(self.times)), 1)[0]
                result[rows] = np.log(total.clip(0)) + sums.shift
        return result

    def quantile_at(self, levels: Array, *, length_biased: bool = False) -> Array:
        result, size = np.empty(len(self)), len(self.times)
        for rows, sums in _blocks(self):
            tail = sums.tail_function(self.times if length_biased else np.ones(size))
            low = np.zeros_like(rows)
            allowed = tail(low) * (1 - levels[rows]) * (1 + 10 * LEVEL_SLACK)
            result[rows] = self.times[_first_within(tail, allowed, low, size)]
        return result

    @property
    def n_steps(self) -> int:
        return len(self.times)

    def steps(self) -> tuple[Array, Array]:
        knots = np.unique(self.times)
        survival = self.survival(knots)
        return np.broadcast_to(knots, survival.shape), survival


def _first_within(tail: Callable[[Array], Array], allowed: Array, low: Array, size: int) -> Array:
    """Bisect for each row's first point, from ``low`` on, that leaves at most ``allowed`` after."""
    high = np.full_like(low, size - 1)
    for _ in range(size.bit_length()):
        middle = (low + high) // 2
        reached = tail(middle + 1) <= allowed
        low, high = np.where(reached, low, middle + 1), np.where(reached, middle, high)
    return high


def _blocks(
    tilted: TiltedDistributions, cuts: Array | None = None
) -> Iterator[tuple[Array, TiltedSums]]:
    """Halve the rows by their effect until each part fits in a fixed amount of memory.

    With ``cuts``, each row sums from its own on, and on a scale of its own.
    """
    pending = [np.arange(len(tilted))] if len(tilted) else []
    while pending:
        rows = pending.pop()
        effects = tilted.effects[rows]
        low, high = effects.min(axis=0), effects.max(axis=0)
        middle, reach = (high + low) / 2, (high - low) / 2
        budget = max(_BLOCK_SIZE, 32 * len(tilted.times))
        if len(rows) * count_nodes(tilted.link, reach, len(rows)) > budget:
            pending += np.array_split(rows[np.argsort(effects[:, reach.argmax()])], 2)
            continue
        panels = make_panels(tilted.link, reach, len(rows))
        log_scale = tilted.log_masses + tilted.link @ middle
        if cuts is not None:
            small = cuts[rows].astype(np.min_scalar_type(len(tilted.times)))  # for a radix sort
            rows = rows[np.argsort(small, kind="stable")]
        own_cuts = None if cuts is None else cuts[rows]
        yield rows, TiltedSums(panels, tilted.effects[rows] - middle, log_scale, own_cuts)
