"""The observed information of Vardi's likelihood, in the masses and the recruitment's parameters.

In the tail sums ``S`` of the masses it is tridiagonal, ``L D L'``. Its inverse ``C`` is then that
of a Markov chain, ``C[j, k] = -L[j + 1, j] C[j + 1, k]`` for ``j < k``, so the variances at all
times take one pass. The parameters add a term of low rank.
"""

from functools import cached_property

import numpy as np

from sklbias._typing import Array
from sklbias.cohort._cohort import Cohort
from sklbias.numerics._recurrence import carried_back
from sklbias.numerics._sums import tail_sums
from sklbias.solvers._npmle.active_set import Curvature
from sklbias.solvers._npmle.fit import NPMLE
from sklbias.solvers._npmle.profile import Counts, rate_information
from sklbias.solvers._npmle.recruitment import Recruitment


class Information:
    """About a fit whose ``masses`` on ``counts.times`` end with any that lies beyond the last.

    Gradients and responses have ``size`` entries: the masses on ``support``, then the parameters.
    """

    def __init__(self, cohort: Cohort, fit: NPMLE) -> None:
        times, events, censored = cohort.unique_times, cohort.event_counts, cohort.censored_counts
        self._cohort, self.masses = cohort, fit.probabilities
        self.recruitment = Recruitment.of(cohort, fit.sampling.onsets).balanced(times, self.masses)
        self._is_split = fit.beyond > 0 and events[-1] > 0
        if self._is_split:
            times, events = np.append(times, times[-1]), np.append(events, 0)
            censored = np.insert(censored, -1, 0)
            self.masses = np.append(fit.masses, fit.beyond)
        self.counts, self.support = Counts(times, events, censored), np.flatnonzero(self.masses)
        self.size = len(self.support) + self.recruitment.n_parameters
        self._curvature = Curvature.at(self.masses, events, censored)
        #: The response of the masses to a gradient in them, with the parameters fixed.
        self.solve = self._curvature.solver(self.support)
        # How the masses and the parameters move along each axis of the parameters' covariance.
        self._of_masses, self._of_parameters = np.zeros((len(self.support), 0)), np.zeros((0, 0))
        if self.recruitment.n_parameters:
            information, falls = rate_information(self.counts, self.masses, self.recruitment)
            values, axes = np.linalg.eigh(information)
            self._of_parameters = axes / np.sqrt(np.maximum(values, 1e-12 * cohort.weight.sum()))
            self._of_masses = -falls @ self._of_parameters

    def with_rate(self, gradient: Array, partial: Array) -> tuple[Array, Array]:
        """The whole gradient and response, from those of the masses with the parameters fixed."""
        along = gradient @ self._of_masses
        response = np.append(partial + self._of_masses @ along, self._of_parameters @ along)
        return np.append(gradient, np.zeros(len(along))), response

    def influence(self, response: Array) -> Array:
        """How one subject of each row moves an estimate: its score times the response."""
        cohort, moves = self._cohort, np.zeros(len(self.masses))
        moves[self.support], of_parameters = np.split(response, [len(self.support)])
        of_event = np.divide(moves, self.masses, out=np.zeros_like(moves), where=self.masses > 0)
        of_censoring = tail_sums(moves) / tail_sums(self.masses)
        if self._is_split:
            of_censoring[-2] = of_censoring[-1]
        place = cohort.time_index
        of_times = np.where(cohort.event, of_event[place], of_censoring[place])
        return of_times + self._entry_scores @ of_parameters

    def log_survival_variances(self, first: int, passed: Array) -> Array:
        """Of the log of the mass from each place ``passed`` on, over that from ``first`` on."""
        origin, tails = np.searchsorted(self.support, first), self._tails
        places = np.minimum(np.searchsorted(self.support, passed), len(tails) - 1)
        own, shifts = self._chain[0] / tails**2, self._tail_shifts / tails[:, None]
        shared = tail_sums(self.solve(1.0 * (np.arange(len(tails)) >= origin))) / tails
        variances = own[places] + own[origin] - 2 * shared[places] / tails[origin]
        variances += ((shifts[places] - shifts[origin]) ** 2).sum(axis=1)
        return np.where(places > origin, np.maximum(variances, 0), 0.0)

    def residual_life_variances(self, passed: Array) -> Array:
        """Of the mean time of the mass from each place ``passed`` on."""
        (own, links), tails, shifts = self._chain, self._tails, self._tail_shifts
        widths = np.diff(self.counts.times[self.support], prepend=0.0)
        # Each is about the area under the tail sums that come after a place.
        life = _after(widths * tails) / tails
        shared = carried_back(np.append(links * (widths * own)[1:], 0.0), links)
        area = _after(widths * (widths * own + 2 * shared))
        moved = _after(widths[:, None] * shifts) - life[:, None] * shifts
        variances = (area - 2 * life * shared + life**2 * own + (moved**2).sum(axis=1)) / tails**2
        return np.append(np.maximum(variances, 0), 0.0)[np.searchsorted(self.support, passed)]

    @cached_property
    def _entry_scores(self) -> Array:
        return self.recruitment.entry_scores(self._cohort)

    @cached_property
    def _tails(self) -> Array:
        return tail_sums(self.masses[self.support])

    @cached_property
    def _tail_shifts(self) -> Array:
        return tail_sums(self._of_masses)

    @cached_property
    def _chain(self) -> tuple[Array, Array]:
        """The variance of each tail sum, and its regression on the next, at fixed parameters."""
        pivots, multipliers = self._curvature.factor(self.support)
        return carried_back(1 / pivots, multipliers**2), -multipliers


def _after(values: Array) -> Array:
    """Sum, for each entry, all the later ones."""
    return np.concatenate([tail_sums(values[1:]), np.zeros_like(values[:1])])
