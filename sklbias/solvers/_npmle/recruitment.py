"""The linear term of Vardi's likelihood under any rate of onsets, with any incident rows.

With ``H`` the integral of the rate ``h``, masses ``q`` and their tail sums ``S``, maximising

    sum(events * log(q)) + sum(censored * log(S)) - cost @ q
        + n_prevalent * log(scale) + sum(log h(entry)),      cost = n_incident + scale * H(t)

over ``scale`` gives the likelihood of the cohort, and ``scale = n_prevalent / E H(T)``.
"""

from dataclasses import dataclass, replace

import numpy as np

from sklbias._typing import Array
from sklbias.cohort._cohort import Cohort
from sklbias.sampling._onsets import OnsetRate

_BLOCK = 2**15
_RUNS = 1024
#: More times than this are pooled into runs, wherever a smooth function is summed over them.
MANY_TIMES = 8 * _RUNS


@dataclass(frozen=True)
class Recruitment:
    """Its parameters are those of the rate if ``fits_rate``, then ``log(scale)`` if ``is_mixed``.

    With one kind of row alone, ``scale`` only sets the unit of the masses.
    """

    onsets: OnsetRate
    n_incident: float
    n_prevalent: float
    scale: float
    fits_rate: bool

    @classmethod
    def of(cls, cohort: Cohort, onsets: OnsetRate, *, hold_rate: bool = False) -> "Recruitment":
        """The recruitment of these rows, with ``E H(T)`` taken as 1."""
        weight, incident = cohort.weight, cohort.incident
        n_incident = 0.0 if incident is None else float(weight[incident].sum())
        n_prevalent = float(weight.sum() if incident is None else weight[~incident].sum())
        fits_rate = onsets.fits_rate and n_prevalent > 0 and not hold_rate
        return cls(onsets, n_incident, n_prevalent, n_prevalent, fits_rate)

    @property
    def is_mixed(self) -> bool:
        return self.n_incident > 0 and self.n_prevalent > 0

    @property
    def n_parameters(self) -> int:
        return self.fits_rate * len(self.onsets.parameters) + self.is_mixed

    def balanced(self, times: Array, masses: Array) -> "Recruitment":
        """With the best scale for masses that sum to 1."""
        mean = self.onsets.length(times) @ masses if self.n_prevalent else 1.0
        return replace(self, scale=float(self.n_prevalent / mean))

    def moved(self, step: Array) -> "Recruitment":
        onsets, scale = self.onsets, self.scale
        if self.fits_rate:
            onsets = onsets.at(onsets.parameters + step[: len(onsets.parameters)])
        return replace(self, onsets=onsets, scale=scale * np.exp(self.is_mixed * step[-1]))

    def cost(self, times: Array) -> Array:
        return self.n_incident + self.scale * self.onsets.length(times)

    def gradient(self, times: Array) -> Array:
        """The derivatives of the cost, a column for each parameter."""
        columns = [self.onsets.length_gradient(times)] if self.fits_rate else []
        columns += [self.onsets.length(times)] if self.is_mixed else []
        return self.scale * np.column_stack([np.empty((len(times), 0)), *columns])

    def hessian(self, times: Array, masses: Array) -> Array:
        """The second derivatives of ``cost @ masses``."""
        times, masses = thinned(times, masses)
        hessian = np.zeros((self.n_parameters, self.n_parameters))
        if self.fits_rate:
            of_rate = np.tensordot(masses, self.onsets.length_hessian(times), 1)
            hessian[: len(of_rate), : len(of_rate)] = self.scale * of_rate
        if self.is_mixed:
            hessian[-1] = hessian[:, -1] = masses @ self.gradient(times)
        return hessian

    def entry_scores(self, cohort: Cohort, rows: slice = slice(None)) -> Array:
        """The derivatives of each row's ``log(scale) + log h(entry)``, which are constant."""
        scores = np.ones((len(cohort.time[rows]), int(self.is_mixed)))
        if self.fits_rate:
            basis = self.onsets.basis(cohort.require_entry("A fitted rate of onsets")[rows])
            scores = np.hstack([basis, scores]) if self.is_mixed else basis
        return scores if cohort.incident is None else scores * ~cohort.incident[rows, None]

    def total_entry_score(self, cohort: Cohort) -> Array:
        blocks = [slice(first, first + _BLOCK) for first in range(0, len(cohort), _BLOCK)]
        return np.sum([cohort.weight[rows] @ self.entry_scores(cohort, rows) for rows in blocks], 0)


def short_runs(times: Array) -> Array:
    """Where to cut many increasing times into runs that are short in both count and width."""
    by_width = np.searchsorted(times, np.linspace(times[0], times[-1], _RUNS))
    by_count = np.linspace(0, len(times) - 1, _RUNS), np.geomspace(1, len(times) - 1, _RUNS // 8)
    return np.unique(np.concatenate([by_width, *by_count]).astype(np.intp))


def thinned(times: Array, masses: Array) -> tuple[Array, Array]:
    """The times with mass; if they are many, the centres of mass of short runs of them."""
    if len(times) <= MANY_TIMES:
        return times[masses > 0], masses[masses > 0]
    starts = short_runs(times)
    moments, masses = np.add.reduceat(times * masses, starts), np.add.reduceat(masses, starts)
    return moments[masses > 0] / masses[masses > 0], masses[masses > 0]
