"""Vardi's (1989) likelihood for length-biased, censored times, by an active-set Newton method.

With ``S`` the tail sums of masses ``q >= 0`` on the distinct times, the problem is

    maximise  sum(events * log(q)) + sum(censored * log(S)) - sum(cost * q).

``cost = n * time`` gives the NPMLE, with ``q`` the population masses over their mean. A linear
constraint on the masses only changes ``cost``. The problem is concave, and ``q`` is optimal if and
only if ``events / q + cumsum(censored / S) <= cost`` at every time, once ``cost @ q = n``.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sklbias._typing import Array
from sklbias.numerics._design import row_blocks
from sklbias.numerics._floor import raise_to
from sklbias.numerics._sums import tail_sums
from sklbias.solvers._npmle.active_set import Curvature, best_of_each_stretch, pool

_EM_SWEEPS = 3
# A problem this large starts from one on runs of its times, which are single at both ends.
_MANY_TIMES, _RUNS_A_HALF = 16_000, 1000


@dataclass(frozen=True)
class VardiFit:
    """A solution, scaled to ``cost @ masses = n``.

    ``log_likelihood`` leaves out the cost term; it is within ``n * gap`` of its maximum.
    """

    masses: Array
    log_likelihood: float
    gap: float
    n_iter: int


def solve_vardi(
    events: Array,
    censored: Array,
    cost: Array,
    *,
    tol: float,
    max_iter: int,
    start: Array | None = None,
) -> VardiFit:
    """Maximise the likelihood until the optimality condition holds to a relative ``tol``.

    Every time must have an event or a censored row, and ``cost`` must be positive.
    """
    n, unit = events.sum() + censored.sum(), cost.max()
    times = _Times(events / n, censored / n, cost / unit)
    required = events > 0
    required[-1] = True
    problem = times.on(np.flatnonzero(required if start is None else required | (start > 0)))
    masses = problem.first_guess(None if start is None else start[problem.support])

    n_iter = 0
    while True:
        n_iter += 1
        masses /= problem.cost @ masses
        tails, of_censored, gradient = problem.scores(masses)
        outside, gain = times.possible_violators(problem, tails, of_censored)
        excess = gain / times.cost[outside] - 1
        gap = float(max((gradient / problem.cost).max(), excess.max(initial=0)))
        if gap <= tol or n_iter == max_iter:
            break
        wanted = excess > max(tol, 1e-4 * gap) / 2
        added = best_of_each_stretch(
            outside[wanted], (gain - times.cost[outside])[wanted], problem.support
        )
        kept = masses > 0
        if len(added) or (not kept.all() and gradient[~kept].max() < 0):
            position = np.searchsorted(problem.support[kept], added)
            problem = times.on(np.insert(problem.support[kept], position, added))
            masses = np.insert(masses[kept], position, 0)
            tails, _, gradient = problem.scores(masses)
        masses = problem.improved(masses, tails, gradient)

    solution = np.zeros(len(cost))
    solution[problem.support] = masses * (n / unit)
    log_likelihood = n * (problem.objective(masses, tails) + 1 + np.log(n / unit))
    return VardiFit(solution, log_likelihood, gap, n_iter)


@dataclass(frozen=True)
class _Times:
    """All the times, with counts that sum to 1."""

    events: Array
    censored: Array
    cost: Array

    @cached_property
    def _least_cost_on(self) -> Array:
        return np.minimum.accumulate(self.cost[::-1])[::-1]

    def on(self, support: Array) -> "_Problem":
        events, first = self.events[support], np.r_[0, support[:-1] + 1]
        floor = np.where(first < support, self._least_cost_on[first], np.inf)
        censored = pool(self.censored, support)
        return _Problem(support, events, events == 0, censored, self.cost[support], floor)

    def possible_violators(
        self, problem: "_Problem", tails: Array, of_censored: Array
    ) -> tuple[Array, Array]:
        """The times outside the support that a cheap bound does not clear, with their gains."""
        support = problem.support
        stretches = np.flatnonzero(of_censored > problem.floor)
        first = np.where(stretches > 0, support[stretches - 1] + 1, 0)
        lengths = support[stretches] - first
        offsets = np.cumsum(lengths) - lengths
        outside = np.arange(lengths.sum()) + np.repeat(first - offsets, lengths)
        terms = self.censored[outside] / np.repeat(tails[stretches], lengths)
        running = np.r_[0, np.cumsum(terms)]
        before = np.where(stretches > 0, of_censored[stretches - 1], 0) - running[offsets]
        return outside, running[1:] + np.repeat(before, lengths)


@dataclass(frozen=True)
class _Problem:
    """The problem on ``support``. ``floor`` bounds the cost of the times skipped before each."""

    support: Array
    events: Array
    no_event: Array
    censored: Array
    cost: Array
    floor: Array

    def scores(self, masses: Array) -> tuple[Array, Array, Array]:
        """The tail sums, the censored rows' part of the gradient, and the gradient."""
        tails = tail_sums(masses)
        of_censored, gradient = self.censored / tails, masses + self.no_event
        np.cumsum(of_censored, out=of_censored)
        np.divide(self.events, gradient, out=gradient)
        gradient += of_censored
        gradient -= self.cost
        return tails, of_censored, gradient

    def objective(self, masses: Array, tails: Array) -> float:
        # Adding no_event keeps a zero mass out of a log, or a quotient, that is multiplied by 0.
        logs = sum(
            self.events[at] @ np.log(masses[at] + self.no_event[at])
            + self.censored[at] @ np.log(tails[at])
            for at in row_blocks(len(masses), 4)
        )
        return float(logs - self.cost @ masses)

    def first_guess(self, start: Array | None) -> Array:
        if start is not None and start.min() > 0:
            return start
        if start is None and len(self.cost) >= _MANY_TIMES:
            return self.swept(self._from_runs())
        masses = (self.events + self.censored) / self.cost
        if start is not None and start.any():
            masses = np.where(start > 0, start / (self.cost @ start), masses)
        for _ in range(_EM_SWEEPS):
            masses = self.swept(masses)
        return masses

    def _from_runs(self) -> Array:
        """Solve with each run as one time, and share its mass out as the events are."""
        size = len(self.cost)
        half = np.geomspace(1, size / 2, _RUNS_A_HALF).astype(np.intp)
        starts = np.unique(np.r_[0, half, size - half])
        lengths, shares = np.diff(starts, append=size), self.events / self.cost
        shares[-1] = 1
        totals = np.add.reduceat(shares, starts)
        events, censored = (np.add.reduceat(each, starts) for each in (self.events, self.censored))
        # A censored row has outlived, on average, this part of its run.
        later = censored * (1 - 1 / lengths) / 2
        censored += np.roll(later, 1) - later
        cost = np.append(events[:-1] / totals[:-1], self.cost[-1])
        masses = solve_vardi(events, censored, cost, tol=1e-4, max_iter=20).masses
        return shares * np.repeat(masses / totals, lengths)

    def swept(self, masses: Array) -> Array:
        """One step of Vardi's EM algorithm."""
        return (self.events + masses * np.cumsum(self.censored / tail_sums(masses))) / self.cost

    def improved(self, masses: Array, tails: Array, gradient: Array) -> Array:
        """One Newton step with a line search, or an EM step where that fails."""
        inverse = ~self.no_event / (masses + self.no_event)
        curvature = Curvature(self.events * inverse**2, self.censored / tails**2)
        step, _ = curvature.feasible_step(masses, gradient, np.arange(len(masses)))
        # A mass that must stay positive shrinks to q / (1 - step / q), which cannot cross zero.
        inverse[-1] = 1 / masses[-1]
        shrinkage = np.multiply(np.minimum(step, 0), inverse, out=inverse)
        del curvature  # on a large cohort, new memory costs more than the arithmetic
        before = self.objective(masses, tails)
        for length in 0.5 ** np.arange(20):
            trial = 1 / length - shrinkage
            np.divide(step, trial, out=trial)
            trial += masses
            raise_to(0, trial)
            if self.objective(trial, tail_sums(trial)) >= before - 1e-14 * (1 + abs(before)):
                return trial
        return self.swept(masses)
