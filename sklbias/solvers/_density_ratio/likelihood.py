"""The full likelihood of the density ratio model, and its derivatives.

A row contributes ``event * log p(Y | x) + (1 - event) * log P(T outlives Y | x) - log N(x)``, where
``N`` is the mean under length bias, ``P(T > entry | x)`` under left truncation and 1 otherwise.
That extends Shen, Ning and Qin (2012) to any covariates, and Diao, Ning and Qin (2012) to
censoring. Everything here is a mean over the subjects.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sklbias._typing import Array
from sklbias.numerics._panels import Panel, make_panels
from sklbias.numerics._tilted_sums import TiltedSums
from sklbias.solvers._density_ratio.problem import Problem, count_before
from sklbias.solvers._npmle.product_limit import survivors


@dataclass(frozen=True)
class _Rows:
    """Terms ``weight * log(sum of factor * tilted masses from the cut on)``, sorted by cut."""

    covariates: Array
    weight: Array
    cuts: Array | None
    factor: Array


class Likelihood:
    """The log-likelihood is linear terms, plus a log-sum a censored row, less a log-sum a row."""

    def __init__(self, problem: Problem) -> None:
        cohort, share, size = problem.cohort, problem.share, len(problem.support)
        self.problem = problem
        self.events = np.bincount(problem.reached, share * cohort.event, size)
        self.censored = np.bincount(problem.reached, share * ~cohort.event, size)
        self.event_score = (
            (problem.link[problem.reached] * (share * cohort.event)[:, None]).T
            @ problem.design.matrix
        ).ravel()

        biased, ones = cohort.sampling.favours_long, np.ones(size)
        length = cohort.sampling.length(problem.times)
        self.unit = float(length[size // 2])
        self.length = length / self.unit
        everyone = _Rows(np.ascontiguousarray(problem.design.matrix.T), share, None, self.length)
        if cohort.sampling.delays_risk:
            entry = count_before(problem.support, cohort.first_at_risk)
            everyone = self._sorted(np.arange(len(cohort)), entry, ones)
        self.rows = [everyone]
        if not cohort.event.all():
            self.rows.append(self._sorted(np.flatnonzero(~cohort.event), problem.reached, ones))
        self.hazards = None if biased else _pooled_hazards(problem)
        self._storage: list[Array | None] = [None] * len(self.rows)
        self._panels: list[Panel] = []
        self._reach = np.full(problem.links.rank, -1.0)

    def _sorted(self, rows: Array, cuts: Array, factor: Array) -> _Rows:
        rows = rows[np.argsort(cuts[rows])]
        covariates = np.ascontiguousarray(self.problem.design.matrix[rows].T)
        return _Rows(covariates, self.problem.share[rows], cuts[rows], factor)

    def tilt(self, slopes: Array, log_scale: Array) -> "Tilt":
        """Do the costly part of an evaluation, which serves any masses until the next call."""
        problem = self.problem
        effects = [problem.as_matrix(slopes).T @ rows.covariates for rows in self.rows]
        low, high = effects[0].min(axis=1), effects[0].max(axis=1)
        middle, reach = (high + low) / 2, (high - low) / 2
        if not self._panels or np.any((reach > self._reach) | (1.5 * reach < self._reach)):
            self._reach, self._panels = 1.1 * reach, []
            emptied = None if self.hazards is None else self.hazards == 1
            self._panels = make_panels(problem.link, self._reach, len(problem.cohort), emptied)
        centred = log_scale + problem.link @ middle
        sums = [
            TiltedSums(self._panels, effect.T - middle, centred, rows.cuts, storage)
            for effect, rows, storage in zip(effects, self.rows, self._storage, strict=True)
        ]
        self._storage = [each.storage for each in sums]
        return Tilt(self, slopes, log_scale, sums)


def _pooled_hazards(problem: Problem) -> Array:
    """Kaplan-Meier's hazard at each point of the support."""
    events = np.r_[problem.cohort.event_counts, 1.0][problem.support]
    return events / (events + np.r_[survivors(problem.cohort), 0.0][problem.support])


@dataclass(frozen=True)
class Tilt:
    """The likelihood at given slopes, for baseline masses ``masses * exp(log_scale)``."""

    likelihood: Likelihood
    slopes: Array
    log_scale: Array
    sums: list[TiltedSums]


