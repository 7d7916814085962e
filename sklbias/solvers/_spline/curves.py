"""Fitted baselines, from which distributions are made for any scores."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from sklbias._typing import Array
from sklbias.distributions._base import Distributions
from sklbias.distributions._stratified import by_stratum
from sklbias.solvers._spline.baseline import Baseline, Family


@dataclass(frozen=True, eq=False)
class Curves:
    """Each stratum's baseline, and its ``theta``."""

    baselines: list[Baseline]
    thetas: list[Array]

    @property
    def df(self) -> int:
        """That of the most flexible stratum."""
        return max(baseline.df for baseline in self.baselines)

    @property
    def bounds(self) -> Array:
        """Where each stratum's parameters start in :meth:`flat`, and where the last end."""
        return np.cumsum([0, *map(len, self.thetas)])

    def flat(self) -> Array:
        return np.concatenate(self.thetas)

    def at(self, flat: Array) -> Self:
        """The same baselines with other parameters."""
        return replace(self, thetas=np.split(flat, self.bounds[1:-1]))

    def distributions(self, score: Array, strata: Array | None = None) -> Distributions:
        """Of rows with scores of shape (n,), or (n, n_links)."""
        score = np.atleast_2d(score.T)
        return by_stratum(
            strata,
            lambda code, rows: self.baselines[code].distributions(
                self.thetas[code], score[:, rows] if isinstance(rows, np.ndarray) else score
            ),
        )

    def state(self) -> Array:
        """One plain array: the number of parts, their lengths, and the parts."""
        parts = [baseline.state() for baseline in self.baselines] + self.thetas
        return np.concatenate([[len(parts), *map(len, parts)], *parts])

    @classmethod
    def restore(cls, family: Family, state: Array) -> Self:
        count = int(state[0])
        parts = np.split(state[1 + count :], np.cumsum(state[1:count]).astype(np.intp))
        return cls([family.restore(part) for part in parts[: count // 2]], parts[count // 2 :])
