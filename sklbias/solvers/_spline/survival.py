"""The terms of the likelihood, for any model that can give its ``log S`` and ``log f``."""

from abc import abstractmethod
from collections.abc import Iterator
from functools import partial

import numpy as np

from sklbias._typing import Array
from sklbias.sampling._base import Sampling
from sklbias.sampling._onsets import OnsetRate
from sklbias.solvers._spline.baseline import Baseline, Terms
from sklbias.solvers._spline.chance import Grid, JoinedGrids, LogTerm, integrate, tables
from sklbias.solvers._spline.rows import Rows, as_run, pick

__all__ = ["LogTerm", "SurvivalBaseline"]

_BLOCK = 8192


class SurvivalBaseline(Baseline):
    """A subclass gives its curves, and gets the likelihood under every sampling."""

    @abstractmethod
    def log_survival(self, theta: Array, log_time: Array, score: Array) -> LogTerm:
        """``log S`` at finite log times, each with its own column of ``score``."""

    @abstractmethod
    def observe(self, theta: Array, rows: Rows, score: Array) -> LogTerm:
        """``log f`` for the events, for each unit of time, and ``log S`` for the other rows."""

    @abstractmethod
    def edges(self, theta: Array, score: Array, log_start: float) -> Array:
        """A row of log times, in any order, for each column of ``score``.

        Between them ``S`` is smooth, and they reach from next to none of the hazard since
        ``log_start``, which may be minus infinity, to so much that nobody is left.
        """

    def score_unit(self, theta: Array) -> float:
        """A change of score over which ``log N`` is smooth."""
        return 1.0

    def log_chances(self, theta: Array, onsets: OnsetRate, score: Array) -> LogTerm:
        """``log N`` at a few columns of scores."""
        low = onsets.window[0]
        edges = self.edges(theta, score, np.log(low) if low > 0 else -np.inf)
        return integrate(partial(self.log_survival, theta), edges, onsets, score)

    def chance_tables(
        self, theta: Array, sampling: Sampling, score: Array
    ) -> Iterator[tuple[Grid | JoinedGrids, LogTerm]]:
        # Under a steady rate N is the mean time, whose log is linear in a score that rescales time.
        is_linear = self.knots_follow_score and sampling.is_steady
        unit = np.inf if is_linear else self.score_unit(theta)
        return tables(partial(self.log_chances, theta, sampling.onsets), score, unit)

    def terms(
        self, theta: Array, sampling: Sampling, rows: Rows, score: Array
    ) -> Iterator[tuple[Array | slice, Terms]]:
        if rows.prevalent is None:
            for first in range(0, len(rows), _BLOCK):
                run = slice(first, first + _BLOCK)
                yield run, self._given_entry(theta, rows.take(run), score[:, run])
            return
        for grid, chance in self.chance_tables(theta, sampling, score):
            n_done, node_weight = 0, np.zeros(len(chance.value))
            for some, weights in grid.blocks():
                block = as_run(some)
                own = rows.take(block)
                terms = self._given_entry(theta, own, pick(score, block))
                if own.prevalent is not None and not own.prevalent.all():
                    weights *= own.prevalent
                node_weight += weights @ own.weight
                is_last = (n_done := n_done + len(some)) == len(grid.rows)
                yield (
                    block,
                    terms.less(chance, weights, chance.hessian(node_weight) if is_last else None),
                )

    def _given_entry(self, theta: Array, rows: Rows, score: Array) -> Terms:
        """All but the chance of recruitment."""
        observed = self.observe(theta, rows, score)
        parts = observed[:3]
        terms = Terms(*parts, observed.hessian(rows.weight))
        if rows.log_start is not None:
            delayed = rows.log_start > -np.inf
            start = np.where(delayed, rows.log_start, rows.log_time)
            before = self.log_survival(theta, start, score)
            for total, part in zip(parts, before[:3], strict=True):
                total -= part if delayed.all() else part * delayed
            terms.hessian[:] -= before.hessian(rows.weight * delayed)
        return terms
