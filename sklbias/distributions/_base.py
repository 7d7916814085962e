"""What every model must say about a set of rows, and what follows from that."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from sklbias._typing import Array
from sklbias.numerics._design import row_blocks

# A curve that touches a level, up to rounding error, has reached it.
LEVEL_SLACK = 1e-10
# A survival below this is too close to underflow to divide by.
FAINT = 1e-100


class Distributions(ABC):
    """The population distribution of the time from onset, for each of ``len(self)`` rows.

    A fit may leave mass beyond the last observed time. Curves keep it there, as Kaplan-Meier's
    does; means and quantiles place it on that time.

    Methods that end in ``_at`` take one value a row and return one value a row. The others take
    ``k`` values, in any order, that all rows share, and return an array of shape ``(n, k)``.
    *Any* times are either those, or of shape ``(n, k)``, for each row its own.

    A smooth family subclasses :class:`~sklbias.distributions._smooth.SmoothDistributions`.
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

    @abstractmethod
    def end(self) -> Array:
        """Each row's last time, past which the fit says nothing; infinite if there is none."""

    @abstractmethod
    def cumulative_hazard(self, times: Array) -> Array:
        """``-log P(T > t)`` at any times, finite even where the survival underflows."""

    @abstractmethod
    def time_of_hazard(self, hazards: Array, start: Array | None = None) -> Array:
        """When each row has first met so much hazard since its start; infinite if it never does."""

    @abstractmethod
    def life_after(self, times: Array) -> Array:
        """:meth:`mean_residual_life` at times of shape ``(n, k)``, however small the survival."""

    @property
    def smooth(self) -> bool:
        """Whether the curves have a :meth:`hazard`."""
        return False

    @property
    def causes(self) -> Array | None:
        """The labels of the competing causes, if the model tells any apart."""
        return None

    def of_cause(self, cause: int) -> "Distributions":
        """What has the hazard of the cause at this position. Its survival is no probability."""
        return self

    def incidence_since(self, start: Array, times: Array, *, cause: int) -> Array:
        """``P(T <= t, cause | T > start)`` at any times, with one start a row."""
        return -np.expm1(-self.hazard_since(start, times))

    def origin(self) -> Array:
        """A time that each row is sure to outlive."""
        return np.full(len(self), -np.finfo(float).tiny)

    def hazard(self, times: Array) -> Array:
        """The derivative of :meth:`cumulative_hazard`, at any times."""
        raise ValueError(
            "This model's curves are step functions, which have no hazard or density. Fit a smooth "
            'one: method="spline", or LengthBiasedSpline in place of LengthBiasedNPMLE.'
        )

    def density(self, times: Array) -> Array:
        """Minus the derivative of the survival, at any times."""
        return self.given(None).density(times)

    def hazard_since(self, start: Array, times: Array) -> Array:
        """``-log P(T > t | T > start)`` at any times, with one start a row."""
        before, result = self.cumulative_hazard(start[:, None]), self.cumulative_hazard(times)
        if (spent := np.isinf(before[:, 0])).any():
            result[spent], before[spent] = np.where(times > start[:, None], np.inf, 0)[spent], 0
        result -= before
        return np.maximum(result, 0, out=result)

    def survival_since(self, start: Array, times: Array) -> Array:
        """``P(T > t | T > start)`` at times that all rows share, with one start a row."""
        reached, curves = self.survival_at(start), self._distinct_survival(times)
        result = curves if len(curves) == len(self) else np.empty((len(self), len(times)))
        factor = 1 / np.maximum(reached, FAINT)[:, None] * (1 + 4e-16)
        for rows in row_blocks(*result.shape):
            if curves is result:
                result[rows] *= factor[rows]
            else:
                np.dot(factor[rows], curves, out=result[rows])
            result[rows].clip(0, 1, out=result[rows])
        if len(faint := np.flatnonzero(reached < FAINT)):
            result[faint] = np.exp(-self.take(faint).hazard_since(start[faint], times))
        return result

    def _distinct_survival(self, times: Array) -> Array:
        """As :meth:`survival`, but one row may stand for all if they are alike."""
        return self.survival(times)

    def life_between(self, start: Array, stop: Array) -> Array:
        """``E(min(T, stop) - start | T > start)``, one a row, where ``start <= stop``."""
        lives = self.life_after(np.c_[start, stop])
        reaching = np.exp(-self.hazard_since(start, stop[:, None])[:, 0])
        return np.clip(lives[:, 0] - reaching * lives[:, 1], 0, stop - start)

    def given(self, start: Array | None) -> "Prognosis":
        """What is predicted of rows that have outlived ``start``, one a row, or of all if None."""
        return Prognosis(self, start)

    def quantile(self, levels: Array) -> Array:
        """The least ``t`` with ``P(T <= t) >= level``."""
        return np.column_stack([self.quantile_at(np.full(len(self), level)) for level in levels])

    def mean_residual_life(self, times: Array) -> Array:
        """``E(T - t | T > t)``, and 0 where nobody outlives ``t``."""
        return self.life_after(np.broadcast_to(times, (len(self), len(times))))

    def length_biased_survival(self, times: Array) -> Array:
        """``P(T > t)`` with the masses multiplied by their times: the curve that is sampled."""
        return (times * self.survival(times) + self.tail_area(times)) / self.mean()[:, None]


