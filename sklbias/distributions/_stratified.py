"""Rows that draw on different baselines."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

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


def _ask_parts(name: str, *, ends_in_times: bool = False) -> Any:
    """The method that puts a question to each part, with that part's rows of the arguments.

    If the last argument is times, it is shared by all rows unless it has two dimensions.
    """

    def ask(self: "StratifiedDistributions", *arguments: Any, **options: Any) -> Array:
        result = np.empty((len(self), arguments[-1].shape[-1]) if ends_in_times else len(self))
        n_own = len(arguments) - (ends_in_times and arguments[-1].ndim == 1)
        for part, rows in self.occupied:
            own = [None if values is None else values[rows] for values in arguments[:n_own]]
            result[rows] = getattr(part, name)(*own, *arguments[n_own:], **options)
        return result

    return ask


@dataclass(frozen=True, eq=False)
class StratifiedDistributions(Distributions):
    """``parts[s]`` holds, in their order, the rows that have ``part == s``."""

    parts: Sequence[Distributions]
    part: Array

    def __len__(self) -> int:
        return len(self.part)

    @cached_property
    def occupied(self) -> list[tuple[Distributions, Array]]:
        pairs = zip(self.parts, _members(self.part), strict=False)
        return [(part, rows) for part, rows in pairs if len(rows)]

    @cached_property
    def _position(self) -> Array:
        position = np.empty(len(self), dtype=np.intp)
        for _, rows in self.occupied:
            position[rows] = np.arange(len(rows))
        return position

    def take(self, rows: Array) -> Distributions:
        position = self._position[rows]
        return by_stratum(self.part[rows], lambda code, own: self.parts[code].take(position[own]))

    @property
    def smooth(self) -> bool:
        return all(part.smooth for part in self.parts)

    @property
    def causes(self) -> Array | None:
        return self.parts[0].causes

    def of_cause(self, cause: int) -> Distributions:
        return StratifiedDistributions([part.of_cause(cause) for part in self.parts], self.part)

    incidence_since = _ask_parts("incidence_since", ends_in_times=True)
    survival = _ask_parts("survival", ends_in_times=True)
    length_biased_survival = _ask_parts("length_biased_survival", ends_in_times=True)
    cumulative_hazard = _ask_parts("cumulative_hazard", ends_in_times=True)
    hazard = _ask_parts("hazard", ends_in_times=True)
    tail_area = _ask_parts("tail_area", ends_in_times=True)
    mean_residual_life = _ask_parts("mean_residual_life", ends_in_times=True)
    life_after = _ask_parts("life_after", ends_in_times=True)
    hazard_since = _ask_parts("hazard_since", ends_in_times=True)
    survival_since = _ask_parts("survival_since", ends_in_times=True)
    survival_at = _ask_parts("survival_at")
    quantile_at = _ask_parts("quantile_at")
    time_of_hazard = _ask_parts("time_of_hazard")
    life_between = _ask_parts("life_between")
    mean = _ask_parts("mean")
    origin = _ask_parts("origin")
    end = _ask_parts("end")

    @property
    def n_steps(self) -> int:
        return max(part.n_steps for part in self.parts)

    def steps(self) -> tuple[Array, Array]:
        """A curve with fewer steps than the longest repeats its last."""
        knots, survival = np.empty((2, len(self), self.n_steps))
        for part, rows in self.occupied:
            for whole, own in zip((knots, survival), part.steps(), strict=True):
                whole[rows, : own.shape[1]], whole[rows, own.shape[1] :] = own, own[:, -1:]
        return knots, survival


def _members(part: Array) -> list[Array]:
    return np.split(np.argsort(part, kind="stable"), np.cumsum(np.bincount(part))[:-1])
