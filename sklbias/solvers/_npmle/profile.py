"""Vardi's likelihood, maximised over the masses inside and the recruitment's parameters outside.

The gradient of the profile is that of the cost at the best masses. Its information is the cost's
curvature, less what the masses take up: one tridiagonal solve for each parameter.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from sklbias._typing import Array
from sklbias.cohort._cohort import Cohort
from sklbias.numerics._newton import Maximum, maximise
from sklbias.solvers._npmle.active_set import Curvature
from sklbias.solvers._npmle.recruitment import MANY_TIMES, Recruitment, short_runs, thinned
from sklbias.solvers._npmle.vardi import VardiFit, solve_vardi


@dataclass(frozen=True)
class Counts:
    """The weight of the events and of the censored rows at each of some increasing times."""

    times: Array
    events: Array
    censored: Array

    def pooled(self) -> "Counts":
        """Short runs of the times as one. Half of a run's censoring comes after its events."""
        starts = short_runs(self.times)
        events, censored = (np.add.reduceat(x, starts) for x in (self.events, self.censored))
        times = np.add.reduceat(self.times * (self.events + self.censored), starts)
        times /= events + censored
        later = np.append(censored[:-1] / 2, 0)
        return Counts(times, events, censored - later + np.roll(later, 1))


def rate_information(
    counts: Counts, masses: Array, recruitment: Recruitment
) -> tuple[Array, Array]:
    """The profile's information, and how fast the positive masses fall with each parameter."""
    support = np.flatnonzero(masses)
    solve = Curvature.at(masses, counts.events, counts.censored).solver(support)
    gradient = recruitment.gradient(counts.times[support])
    falls = np.column_stack([solve(column) for column in gradient.T])
    taken_up = gradient.T @ falls
    return recruitment.hessian(counts.times, masses) - (taken_up + taken_up.T) / 2, falls


def maximise_profile(
    cohort: Cohort, recruitment: Recruitment, tol: float, max_iter: int
) -> tuple[Recruitment, VardiFit, Maximum, float]:
    """Return the best recruitment, its masses, the search, and any fitted ``sum(log h(entry))``."""
    counts = Counts(cohort.unique_times, cohort.event_counts, cohort.censored_counts)
    if recruitment.is_mixed:
        masses = counts.events + counts.censored
        recruitment = recruitment.balanced(*thinned(counts.times, masses / masses.sum()))
    score, step = recruitment.total_entry_score(cohort), np.zeros(recruitment.n_parameters)
    information, precision = None, max(10 * tol, 1e-8)
    solver = partial(solve_vardi, tol=tol, max_iter=max_iter)
    if len(counts.times) > MANY_TIMES:
        # Pooled times give nearly the answer, and its information, at a fixed small cost.
        rough = _Profile(counts.pooled(), recruitment, score, solver)
        found = maximise(rough, step, tol=1e-6, max_iter=max_iter)
        step, information, precision = found.point, found.information, max(tol**0.5, 1e-7)
    profile = _Profile(counts, recruitment, score, solver, information)
    found = maximise(profile, step, tol=precision, max_iter=max_iter)
    best = recruitment.moved(found.point)
    parameters = best.onsets.parameters
    log_rates = float(score[: len(parameters)] @ parameters) if best.fits_rate else 0.0
    return best, profile.solve(found.point), found, log_rates


@dataclass
class _Profile:
    """The mean profile log-likelihood of a step from ``origin``, with its derivatives."""

    counts: Counts
    origin: Recruitment
    entry_score: Array
    solver: Callable[..., VardiFit]
    information: Array | None = None
    _solved: tuple[Array, VardiFit] | None = None

    def solve(self, step: Array, cost: Array | None = None) -> VardiFit:
        if self._solved is None or not np.array_equal(self._solved[0], step):
            counts, start = self.counts, self._solved[1].masses if self._solved else None
            cost = self.origin.moved(step).cost(counts.times) if cost is None else cost
            self._solved = step, self.solver(counts.events, counts.censored, cost, start=start)
        return self._solved[1]

    def __call__(self, step: Array) -> tuple[float, Array, Array]:
        recruitment, times = self.origin.moved(step), self.counts.times
        cost = recruitment.cost(times)
        if not 0 < 1e-100 * cost.max() < cost.min():
            return -np.inf, np.zeros(len(step)), np.eye(len(step))
        fit, n = self.solve(step, cost), recruitment.n_incident + recruitment.n_prevalent
        points, masses = thinned(times, fit.masses)
        gradient = self.entry_score - masses @ recruitment.gradient(points)
        information = self.information
        if information is None:
            information = rate_information(self.counts, fit.masses, recruitment)[0] / n
        return (fit.log_likelihood + self.entry_score @ step) / n, gradient / n, information
