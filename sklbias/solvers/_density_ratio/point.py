"""The value and the derivatives of the full likelihood at one point."""

from collections.abc import Iterator
from functools import cached_property
from typing import Self

import numpy as np

from sklbias._typing import Array
from sklbias.solvers._density_ratio.likelihood import FullLikelihood, Lengths, Tilt
from sklbias.solvers._density_ratio.terms import LogSum, LogSums, RowRun


class Point:
    """Gradients and directions hold the masses, ``beta``, and then the parameters of ``h``."""

    def __init__(self, tilt: Tilt, masses: Array) -> None:
        self.tilt, self.masses, self.likelihood = tilt, masses, tilt.likelihood
        self.lengths, self._problem = tilt.lengths, self.likelihood.problem
        prevalent, incident, censored = self.likelihood.rows
        self.prevalent = self._terms(prevalent, masses * self.lengths.values)
        self.incident, self.tails = self._terms(incident, masses), self._terms(censored, masses)

    def _terms(self, kind: list[RowRun], masses: Array) -> LogSums:
        options, sums = (self._problem.links.rank, self.likelihood.rough), self.tilt.sums
        terms = [LogSum(rows, sums[rows], masses[rows.points], *options) for rows in kind]
        return LogSums(terms, len(masses), len(self.tilt.beta))

    @classmethod
    def at(
        cls, likelihood: FullLikelihood, beta: Array, log_masses: Array, lengths: Lengths
    ) -> Self:
        """Evaluate at log masses, of which some may be minus infinity."""
        positive, log_scale = np.isfinite(log_masses), log_masses.copy()
        for stratum in likelihood.problem.strata:
            own, kept = log_scale[stratum.points], np.flatnonzero(positive[stratum.points])
            own[:] = np.interp(np.arange(len(own)), kept, own[kept])
        return cls(likelihood.tilt(beta, log_scale, lengths), positive.astype(float))

    def parts(self, direction: Array) -> tuple[Array, Array, Array]:
        first, second = len(self.masses), len(self.masses) + len(self.tilt.beta)
        return direction[:first], direction[first:second], direction[second:]

    def _signed_terms(self) -> Iterator[tuple[int, LogSum]]:
        for sign, kind in ((-1, self.prevalent), (-1, self.incident), (1, self.tails)):
            yield from ((sign, term) for term in kind.terms)

    @property
    def log_masses(self) -> Array:
        with np.errstate(divide="ignore"):
            logs = np.log(self.masses)
        return np.add(logs, self.tilt.log_scale, out=logs)

    @cached_property
    def log_likelihood(self) -> float:
        likelihood, seen = self.likelihood, self.likelihood.events > 0
        linear = likelihood.events @ np.where(seen, self.log_masses, 0)
        linear += likelihood.event_score @ self.tilt.beta + likelihood.of_entries(self.lengths)
        return float(linear + self.tails.value - self.prevalent.value - self.incident.value)

    @property
    def value(self) -> float:
        """The log-likelihood less the penalty."""
        return self.log_likelihood - self.tilt.beta @ self._problem.penalty @ self.tilt.beta / 2

    @cached_property
    def exposures(self) -> tuple[Array, Array | float]:
        """Derivatives of ``log N``: prevalent rows' in mass times length, and others' in mass."""
        return self.prevalent.by_mass(), self.incident.by_mass() if self.incident.terms else 0.0

    @cached_property
    def cost(self) -> Array:
        """What a unit of mass at each point takes from the log-likelihood, through ``N``."""
        return self.lengths.values * self.exposures[0] + self.exposures[1]

    @property
    def _event_gradient(self) -> Array:
        events = self.likelihood.events
        return events / (self.masses + (events == 0))

    @cached_property
    def gain(self) -> Array:
        """What a unit of mass at each point gives it, through events and censored rows."""
        return self._event_gradient + self.tails.by_mass()

    @cached_property
    def gradient(self) -> Array:
        by_beta = self.likelihood.event_score - self._problem.penalty @ self.tilt.beta
        by_beta += self.tails.by_beta - self.prevalent.by_beta - self.incident.by_beta
        by_rate = (self.masses * self.exposures[0]) @ self.lengths.gradient
        by_rate = self.likelihood.entry_score - by_rate
        return np.concatenate([self.gain - self.cost, by_beta, by_rate])

    @cached_property
    def rate_information(self) -> Array:
        """The curvature in the parameters of ``h``, with the rows' ``N`` fixed."""
        return self.lengths.hessian(self.masses * self.exposures[0])

    @cached_property
    def _diagonal(self) -> Array:
        # The larger of the curvatures in the mass and in its log; they agree at the maximum.
        of_events = self._event_gradient
        larger = of_events - np.minimum(self.parts(self.gradient)[0], 0)
        return np.divide(larger, self.masses, out=np.zeros_like(larger), where=of_events > 0)

    def _by_length(self, masses: Array, rates: Array) -> Array:
        """The change in the masses times their lengths."""
        change = self.lengths.values * masses
        return change + self.masses * (self.lengths.gradient @ rates) if len(rates) else change

    def cost_change(self, direction: Array) -> tuple[Array, Array, Array]:
        """The Hessian of the rows' ``log N`` times a direction, in its three parts."""
        masses, beta, rates = self.parts(direction)
        by_mass, by_beta = self.prevalent.change(self._by_length(masses, rates), beta)
        by_rate, exposure, by_mass = rates, by_mass, by_mass * self.lengths.values
        if len(rates):
            by_rate = (exposure * self.masses + self.exposures[0] * masses) @ self.lengths.gradient
            by_rate += self.rate_information @ rates
            by_mass += self.exposures[0] * (self.lengths.gradient @ rates)
        if self.incident.terms:
            mass_change, beta_change = self.incident.change(masses, beta)
            by_mass, by_beta = by_mass + mass_change, by_beta + beta_change
        return by_mass, by_beta, by_rate

    def information_times(self, direction: Array) -> Array:
        """Minus the Hessian times a direction."""
        masses, beta, _ = self.parts(direction)
        by_mass, by_beta, by_rate = self.cost_change(direction)
        mass_change, beta_change = self.tails.change(masses, beta)
        by_mass -= mass_change
        by_mass += np.multiply(self._diagonal, masses, out=mass_change)
        by_beta += self._problem.penalty @ beta - beta_change
        return np.concatenate([by_mass, by_beta, by_rate])

    def row_values(self) -> Array:
        """The log-likelihood of one subject of each row, less any known ``log h(entry)``."""
        problem, cohort = self._problem, self._problem.cohort
        effects = problem.design.matrix @ problem.as_matrix(self.tilt.beta)
        tilts = (effects * problem.link[problem.reached]).sum(axis=1)
        values = np.where(cohort.event, self.log_masses[problem.reached] + tilts, 0)
        values += cohort.sampling.entry_basis(cohort) @ self.lengths.sampling.parameters
        values -= self.likelihood.prevalent * np.log(self.lengths.unit)
        for sign, term in self._signed_terms():
            values[term.rows.index] += sign * term.row_values
        return values

    def row_scores(self, direction: Array) -> Array:
        """The derivative in a direction of the log-likelihood of one subject of each row."""
        problem, (masses, beta, rates) = self._problem, self.parts(direction)
        effects = problem.design.matrix @ problem.as_matrix(beta)
        relative = masses / (self.masses + (self.likelihood.events == 0))
        scores = relative[problem.reached] + (effects * problem.link[problem.reached]).sum(axis=1)
        scores *= problem.cohort.event
        if rates.any():
            scores += problem.cohort.sampling.entry_basis(problem.cohort) @ rates
        changes = self._by_length(masses, rates), masses, masses
        kinds = (-1, self.prevalent), (-1, self.incident), (1, self.tails)
        for (sign, kind), change in zip(kinds, changes, strict=True):
            for term in kind.terms:
                scores[term.rows.index] += sign * term.row_changes(change[term.rows.points], beta)
        return scores

    def by_effect(self) -> tuple[Array, Array]:
        """Each subject's gradient and information in its own effects; rows are the last axis."""
        problem, n_links = self._problem, self._problem.links.rank
        gradient = problem.link[problem.reached].T * problem.cohort.event
        information = np.zeros((n_links, n_links, len(problem.cohort)))
        for sign, term in self._signed_terms():
            gradient[:, term.rows.index] += sign * term.mean
            information[:, :, term.rows.index] -= sign * term.variance
        return gradient, information

    def is_on_plateau(self) -> bool:
        """Whether some change of ``beta``, with a tilt of each baseline, keeps the likelihood.

        One long step can land there, as when a level with no events gets all its mass at the end.
        """
        blocks: dict[int, Array] = {}
        for sign, term in self._signed_terms():
            own = sign * term.beta_information(with_constant=True)
            blocks[term.rows.points.start] = blocks.get(term.rows.points.start, 0) - own
        stacked, width = np.array(list(blocks.values())), self._problem.design.rank + 1
        is_tilt = np.arange(stacked.shape[1]) % width == width - 1
        beta, tilts = stacked[:, ~is_tilt], stacked[:, is_tilt][:, :, is_tilt]
        absorbed = beta[:, :, is_tilt] @ np.linalg.pinv(tilts) @ beta[:, :, is_tilt].mT
        curvature = np.linalg.eigvalsh((beta[:, :, ~is_tilt] - absorbed).sum(axis=0))
        largest = np.abs(np.linalg.eigvalsh(stacked.sum(axis=0))).max()
        return bool(np.abs(curvature).min(initial=np.inf) < 1e-7 * largest)
