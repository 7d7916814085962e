"""What the samplings that estimate the rate of onsets share."""

from functools import cached_property
from typing import Self

import numpy as np

from sklbias._typing import Array
from sklbias.sampling._base import Recruits, has_follow_up, require_entry
from sklbias.sampling._onsets import OnsetRate


class FittedRate(OnsetRate):
    """``log h`` is linear in the parameters, of which the first is a trend."""

    def rate(self, times: Array) -> Array:
        points, (low, high) = np.ravel(times), self.window
        rate = np.exp(np.clip(self.basis(points) @ self.parameters, -300, 300))
        return (rate * ((points >= low) & (points <= high))).reshape(np.shape(times))

    def relative_rate(self, times: Array) -> Array:
        return self.rate(times) / self.rate(np.array(self.window[:1]))

    def log_rate(self, times: Array) -> tuple[Array, Array]:
        basis = self.basis(times).T
        return self.parameters @ basis, basis

    @cached_property
    def coarse_edges(self) -> Array:
        return np.concatenate([self.edges[7:-3:8], self.cuts])

    def at(self, parameters: Array) -> Self:
        """The edges are found first, so that every copy shares them."""
        return self._with(
            parameters=np.asarray(parameters, dtype=float),
            coarse_edges=self.coarse_edges,
            edges=self.edges,
        )

    def entry_basis(self, rows: Recruits) -> Array:
        return self.basis(require_entry(rows, repr(self))) * self.prevalent(rows)[:, None]

    def _entries(self, rows: Recruits) -> tuple[Array, Array]:
        """The entries and weights of the prevalent rows, which must be able to show a rate."""
        entry = require_entry(rows, repr(self), 'sampling="length-biased" needs none.')
        if not has_follow_up(rows):
            raise ValueError(
                f"{self!r} needs follow-up, and entry equals time in every row. Without it, a "
                "change in the rate of onsets cannot be told from survival, so the rate must be "
                'known: use sampling="length-biased", or pass the rate as a callable.'
            )
        used = (rows.weight > 0) & self.prevalent(rows)
        entry = entry[used]
        if np.ptp(entry) <= 1e-12 * entry.max():
            raise ValueError(
                f"{self!r} estimates the rate of onsets from the entry times, and every one is "
                f'{entry[0]:g}. Use sampling="left-truncated".'
            )
        return entry, rows.weight[used]
