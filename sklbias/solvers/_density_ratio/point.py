"""The value and the derivatives of the full likelihood at one point."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from sklbias._typing import Array
from sklbias.solvers._density_ratio.lengths import Lengths
from sklbias.solvers._density_ratio.likelihood import Likelihood, Tilt
from sklbias.solvers._density_ratio.terms import Term


class Point:
    """Gradients and directions hold the masses, the slopes, and then the parameters of ``h``."""

    def __init__(self, tilt: Tilt, masses: Array) -> None:
        self.tilt, self.masses, self.likelihood = tilt, masses, tilt.likelihood
        self.lengths, self._problem = tilt.lengths, self.likelihood.problem
        prevalent, incident, censored = self.likelihood.rows
        self.prevalent = tilt.terms(prevalent, masses * self.lengths.values)
        self.incident, self.tails = tilt.terms(incident, masses), tilt.terms(censored, masses)

    @classmethod
    def at(
        cls,
        likelihood: Likelihood,
        slopes: Array,
        log_masses: Array,
        lengths: Lengths | None = None,
    ) -> "Point":
        """Evaluate at log masses, of which some may be minus infinity."""
        problem, positive, log_scale = (
            likelihood.problem,
            np.isfinite(log_masses),
            log_masses.copy(),
        )
        for stratum in problem.strata:
            own, kept = log_scale[stratum.points], np.flatnonzero(positive[stratum.points])
            own[:] = np.interp(np.arange(len(own)), kept, own[kept])
        lengths = lengths or Lengths(problem.cohort.sampling, problem.times)
        return cls(likelihood.tilt(slopes, log_scale, lengths), positive.astype(float))

    def parts(self, direction: Array) -> tuple[Array, Array, Array]:
        first, second = len(self.masses), len(self.masses) + len(self.tilt.slopes)
        return direction[:first], direction[first:second], direction[second:]

    def _signed_terms(self) -> Iterator[tuple[int, Term]]:
        for sign, kind in ((-1, self.prevalent), (-1, self.incident), (1, self.tails)):
            yield from ((sign, term) for term in kind.terms)

    @cached_property
    def log_masses(self) -> Array:
        with np.errstate(divide="ignore"):
            return np.log(self.masses) + self.tilt.log_scale

    @cached_property
    def log_likelihood(self) -> float:
        likelihood, seen = self.likelihood, self.likelihood.events > 0
        linear = likelihood.events @ np.where(seen, self.log_masses, 0)
        linear += likelihood.event_score @ self.tilt.slopes + likelihood.of_entries(self.lengths)
        return float(linear + self.tails.value - self.prevalent.value - self.incident.value)

    @property
    def value(self) -> float:
        """The log-likelihood less the penalty."""
        return self.log_likelihood - self.tilt.slopes @ self._problem.penalty @ self.tilt.slopes / 2

    @cached_property
    def cost(self) -> Array:
        """What a unit of mass at each point takes from the log-likelihood, through ``N``."""
        return self.lengths.values * self.prevalent.by_mass + self.incident.by_mass

    @cached_property
    def _event_pull(self) -> Array:
        events = self.likelihood.events
        return events / (self.masses + (events == 0))

    @cached_property
    def gain(self) -> Array:
        """What a unit of mass at each point gives it, through events and censored rows."""
        return self._event_pull + self.tails.by_mass

    @cached_property
    def gradient(self) -> Array:
        by_slope = self.likelihood.event_score - self._problem.penalty @ self.tilt.slopes
        by_slope += self.tails.by_slope - self.prevalent.by_slope - self.incident.by_slope
        by_rate = (self.masses * self.prevalent.by_mass) @ self.lengths.slopes
        by_rate = self.likelihood.entry_score - by_rate
        return np.concatenate([self.gain - self.cost, by_slope, by_rate])

    @cached_property
    def rate_information(self) -> Array:
        """The curvature in the parameters of ``h``, with the rows' ``N`` held fixed."""
        return self.lengths.curvature(self.masses * self.prevalent.by_mass)

    @cached_property
    def _diagonal(self) -> Array:
        # The larger of the curvatures in the mass and in its log; they agree at the maximum.
        pull = self._event_pull + np.maximum(self.cost - self.gain, 0)
        return np.divide(pull, self.masses, out=np.zeros_like(pull), where=self._event_pull > 0)

    def _by_length(self, masses: Array, rates: Array) -> Array:
        """The change in the masses times their lengths."""
        change = self.lengths.values * masses
        return change + self.masses * (self.lengths.slopes @ rates) if len(rates) else change

    def cost_change(self, direction: Array) -> tuple[Array, Array, Array]:
        """The Hessian of the rows' ``log N`` times a direction, in its three parts."""
        masses, slopes, rates = self.parts(direction)
        by_mass, by_slope = self.prevalent.change(self._by_length(masses, rates), slopes)
        by_rate, exposure, by_mass = rates, by_mass, by_mass * self.lengths.values
        if len(rates):
            by_rate = (
                exposure * self.masses + self.prevalent.by_mass * masses
            ) @ self.lengths.slopes
            by_rate += self.rate_information @ rates
            by_mass += self.prevalent.by_mass * (self.lengths.slopes @ rates)
        if self.incident.terms:
            mass_change, slope_change = self.incident.change(masses, slopes)
            by_mass, by_slope = by_mass + mass_change, by_slope + slope_change
        return by_mass, by_slope, by_rate

    def information_times(self, direction: Array) -> Array:
        """Minus the Hessian times a direction."""
        masses, slopes, _ = self.parts(direction)
        by_mass, by_slope, by_rate = self.cost_change(direction)
        mass_change, slope_change = self.tails.change(masses, slopes)
        by_mass += self._diagonal * masses - mass_change
        by_slope += self._problem.penalty @ slopes - slope_change
        return np.concatenate([by_mass, by_slope, by_rate])

    def row_scores(self, direction: Array) -> Array:
        """The derivative in a direction of the log-likelihood of one subject of each row."""
        problem, (masses, slopes, rates) = self._problem, self.parts(direction)
        effects = problem.design.matrix @ problem.as_matrix(slopes)
        relative = masses / (self.masses + (self.likelihood.events == 0))
        scores = relative[problem.reached] + (effects * problem.link[problem.reached]).sum(axis=1)
        scores *= problem.cohort.event
        if rates.any():
            scores += self.likelihood.entry_basis() @ rates
        changes = self._by_length(masses, rates), masses, masses
        kinds = (-1, self.prevalent), (-1, self.incident), (1, self.tails)
        for (sign, kind), change in zip(kinds, changes, strict=True):
            for term in kind.terms:
                scores[term.rows.index] += sign * term.row_changes(change[term.rows.points], slopes)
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
        """Whether some change of slopes, with a tilt of each baseline, leaves the likelihood as is.

        One long step can land there, as when a level with no events gets all its mass at the end.
        """
        blocks: dict[int, Array] = {}
        for sign, term in self._signed_terms():
            own = sign * term.slope_information(with_constant=True)
            blocks[term.rows.points.start] = blocks.get(term.rows.points.start, 0) - own
        stacked, width = np.array(list(blocks.values())), self._problem.design.rank + 1
        is_tilt = np.arange(stacked.shape[1]) % width == width - 1
        slopes, tilts = stacked[:, ~is_tilt], stacked[:, is_tilt][:, :, is_tilt]
        absorbed = slopes[:, :, is_tilt] @ np.linalg.pinv(tilts) @ slopes[:, :, is_tilt].mT
        curvature = np.linalg.eigvalsh((slopes[:, :, ~is_tilt] - absorbed).sum(axis=0))
        largest = np.abs(np.linalg.eigvalsh(stacked.sum(axis=0))).max()
        return bool(np.abs(curvature).min(initial=np.inf) < 1e-7 * largest)
