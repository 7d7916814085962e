"""Fitted baselines, from which distributions are made for any scores."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Self

import numpy as np

from sklbias._typing import Array
from sklbias.distributions._base import Distributions
from sklbias.distributions._stratified import by_stratum
from sklbias.sampling._choice import UNBIASED
from sklbias.solvers._spline.baseline import Baseline, Family, scores_of
from sklbias.solvers._spline.rows import Rows

_BLOCK = 2**16


@dataclass(frozen=True, eq=False)
class Curves:
    """Each stratum's baseline, and its ``theta``."""

    baselines: list[Baseline]
    thetas: list[Array]

    @property
    def df(self) -> int:
        """That of the most flexible stratum."""
        return max(baseline.df for baseline in self.baselines)

    @cached_property
    def bounds(self) -> Array:
        """Where each stratum's parameters start in :meth:`flat`, and where the last end.

        Those that the strata share are kept once, with the last stratum's.
        """
        sizes = [len(theta) - self.baselines[0].n_shared for theta in self.thetas[:-1]]
        return np.cumsum([0, *sizes, len(self.thetas[-1])])

    @cached_property
    def positions(self) -> list[Array]:
        """Of each stratum's ``theta`` in :meth:`flat`."""
        shared = np.arange(self.bounds[-1] - self.baselines[0].n_shared, self.bounds[-1])
        ends = np.minimum(self.bounds, self.bounds[-1] - len(shared))
        return [np.append(np.arange(*each), shared) for each in pairwise(ends)]

    def flat(self) -> Array:
        return np.concatenate(
            [theta[:size] for theta, size in zip(self.thetas, np.diff(self.bounds), strict=True)]
        )

    def at(self, flat: Array) -> Self:
        """The same baselines with other parameters."""
        return replace(self, thetas=[flat[own] for own in self.positions])

    def distributions(self, score: Array, strata: Array | None = None) -> Distributions:
        """Of rows with scores of shape (n,), or (n, n_links)."""
        score = np.atleast_2d(score.T)
        return by_stratum(
            strata,
            lambda code, rows: self.baselines[code].distributions(
                self.thetas[code], score[:, rows] if isinstance(rows, np.ndarray) else score
            ),
        )

    def std_error(
        self,
        coef: Array,
        covariance: Array,
        features: Array,
        strata: Array | None,
        times: Array,
        given: Array | None,
    ) -> Array:
        """By the delta method, of ``S(t) / S(given)``: the likelihood of a row censored at t."""
        errors = np.zeros((len(features), times.shape[-1]))
        times = np.broadcast_to(times, errors.shape)
        starts = np.zeros(len(features)) if given is None else np.maximum(given, 0)
        asked = (times > starts[:, None]) & np.isfinite(times)
        n_scores = len(coef)
        for code, (baseline, theta) in enumerate(zip(self.baselines, self.thetas, strict=True)):
            own = np.r_[: coef.size, coef.size + self.positions[code]]
            pairs = np.argwhere(asked if strata is None else asked & (strata == code)[:, None])
            for first in range(0, len(pairs), _BLOCK):
                row, column = pairs[first : first + _BLOCK].T
                columns, zeros = features[row].T, np.zeros(len(row))
                with np.errstate(all="ignore"):
                    log_start = None if given is None else np.log(starts[row])
                    rows = Rows(np.log(times[row, column]), zeros, zeros, log_start)
                    for block, part in baseline.terms(
                        theta, UNBIASED, rows, scores_of(coef, columns)
                    ):
                        terms = part.whole()
                        in_coef = terms.gradient[:n_scores, None] * columns[: coef.shape[1], block]
                        gradient = np.vstack([*in_coef, terms.gradient[n_scores:]])
                        variance = np.sum(
                            gradient * (covariance[np.ix_(own, own)] @ gradient), axis=0
                        )
                        error = np.exp(terms.value) * np.sqrt(variance)
                        errors[row[block], column[block]] = np.where(np.isfinite(error), error, 0)
        return errors

    def state(self) -> Array:
        """One plain array: the number of parts, their lengths, and the parts."""
        parts = [baseline.state() for baseline in self.baselines] + self.thetas
        return np.concatenate([[len(parts), *map(len, parts)], *parts])

    @classmethod
    def restore(cls, family: Family, state: Array) -> Self:
        count = int(state[0])
        parts = np.split(state[1 + count :], np.cumsum(state[1:count]).astype(np.intp))
        return cls([family.restore(part) for part in parts[: count // 2]], parts[count // 2 :])
