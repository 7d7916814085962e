"""The full likelihood of the density ratio model.

A row contributes ``event * log p(Y | x) + (1 - event) * log P(T outlives Y | x) - log N(x)``, where
``N`` is the mean of the sampling's length ``H(T)``, or ``P(T > entry | x)`` under left truncation,
and 1 for an incident row. Where the entries are modelled, a prevalent row adds ``log h(entry)``.
That extends Shen, Ning and Qin (2012) to any covariates, and Diao, Ning and Qin (2012) to
censoring. Everything here is a mean over the subjects.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from sklbias._typing import Array
from sklbias.numerics._sums import sums_by
from sklbias.sampling._base import Sampling
from sklbias.solvers._density_ratio.problem import Problem, Support
from sklbias.solvers._density_ratio.terms import RowRun, Summation, Sums

_BINS = 2048


class Lengths:
    """``H / unit`` at the points, for the parameters of ``h`` that ``sampling`` holds."""

    def __init__(self, sampling: Sampling, times: Array, unit: float | None = None) -> None:
        self.sampling, self._times = sampling, times
        values = sampling.length(times)
        self.unit = unit or float(values[len(values) // 2] or values.max()) or 1.0
        self.values = values / self.unit

    def moved(self, step: Array) -> "Lengths":
        if not step.any():
            return self
        return Lengths(self.sampling.at(self.sampling.parameters + step), self._times, self.unit)

    @cached_property
    def gradient(self) -> Array:
        """The derivative in the parameters, with a row for each point."""
        if not self.sampling.fits_rate:
            return np.zeros((len(self._times), 0))
        return self.sampling.onsets.length_gradient(self._times) / self.unit

    def hessian(self, weights: Array) -> Array:
        """The second derivative of ``weights @ values``, for weights of at least 0."""
        times = self._times
        if not self.sampling.fits_rate:
            return np.zeros((0, 0))
        if len(times) > _BINS:
            # Neighbours merge at their mean, which leaves an error of the square of their spread.
            roots = np.sqrt(times / times.max())
            bins = (roots * (_BINS - 1)).astype(np.intp)
            weights, moments = sums_by(bins, np.c_[weights, weights * times], _BINS).T
            times, weights = moments[weights > 0] / weights[weights > 0], weights[weights > 0]
        return np.tensordot(weights, self.sampling.onsets.length_hessian(times), 1) / self.unit


class FullLikelihood:
    """The log-likelihood is linear terms, plus a log-sum a censored row, less a log-sum a row."""

    def __init__(self, problem: Problem, *, rough: bool = False) -> None:
        cohort, share, size = problem.cohort, problem.share, len(problem.times)
        self.problem, self.rough, self._n_subjects = problem, rough, cohort.weight.sum()
        self.events = np.bincount(problem.reached, share * cohort.event, size)
        self.event_score = (
            (problem.link[problem.reached] * (share * cohort.event)[:, None]).T
            @ problem.design.matrix
        ).ravel()
        self.prevalent = np.ones(len(cohort), bool) if cohort.incident is None else ~cohort.incident
        #: The gradient of the terms ``log h(entry)``, which are linear in the parameters of ``h``.
        self.entry_score = share @ cohort.sampling.entry_basis(cohort)
        logs = share @ cohort.sampling.log_entry_rates(cohort)
        self._log_rates_at_zero = logs - self.entry_score @ cohort.sampling.parameters
        self._prevalent_share = share @ self.prevalent

        strata, uncut = problem.strata, [None] * len(problem.strata)
        #: The normalisers of prevalent rows and of incident ones, and the tails of censored ones.
        self.rows = (
            self._by_run(self.prevalent, [stratum.entered for stratum in strata]),
            self._by_run(~self.prevalent, uncut),
            self._by_run(~cohort.event, [stratum.reached for stratum in strata]),
        )
        self._summations: dict[int, Summation] = {}
        self._reach = np.full(problem.links.rank, -1.0)

    def _by_run(self, chosen: Array, cuts: Sequence[Array | None]) -> list[RowRun]:
        problem, numbers, found = self.problem, np.arange(len(chosen)), []
        for stratum, all_cuts in zip(problem.strata, cuts, strict=True):
            own = np.flatnonzero(chosen[stratum.rows])
            ends = np.array([0, *[len(own)] * (len(stratum.runs) - 1)])
            if all_cuts is not None:
                own = own[np.argsort(all_cuts[own])]
                ends = np.searchsorted(all_cuts[own], stratum.runs)
            for k, (start, stop) in enumerate(pairwise(stratum.runs.tolist())):
                if len(run := own[ends[k] : ends[k + 1]]) == 0:
                    continue
                index, first = numbers[stratum.rows][run], stratum.points.start
                points = slice(first + start, first + stop)
                covariates, share = problem.design.matrix.T, problem.share
                is_all = all_cuts is None and len(index) == len(share)
                if not is_all:
                    covariates, share = covariates.take(index, axis=1), share[index]
                own_cuts = None if all_cuts is None else all_cuts[run] - start
                found.append(
                    RowRun(slice(None) if is_all else index, points, covariates, share, own_cuts)
                )
        return found

    def censored(self, stratum: Support) -> Array:
        """The share of all subjects that is censored at each of a stratum's distinct times."""
        return stratum.cohort.censored_counts / self._n_subjects

    def of_entries(self, lengths: Lengths) -> float:
        """The terms ``log h(entry)``, with ``h`` in the unit of ``lengths``."""
        logs = self._log_rates_at_zero + self.entry_score @ lengths.sampling.parameters
        return float(logs - self._prevalent_share * np.log(lengths.unit))

    def tilt(self, beta: Array, log_scale: Array, lengths: Lengths) -> "Tilt":
        """Do the costly part of an evaluation, which serves any masses until the next call."""
        problem = self.problem
        matrix = problem.as_matrix(beta).T
        effects = {rows: matrix @ rows.covariates for kind in self.rows for rows in kind}
        low = np.min([each.min(axis=1) for each in effects.values()], axis=0)
        high = np.max([each.max(axis=1) for each in effects.values()], axis=0)
        middle, reach = (high + low) / 2, (high - low) / 2
        if not self._summations or np.any((reach > self._reach) | (1.5 * reach < self._reach)):
            self._reach, self._summations = 1.1 * reach, {}
            for rows in sorted(effects, key=lambda rows: -len(rows.weight)):
                if rows.points.start not in self._summations:
                    summation = Summation(problem.link[rows.points], self._reach, len(rows.weight))
                    self._summations[rows.points.start] = summation
        centred, sums = log_scale + np.dot(problem.link, middle), {}
        latest: dict[int, Sums] = {}
        for rows, effect in effects.items():
            effect -= middle[:, None]
            run = rows.points.start
            sums[rows] = latest[run] = self._summations[run].sums(
                rows, effect, centred[rows.points], latest.get(run)
            )
        return Tilt(self, beta, log_scale, lengths, sums)


@dataclass(frozen=True)
class Tilt:
    """The likelihood at given ``beta`` and ``h``, for the masses ``masses * exp(log_scale)``."""

    likelihood: FullLikelihood
    beta: Array
    log_scale: Array
    lengths: Lengths
    sums: dict[RowRun, Sums]