@dataclass(frozen=True, eq=False)
class Prognosis:
    """Each row's ``T`` given ``T > start``, or as it is if ``start`` is None.

    Times count from onset, and are of shape ``(k,)`` or ``(n, k)``. A row that starts at or after
    its curve's ``end`` gets numbers that mean nothing: see :meth:`unanswered`.
    """

    predicted: Distributions
    start: Array | None

    def unanswered(self) -> Array:
        """Which rows start where the fit says nothing."""
        if self.start is None:
            return np.zeros(len(self.predicted), dtype=bool)
        end = self.predicted.end()
        return self.start >= end * np.where(end > 0, 1 - 1e-12, 1 + 1e-12)

    def cumulative_hazard(self, times: Array) -> Array:
        if self.start is None:
            return self.predicted.cumulative_hazard(times)
        return self.predicted.hazard_since(self.start, times)

    def survival(self, times: Array) -> Array:
        if times.ndim == 1:
            if self.start is None:
                return self.predicted.survival(times)
            return self.predicted.survival_since(self.start, times)
        hazard = self.cumulative_hazard(times)
        return np.exp(np.negative(hazard, out=hazard), out=hazard)

    def cumulative_incidence(self, times: Array, cause: int) -> Array:
        """The chance of ending by each time in the cause at this position."""
        start = self.predicted.origin() if self.start is None else self.start
        return self.predicted.incidence_since(start, times, cause=cause)

    def hazard(self, times: Array) -> Array:
        hazard = self.predicted.hazard(times)
        if self.start is not None:
            np.copyto(hazard, 0.0, where=times < self.start[:, None])
        return hazard

    def density(self, times: Array) -> Array:
        hazard, survival = self.hazard(times), self.survival(times)
        return np.multiply(hazard, survival, out=survival, where=survival > 0)

    def quantile(self, levels: Array) -> Array:
        """The least ``t`` with ``P(T <= t) >= level``; infinite if the curve never gets there."""
        predicted, result = self.predicted, np.empty((len(self.predicted), len(levels)))
        slack = 0.0 if predicted.smooth else LEVEL_SLACK
        with np.errstate(divide="ignore"):
            hazards = np.where(levels < 1, -np.log1p(-levels * (1 - slack)), np.inf)
        for column, hazard in enumerate(hazards):
            result[:, column] = predicted.time_of_hazard(np.full(len(result), hazard), self.start)
        return result

    def mean(self, horizon: Array | None = None) -> Array:
        """``E min(T, horizon)``, with one horizon a row."""
        predicted, start = self.predicted, self.start
        if horizon is None:
            if start is None:
                return predicted.mean()
            return start + predicted.life_after(start[:, None])[:, 0]
        start = np.minimum(predicted.origin() if start is None else start, horizon)
        return start + predicted.life_between(start, horizon)

    def mean_residual_life(self, times: Array) -> Array:
        """``E(T - t | T > t)``, of those who have outlived the start as well."""
        predicted, start = self.predicted, self.start
        if times.ndim == 2:
            reached = times if start is None else np.maximum(times, start[:, None])
            return predicted.life_after(reached) + (reached - times)
        lives = predicted.mean_residual_life(times)
        if start is not None and (early := times < start[:, None]).any():
            np.subtract(self.mean()[:, None], times, out=lives, where=early)
        return lives