class _Term:
    """One of the two sets of log-sums, at given masses."""

    def __init__(self, rows: _Rows, sums: TiltedSums, masses: Array, n_links: int) -> None:
        self._rows, self._sums, self._n_links = rows, sums, n_links
        moments = sums.over_times(rows.factor * masses, 1 + n_links + n_links**2)
        self._total = moments[0]
        self._pull = rows.weight / self._total
        self._mean = moments[1 : 1 + n_links] / self._total
        second = moments[1 + n_links :].reshape(n_links, n_links, len(self._total))
        self._variance = second / self._total - self._mean[:, None] * self._mean

    @property
    def value(self) -> float:
        return float(self._rows.weight @ (np.log(self._total) + self._sums.shift))

    @cached_property
    def by_mass(self) -> Array:
        return self._rows.factor * self._sums.over_rows(self._pull[None])

    @property
    def by_slope(self) -> Array:
        return ((self._mean * self._rows.weight) @ self._rows.covariates.T).ravel()

    def change(self, masses: Array, slopes: Array) -> tuple[Array, Array]:
        """The derivatives of ``by_mass`` and ``by_slope`` in a direction."""
        rows = self._rows
        effects = slopes.reshape(self._n_links, len(rows.covariates)) @ rows.covariates
        moved = self._sums.over_times(rows.factor * masses, 1 + self._n_links) / self._total
        log_total = moved[0] + (self._mean * effects).sum(axis=0)
        mean = moved[1:] - self._mean * moved[0] + (self._variance * effects).sum(axis=1)
        by_mass = rows.factor * self._sums.over_rows(np.vstack([-log_total, effects]) * self._pull)
        return by_mass, ((mean * rows.weight) @ rows.covariates.T).ravel()

    def slope_information(self, *, with_constant: bool = False) -> Array:
        """The curvature in the slopes, and in a tilt of all rows, with the masses held fixed."""
        covariates, weighted = self._rows.covariates, self._variance * self._rows.weight
        if with_constant:
            covariates = np.vstack([covariates, np.ones(len(self._total))])
        blocks = np.empty((self._n_links, len(covariates)) * 2)
        for first, second in np.ndindex(self._n_links, self._n_links):
            blocks[first, :, second] = (covariates * weighted[first, second]) @ covariates.T
        return blocks.reshape((self._n_links * len(covariates),) * 2)


class Point:
    """The penalised log-likelihood and its derivatives at given slopes and masses."""

    def __init__(self, tilt: Tilt, masses: Array) -> None:
        self.tilt, self.masses, self.likelihood = tilt, masses, tilt.likelihood
        self._problem = self.likelihood.problem
        self.normalisers, *self._tails = [
            _Term(rows, sums, masses, self._problem.links.rank)
            for rows, sums in zip(self.likelihood.rows, tilt.sums, strict=True)
        ]

    @cached_property
    def log_masses(self) -> Array:
        with np.errstate(divide="ignore"):
            return np.log(self.masses) + self.tilt.log_scale

    @cached_property
    def log_likelihood(self) -> float:
        events = self.likelihood.events
        linear = events[events > 0] @ self.log_masses[events > 0]
        linear += self.likelihood.event_score @ self.tilt.slopes - np.log(self.likelihood.unit)
        return float(linear + sum(tail.value for tail in self._tails) - self.normalisers.value)

    @property
    def value(self) -> float:
        return self.log_likelihood - self.tilt.slopes @ self._problem.penalty @ self.tilt.slopes / 2

    @property
    def cost(self) -> Array:
        """What a unit of mass at each point takes from the log-likelihood, through ``N``."""
        return self.normalisers.by_mass

    @cached_property
    def _event_pull(self) -> Array:
        events = self.likelihood.events
        return np.divide(events, self.masses, out=np.zeros_like(events), where=events > 0)

    @cached_property
    def gain(self) -> Array:
        """What a unit of mass at each point gives it, through events and censored rows."""
        return self._event_pull + sum(tail.by_mass for tail in self._tails)

    @cached_property
    def gradient(self) -> Array:
        """With respect to the masses and then the slopes, like every direction below."""
        by_slope = self.likelihood.event_score - self._problem.penalty @ self.tilt.slopes
        by_slope = by_slope + sum(tail.by_slope for tail in self._tails) - self.normalisers.by_slope
        return np.concatenate([self.gain - self.cost, by_slope])

    @cached_property
    def _diagonal(self) -> Array:
        # The larger of the curvatures in the mass and in its log; they agree at the maximum.
        pull = self._event_pull + np.maximum(self.cost - self.gain, 0)
        return np.divide(pull, self.masses, out=np.zeros_like(pull), where=self._event_pull > 0)

    def is_on_plateau(self) -> bool:
        """Whether some change of slopes, with a tilt of the baseline, leaves the likelihood as is.

        One long step can land there, as when a level with no events gets all its mass at the end.
        """
        information = self.normalisers.slope_information(with_constant=True)
        for tail in self._tails:
            information -= tail.slope_information(with_constant=True)
        curvature = np.abs(np.linalg.eigvalsh(information))
        return bool(curvature.min(initial=np.inf) < 1e-7 * curvature.max(initial=0))

    def information_times(self, direction: Array) -> Array:
        """Minus the Hessian times a direction."""
        masses, slopes = direction[: len(self.masses)], direction[len(self.masses) :]
        by_mass, by_slope = self.normalisers.change(masses, slopes)
        for tail in self._tails:
            mass_change, slope_change = tail.change(masses, slopes)
            by_mass -= mass_change
            by_slope -= slope_change
        by_mass += self._diagonal * masses
        return np.concatenate([by_mass, by_slope + self._problem.penalty @ slopes])
