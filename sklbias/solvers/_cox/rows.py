"""Who is at risk when, in Cox's partial likelihood and its counterpart under length bias:

    sum over events i of  v_i * (x_i - sum_j x_j r_j / sum_j r_j)  =  0,

with ``j`` over the rows at risk at ``Y_i``. Ordinarily ``v = 1`` and ``r = exp(x @ coef)``.
Under length bias only the events are ever at risk, from onset, with ``r = exp(x @ coef) / W(Y)``
(Qin and Shen 2010). Where ``W`` differs between groups it no longer cancels from the ratio, and
``v_i``, the pooled ``W(Y_i)`` over the group's own, restores the balance.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sklbias._typing import Array
from sklbias.cohort._cohort import Cohort
from sklbias.numerics._sums import Spans
from sklbias.solvers._censoring.curve import exposure
from sklbias.solvers._cox.ties import EfronTerms

_WHO = 'LBProportionalHazards, on censored data with sampling="length-biased",'
_INSTEAD = 'method="spline" needs none.'


@dataclass(frozen=True, eq=False)
class CoxRows:
    """The ``rows`` of a cohort that are at risk at some event, in order of stratum and time.

    Attributes
    ----------
    times, bounds
        The event times of each stratum in turn: those of ``s`` are ``bounds[s]:bounds[s + 1]``.
    spans
        The positions among those at which each row is at risk.
    weight, event
        The cohort's weight; and ``v``, or 0 if censored.
    exposure, pooled_exposure
        What divides ``r``; and the same without regard to groups.
    rivals
        Which rows end in another cause at one of ``times``, if Efron's rule is to remove them too.
    """

    cohort: Cohort
    strata: Array | None
    rows: Array
    times: Array
    bounds: Array
    spans: Spans
    weight: Array
    event: Array
    exposure: Array
    pooled_exposure: Array
    efron: bool
    rivals: Array | None = None

    @classmethod
    def of(cls, cohort: Cohort, ties: str = "efron", strata: Array | None = None) -> "CoxRows":
        """From informative rows with at least one event, and their strata as codes from 0."""
        biased, index = cohort.sampling.uniform_entry, cohort.time_index
        n_times = len(cohort.unique_times)
        origin = 0 if strata is None else strata * n_times
        # The keys of the events, and how many of them lie below the key of each exit and entry.
        if strata is None:
            has_event = np.bincount(index, cohort.event) > 0
            keys, below = np.flatnonzero(has_event), np.r_[0, np.cumsum(has_event)].take
        else:
            keys = np.unique((origin + index)[cohort.event])
            below = keys.searchsorted
        first, last = below(origin + cohort.first_at_risk), below(origin + index + 1)
        rows = np.flatnonzero(cohort.event if biased else first < last)
        # Sorting one packed key is several times faster than an argsort and a gather.
        last, rows = np.divmod(np.sort(last[rows] * len(cohort) + rows), len(cohort))
        own = pooled = np.ones(len(rows))
        if biased:
            own = pooled = exposure(cohort, _WHO, _INSTEAD)[rows]
            if cohort.groups is not None:
                pooled = exposure(replace(cohort, groups=None), _WHO)[rows]
        n_strata = 1 if strata is None else strata.max() + 1
        bounds = keys.searchsorted(np.arange(n_strata + 1) * n_times)
        spans = Spans(first[rows] if first.any() else None, last, len(keys))
        times, efron = cohort.unique_times[keys % n_times], ties == "efron"
        weight, event = cohort.weight[rows], cohort.event[rows] * (pooled / own)
        return cls(cohort, strata, rows, times, bounds, spans, weight, event, own, pooled, efron)

    def emphasising(self, factors: Array) -> "CoxRows":
        """With the terms at each time multiplied by a factor, which Efron's rule needs positive."""
        return replace(self, event=self.event * factors[self.spans.last - 1])

    def with_rivals(self, ended: Array) -> "CoxRows":
        """With every row of the cohort that ``ended``, in any cause, counted in the ties."""
        time = self.cohort.unique_times[self.cohort.time_index[self.rows]]
        rivals = ended[self.rows] & (self.event == 0) & (time == self.times[self.spans.last - 1])
        return replace(self, rivals=rivals) if rivals.any() else self

    def thinned(self, step: int) -> "CoxRows":
        """Every ``step``-th row alone, for a rough likelihood."""
        first, last, event = self.spans.first, self.spans.last[::step], self.event[::step]
        has_event = np.bincount(last, event, len(self.times) + 1) > 0
        passed = np.cumsum(has_event)
        entered = None if first is None else passed[first[::step]]
        spans = Spans(entered, passed[last], int(passed[-1]))
        by_row = "rows", "weight", "event", "exposure", "pooled_exposure"
        kept = {name: getattr(self, name)[::step].copy() for name in by_row}
        times = self.times[has_event[1:]]
        return replace(self, times=times, bounds=passed[self.bounds], spans=spans, **kept)

    @property
    def weighted(self) -> bool:
        """Whether this is the weighted equation, which is the gradient of no true likelihood."""
        return self.cohort.sampling.uniform_entry

    @cached_property
    def event_weight(self) -> Array:
        return self.weight * self.event

    @cached_property
    def log_base(self) -> Array:
        """The log of what multiplies ``exp(x @ coef)`` in a row's share of a risk set."""
        return np.log(self.weight / self.exposure)

    @cached_property
    def event_totals(self) -> Array:
        """The sum of ``weight * v`` at each time."""
        return self.at_exit(self.event_weight)

    @cached_property
    def counts(self) -> Array:
        """The weight of the events at each time."""
        return self.at_exit(self.weight * (self.event > 0))

    @cached_property
    def ties(self) -> "Ties":
        """Whole weights count subjects. Fractional ones do not, so there, as in R, rows count."""
        leaves = self.event > 0 if self.rivals is None else (self.event > 0) | self.rivals
        sizes = counts = self.counts if self.rivals is None else self.at_exit(self.weight * leaves)
        if (self.cohort.weight % 1).any():
            sizes = self.at_exit(1.0 * leaves)
        times = np.flatnonzero(sizes > 1) if self.efron else self.rows[:0]
        position = np.full(len(self.times) + 1, -1)
        position[times + 1] = np.arange(len(times))
        rows = np.flatnonzero((position[self.spans.last] >= 0) & leaves)
        which = position[self.spans.last[rows]]
        return Ties(times, counts[times], rows, which, EfronTerms(sizes[times]))

    def at_exit(self, values: Array) -> Array:
        """Sum values, which are 0 for censored rows, over the events at each time."""
        return np.bincount(self.spans.last, values, len(self.times) + 1)[1:]

    def in_cohort(self, values: Array) -> Array:
        """Put values, one a row, in the cohort's order, with 0 for the rows that take no part."""
        placed = np.zeros((len(self.cohort), *values.shape[1:]))
        placed[self.rows] = values
        return placed


@dataclass(frozen=True, eq=False)
class Ties:
    """The ``times`` that Efron's rule changes, and the ``counts`` of their events, by weight.

    Those events are the ``rows``, and ``which`` is the tie that each is in.
    """

    times: Array
    counts: Array
    rows: Array
    which: Array
    terms: EfronTerms
