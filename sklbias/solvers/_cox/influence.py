"""How each subject moves the fit: directly, and under length bias through the estimate of ``W``."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np

from sklbias._typing import Array
from sklbias.numerics._sums import sums_by
from sklbias.solvers._censoring.curve import through_exposure
from sklbias.solvers._cox.partial import information
from sklbias.solvers._cox.risk_sets import RiskSets


class Influence:
    """``matrix`` holds whitened covariates for ``sets.rows``. Results are for the whole cohort.

    The baseline comes from ``jump_sets``, which may differ from ``sets`` in their ties alone.
    """

    def __init__(self, sets: RiskSets, matrix: Array, jump_sets: RiskSets | None = None) -> None:
        self.jump_sets = jump_sets or sets
        self.sets, self.rows, self.matrix = sets, sets.rows, matrix
        self.means = sets.means(matrix)
        self.information = information(sets, matrix, self.means)

    @cached_property
    def inverse(self) -> Array:
        return np.linalg.pinv(self.information, 1e-14, hermitian=True)

    @cached_property
    def gradient(self) -> Array:
        return (self.rows.event_weight - self.sets.expected) @ self.matrix

    def leverage(self) -> Array:
        """The share of the information, times the rank, that leaves with a subject or cluster."""
        sets, totals, mean = self.sets, self.rows.event_totals, self.sets.averaged(self.means)
        crossed = self.matrix * sets.expected[:, None] - 2 * sets.charge(mean * totals[:, None])
        squares = np.sum(self.matrix @ self.inverse * crossed, axis=1)
        squares += sets.charge(np.sum(mean @ self.inverse * mean, axis=1) * totals)
        if (clusters := self.rows.cohort.clusters) is None:
            return np.clip(squares / np.maximum(self.rows.weight, 1), 0, 0.99)
        return np.clip(self._by_cluster(squares, clusters[self.rows.rows]), 0, 0.99)

    def _by_cluster(self, leverage: Array, clusters: Array) -> Array:
        """Add up the rows' leverages, each so far as its score points as its cluster's does."""
        own = self._direct[1]
        whole = sums_by(clusters, own, int(clusters.max()) + 1)[clusters]
        along, size, whole_size = (
            np.sum(left @ self.inverse * right, axis=1)
            for left, right in ((own, whole), (own, own), (whole, whole))
        )
        sizes = size * whole_size
        aligned = np.divide(along**2, sizes, out=np.zeros(len(own)), where=sizes > 0)
        return np.bincount(clusters, leverage * np.minimum(aligned, 1))[clusters]

    @cached_property
    def _direct(self) -> tuple[Array, Array]:
        """The gradient's derivative in each row's log weight: as an event, and in all."""
        rows, sets = self.rows, self.sets
        as_event = self.matrix - sets.averaged(self.means)[rows.spans.last - 1]
        as_event *= rows.event_weight[:, None]
        at_risk = sets.charge_means(self.means) - self.matrix * sets.expected[:, None]
        return as_event, as_event + at_risk

    def on_gradient(self, leverage: Array | float = 0.0) -> Array:
        """The score residuals. Dividing by ``1 - leverage`` approximates leaving one out."""
        rows, (as_event, direct) = self.rows, self._direct
        influence = self._of_subjects(direct, leverage)
        if rows.weighted:
            influence += self._through[1](as_event / rows.pooled_exposure[:, None])
        return influence

    @property
    def residuals(self) -> Array:
        """As a sandwich takes them. The weighted equation's is too small without leverage."""
        return self.on_gradient(self.leverage() if self.rows.weighted else 0.0)

    @cached_property
    def on_coef(self) -> Array:
        return self.residuals @ self.inverse

    @property
    def on_coef_left_out(self) -> Array:
        """The same for a curve's errors, where clusters are always enlarged for their leverage."""
        if self.rows.weighted or self.rows.cohort.clusters is None:
            return self.on_coef
        return self.on_gradient(self.leverage()) @ self.inverse

    def covariance(self) -> Array:
        """Of the coefficients."""
        if not self.rows.weighted:
            return self.inverse
        return (self.on_coef.T * self.rows.cohort.weight) @ self.on_coef

    def on_log_jumps(self, shares: Array) -> Array:
        """On ``shares.T @ log(jumps)``, with a row of ``shares`` a time, at fixed coefficients."""
        rows, sets, tied = self.rows, self.jump_sets, self.jump_sets.rows.ties.times
        base = rows.weight / rows.exposure * (rows.event > 0)
        exit_at = rows.spans.last - 1
        direct = shares[exit_at] * (base / rows.at_exit(base)[exit_at])[:, None]
        amounts = shares.copy()
        amounts[tied] /= (1 + sets.failing * sets.g)[:, None]
        direct -= sets.charge(amounts, amounts[tied] * sets.failing[:, None])
        return self._of_subjects(direct, 0.0)

    @cached_property
    def log_jump_gradients(self) -> Array:
        """The derivative of each log jump in the coefficients."""
        sets = self.jump_sets
        means = self.means if sets is self.sets else sets.means(self.matrix)
        gradients = -means.whole
        moved = (sets.g + sets.failing * sets.g_squared) / (1 + sets.failing * sets.g)
        gradients[sets.rows.ties.times] -= means.shift * moved[:, None]
        return gradients

    @cached_property
    def log_jump_variances(self) -> Array:
        """From the number of events alone, at fixed coefficients."""
        variances = 1 / self.rows.counts
        variances[self.jump_sets.rows.ties.times] += self.tie_errors**2
        return variances

    @cached_property
    def tie_errors(self) -> Array:
        """The error that a tie adds to its log jump, as its risk set shrinks from term to term."""
        sets = self.jump_sets
        spread = np.maximum(sets.g_squared - sets.g**2, 0) / sets.rows.ties.counts
        return sets.failing * np.sqrt(spread) / (1 + sets.failing * sets.g)

    def _of_subjects(self, direct: Array, leverage: Array | float) -> Array:
        """From derivatives in the rows' log weights, which are minus those in their ``log W``."""
        rows = self.rows
        influence = rows.in_cohort(direct / (rows.weight * (1 - leverage))[:, None])
        if rows.weighted:
            influence -= self._through[0](direct / rows.exposure[:, None])
        return influence

    @cached_property
    def _through(self) -> tuple[Callable[[Array], Array], Callable[[Array], Array]]:
        """Maps to influences from derivatives in each row's own ``W``, and in the pooled one."""
        cohort, rows = self.rows.cohort, self.rows.rows
        own = through_exposure(cohort, rows)
        if cohort.groups is None:
            return own, own
        return own, through_exposure(replace(cohort, groups=None), rows)
