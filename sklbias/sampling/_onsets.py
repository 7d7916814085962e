"""Samplings that follow from ``h(a)``, the relative rate of onsets ``a`` before enrolment.

A prevalent row contributes ``log h(A) - log N(x)``, and an incident row neither. ``N(x)`` is the
integral of ``S(a | x) h(a)``, which is the mean of ``H(T)`` for ``H`` the integral of ``h``.
"""

from abc import abstractmethod
from collections.abc import Callable, Iterator
from copy import copy
from functools import cached_property
from typing import Self

import numpy as np

from sklbias._typing import Array
from sklbias.distributions._base import Distributions
from sklbias.numerics._integrals import antiderivative, distinct_edges
from sklbias.numerics._sums import tail_sums
from sklbias.sampling._base import Draw, Recruits, Sampling, draw_after
from sklbias.sampling._unbiased import Unbiased

_BLOCK = 2**21


class OnsetRate(Sampling):
    """A subclass gives ``rate``, and everything else follows.

    One with ``parameters`` also gives ``basis``: the rate is ``exp(basis @ parameters)``.
    """

    favours_long = True
    #: The last time of the rows that it was prepared for, which sets the scale of all integrals.
    last = 0.0

    @abstractmethod
    def rate(self, times: Array) -> Array:
        """``h`` at times of at least 0, of any shape."""

    @property
    def onsets(self) -> "OnsetRate":
        return self

    def relative_rate(self, times: Array) -> Array:
        """The rate as a user sees it."""
        return self.rate(times)

    def basis(self, times: Array) -> Array:
        """The derivative of ``log h`` in the parameters, of shape ``(len(times), k)``."""
        return np.zeros((len(times), 0))

    @property
    def window(self) -> tuple[float, float]:
        """Outside these times the rate is 0."""
        return 0.0, np.inf

    @cached_property
    def edges(self) -> Array:
        """Cells on which the rate is smooth and varies little. It is flat after the last."""
        near, far = np.geomspace(1e-4, 1, 33), np.geomspace(1, 32, 13)
        return distinct_edges(self.last * np.r_[near, np.linspace(0, 1, 49), far], self.cuts)

    @cached_property
    def coarse_edges(self) -> Array:
        """As few of those as a quadrature needs that has cells of its own for the survival."""
        is_flat = self.is_steady or (len(self.cuts) == 0 and np.ptp(self.rate(self.edges[1:])) == 0)
        return np.zeros(0) if is_flat else self.edges

    def log_rate(self, times: Array) -> tuple[Array, Array]:
        """``log h`` inside the window, and its derivative in the parameters, of shape (k, n)."""
        with np.errstate(divide="ignore"):
            return np.log(self.rate(times)), self.basis(times).T

    def prepare(self, rows: Recruits) -> Sampling:
        if rows.incident is not None and rows.incident[rows.weight > 0].all():
            return Unbiased()
        return self if self.last else self._adapt(rows)

    def _adapt(self, rows: Recruits) -> Self:
        """Take from the training rows whatever stays fixed while the parameters are fitted."""
        return self._with(last=float(rows.time[rows.weight > 0].max()))

    def _with(self, **changes: object) -> Self:
        changed = copy(self)
        for cached in ("edges", "coarse_edges", "_integral"):
            vars(changed).pop(cached, None)
        vars(changed).update(changes)
        return changed

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name != "_integral"}

    def state(self) -> Array:
        return np.r_[self.last, self.parameters]

    def restore(self, state: Array) -> Sampling:
        return self._with(last=float(state[0]), parameters=state[1:]) if len(state) else self

    @cached_property
    def _integral(self) -> Callable[[Array], Array]:
        return antiderivative(self.rate, self.edges)

    @property
    def _final_rate(self) -> float:
        return float(self.rate(self.edges[-1:] * (1 + 1e-9))[0])

    def length(self, times: Array) -> Array:
        past = np.maximum(times - self.edges[-1], 0)
        return self._integral(times) + (self._final_rate * past if self._final_rate else 0)

    def length_gradient(self, times: Array) -> Array:
        """The derivative of ``H`` in the parameters, at times up to the last edge."""
        return antiderivative(lambda a: self.rate(a)[:, None] * self.basis(a), self.edges)(times)

    def length_hessian(self, times: Array) -> Array:
        """The second derivative, of shape ``(len(times), k, k)``."""

        def outer(points: Array) -> Array:
            basis = self.basis(points)
            return self.rate(points)[:, None, None] * basis[:, :, None] * basis[:, None]

        return antiderivative(outer, self.edges)(times)

    def log_entry_rates(self, rows: Recruits) -> Array:
        """That of the mean rate stands in if ``A`` is not known."""
        rate = np.zeros(len(rows.time)) if rows.entry is None else self.rate(rows.entry)
        # An entry that was rounded to where the rate is 0 says no more than a missing one.
        unknown = ~(rate > 0)
        rate[unknown] = self.length(rows.time[unknown]) / rows.time[unknown]
        return np.log(np.maximum(rate, 1e-300)) * self.prevalent(rows)

    def first_seen(self, rows: Recruits) -> Array:
        return np.full(len(rows.time), self.window[0] if rows.incident is None else 0.0)

    def _cell_chances(
        self, predicted: Distributions, edges: Array
    ) -> Iterator[tuple[Array, Array]]:
        """Yield blocks of rows, and the integral of ``S h`` over each cell and past the last."""
        rates = np.append(np.diff(self.length(edges)) / np.diff(edges), self._final_rate)
        n_blocks = max(-(-len(predicted) * len(edges) // _BLOCK), 1)
        for block in np.array_split(np.arange(len(predicted)), n_blocks):
            areas = predicted.take(block).tail_area(edges)
            yield block, np.maximum(-np.diff(areas, append=0.0), 0) * rates

    def chance(self, predicted: Distributions, rows: Recruits) -> Array:
        cells = self._cell_chances(predicted, self.edges)
        return np.concatenate([chances.sum(axis=1) for _, chances in cells])

    def population_weights(self, predicted: Distributions, rows: Recruits) -> Array:
        if rows.incident is None:
            return super().population_weights(predicted, rows)
        # Any row might have come either way, so its two chances add up (Vardi 1985).
        chance = self.chance(predicted, rows)
        share = np.average(rows.incident, weights=rows.weight)
        weight = rows.weight / rows.weight.sum()
        for _ in range(200):
            previous = weight
            weight = rows.weight / (share + (1 - share) * chance / (weight @ chance))
            weight /= weight.sum()
            if np.abs(weight - previous).sum() < 1e-12:
                break
        return weight

    def sampled_survival(self, predicted: Distributions, times: Array) -> Array:
        edges = distinct_edges(self.edges, times[times > self.edges[0]])
        position = np.searchsorted(edges, times)
        survival = predicted.survival(times) * self.length(times)
        for block, chances in self._cell_chances(predicted, edges):
            later = tail_sums(chances, axis=1)
            survival[block] = (survival[block] + later[:, position]) / later[:, :1]
        return np.minimum(survival, 1)

    def draw(self, predicted: Distributions, rows: Recruits, rng: np.random.Generator) -> Draw:
        edges, entry = self.edges, np.empty(len(predicted))
        for block, chances in self._cell_chances(predicted, edges):
            cumulative = np.cumsum(chances[:, :-1], axis=1)
            cell = (cumulative < rng.random((len(block), 1)) * cumulative[:, -1:]).sum(axis=1)
            entry[block] = rng.uniform(edges[cell], edges[cell + 1])
            # A curve may end inside the cell, and nobody enters after that.
            ended = predicted.take(block).survival_at(entry[block]) <= 0
            entry[block[ended]] = edges[cell[ended]]
        if rows.incident is not None:
            entry[rows.incident] = 0
        return draw_after(predicted, entry, rng)
