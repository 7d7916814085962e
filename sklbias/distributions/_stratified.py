"""Rows that draw on different baselines."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sklbias._typing import Array
from sklbias.distributions._base import Distributions


def by_stratum(strata: Array | None, make: Callable[[int, Array], Distributions]) -> Distributions:
    """Join ``make(stratum, rows)`` of each stratum that occurs; ``rows`` index its members.

    With no strata, that is ``make(0, ...)``, which indexes every row.
    """
    if strata is None or len(strata) == 0:
        return make(0, ...)  # type: ignore[arg-type]
    present, part = np.unique(strata, return_inverse=True)
    parts = [make(int(code), rows) for code, rows in zip(present, _members(part), strict=True)]
    return parts[0] if len(parts) == 1 else StratifiedDistributions(parts, part)


@dataclass(frozen=True, eq=False)
class StratifiedDistributions(Distributions):
    """``parts[s]`` holds, in their order, the rows that have ``part == s``."""

    parts: Sequence[Distributions]
    part: Array

    def __len__(self) -> int:
        return len(self.part)

    @cached_property
    def _occupied(self) -> list[tuple[Distributions, Array]]:
        pairs = zip(self.parts, _members(self.part), strict=False)
        return [(part, rows) for part, rows in pairs if len(rows)]

    @cached_property
    def _position(self) -> Array:
        position = np.empty(len(self), dtype=np.intp)
        for _, rows in self._occupied:
            position[rows] = np.arange(len(rows))
        return position

    def take(self, rows: Array) -> Distributions:
        position = self._position[rows]
        return by_stratum(self.part[rows], lambda code, own: self.parts[code].take(position[own]))

    def _gather(self, ask: Callable[[Distributions, Array], Array], *columns: int) -> Array:
        result = np.empty((len(self), *columns))
        for part, rows in self._occupied:
            result[rows] = ask(part, rows)
        return result

    def _at_any(self, name: str, times: Array) -> Array:
        return self._gather(
            lambda part, rows: getattr(part, name)(_own(times, rows)), times.shape[-1]
        )

    @property
    def smooth(self) -> bool:
        return all(part.smooth for part in self.parts)

    def survival(self, times: Array) -> Array:
        return self._at_any("survival", times)

    def length_biased_survival(self, times: Array) -> Array:
        return self._at_any("length_biased_survival", times)

    def cumulative_hazard(self, times: Array) -> Array:
        return self._at_any("cumulative_hazard", times)

    def hazard(self, times: Array) -> Array:
        return self._at_any("hazard", times)

    def tail_area(self, times: Array) -> Array:
        return self._at_any("tail_area", times)

    def mean_residual_life(self, times: Array) -> Array:
        return self._at_any("mean_residual_life", times)

    def life_after(self, times: Array) -> Array:
        return self._at_any("life_after", times)

    def hazard_since(self, start: Array, times: Array) -> Array:
        return self._gather(
            lambda part, rows: part.hazard_since(start[rows], _own(times, rows)), times.shape[-1]
        )

    def survival_since(self, start: Array, times: Array) -> Array:
        return self._gather(lambda part, rows: part.survival_since(start[rows], times), len(times))

    def survival_at(self, times: Array, *, inclusive: bool = False) -> Array:
        return self._gather(lambda part, rows: part.survival_at(times[rows], inclusive=inclusive))

    def quantile_at(self, levels: Array, *, length_biased: bool = False) -> Array:
        return self._gather(
            lambda part, rows: part.quantile_at(levels[rows], length_biased=length_biased)
        )

    def time_of_hazard(self, hazards: Array, start: Array | None = None) -> Array:
        return self._gather(
            lambda part, rows: part.time_of_hazard(
                hazards[rows], None if start is None else start[rows]
            )
        )

    def life_between(self, start: Array, stop: Array) -> Array:
        return self._gather(lambda part, rows: part.life_between(start[rows], stop[rows]))

    def mean(self) -> Array:
        return self._gather(lambda part, _: part.mean())

    def origin(self) -> Array:
        return self._gather(lambda part, _: part.origin())

    def end(self) -> Array:
        return self._gather(lambda part, _: part.end())

    @property
    def n_steps(self) -> int:
        return max(part.n_steps for part in self.parts)

    def steps(self) -> tuple[Array, Array]:
        """A curve with fewer steps than the longest repeats its last."""
        knots, survival = np.empty((2, len(self), self.n_steps))
        for part, rows in self._occupied:
            for whole, own in zip((knots, survival), part.steps(), strict=True):
                whole[rows, : own.shape[1]], whole[rows, own.shape[1] :] = own, own[:, -1:]
        return knots, survival


def _members(part: Array) -> list[Array]:
    return np.split(np.argsort(part, kind="stable"), np.cumsum(np.bincount(part))[:-1])


def _own(times: Array, rows: Array) -> Array:
    return times if times.ndim == 1 else times[rows]
