"""What every model must say about a set of rows, and what follows from that."""

from abc import ABC, abstractmethod

import numpy as np

from sklbias._typing import Array

# A curve that touches a level, up to rounding error, has reached it.
LEVEL_SLACK = 1e-10


class Distributions(ABC):
    """The population distribution of the time from onset, for each of ``len(self)`` rows.

    A fit may leave mass beyond the last observed time. Curves keep it there, as Kaplan-Meier's
    does; means and quantiles place it on that time.

    Methods that end in ``_at`` take one value a row and return one value a row. The others take
    ``k`` values, in any order, that all rows share, and return an array of shape ``(n, k)``.
    """

    @abstractmethod
    def __len__(self) -> int: ...

    @abstractmethod
    def take(self, rows: Array) -> "Distributions":
        """The distributions of the rows at the given positions."""

    @abstractmethod
    def survival(self, times: Array) -> Array:
        """``P(T > t)``."""

    @abstractmethod
    def survival_at(self, times: Array, *, inclusive: bool = False) -> Array:
        """``P(T > t)``, or ``P(T >= t)`` if ``inclusive``."""

    @abstractmethod
    def tail_area(self, times: Array) -> Array:
        """``E max(T - t, 0)``, the area under the curve from ``t`` on."""

    @abstractmethod
    def mean(self) -> Array:
        """``E T``, one a row."""

    @abstractmethod
    def quantile_at(self, levels: Array, *, length_biased: bool = False) -> Array:
        """As :meth:`quantile`; of the masses multiplied by their times if ``length_biased``."""

    @abstractmethod
    def steps(self) -> tuple[Array, Array]:
        """The knots of each row's curve and its value from each knot on, both of shape ``(n, m)``.

        Either may be a broadcast view.
        """

    @property
    @abstractmethod
    def n_steps(self) -> int:
        """The ``m`` of :meth:`steps`, known before anything of that size is made."""

    def quantile(self, levels: Array) -> Array:
        """The least ``t`` with ``P(T <= t) >= level``."""
        return np.column_stack([self.quantile_at(np.full(len(self), level)) for level in levels])

    def mean_residual_life(self, times: Array) -> Array:
        """``E(T - t | T > t)``, and 0 where nobody outlives ``t``."""
        survival, area = self.survival(times), self.tail_area(times)
        return np.divide(area, survival, out=np.zeros_like(area), where=survival > 0)

    def length_biased_survival(self, times: Array) -> Array:
        """``P(T > t)`` with the masses multiplied by their times: the curve that is sampled."""
        return (times * self.survival(times) + self.tail_area(times)) / self.mean()[:, None]
