"""One discrete distribution, stretched in time by a factor for each row."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sklbias._typing import Array
from sklbias.distributions._base import LEVEL_SLACK, Distributions
from sklbias.distributions._steps import lives_from_steps, search, steps_passed
from sklbias.numerics._sums import tail_sums
from sklbias.numerics._ties import TIE_TOLERANCE, count_up_to


@dataclass(frozen=True, eq=False)
class ScaledDistributions(Distributions):
    """Row ``i`` has ``masses`` on ``scale[i] * times``, and ``beyond`` past the last of them.

    ``hazards``, if given, are ``P(T = t | T >= t)`` at the times. They say what becomes of those
    who outlive a time at which the curve fell to 0, of whom the masses know nothing.
    """

    times: Array
    masses: Array
    beyond: float
    scale: Array
    hazards: Array | None = None

    def __len__(self) -> int:
        return len(self.scale)

    def take(self, rows: Array) -> "ScaledDistributions":
        return replace(self, scale=self.scale[rows])

    @cached_property
    def _outliving(self) -> Array:
        """The survival after 0, 1, ... of the times."""
        tails = tail_sums(np.r_[self.masses, self.beyond])
        return tails / tails[0]

    def _passed(self, times: Array) -> Array:
        """How many steps each row has passed at each time; one row if they are all alike."""
        if len(self) and np.ptp(self.scale) == 0:
            return count_up_to(self.times, times[None, :] / self.scale[0])
        order = np.argsort(-self.scale)
        shrink, counts = 1 / self.scale[order], np.arange(1.0, len(self.times) + 1)
        by_time = np.empty((len(times), len(self)), dtype=np.int32)
        for passed, time in zip(by_time, times * (1 + TIE_TOLERANCE), strict=True):
            # Unlike searchsorted, interp walks from one sorted value to the next.
            passed[order] = np.interp(time * shrink, self.times, counts, left=0)
        return np.ascontiguousarray(by_time.T)

    def _look_up(self, table: Array, times: Array) -> Array:
        values = table.take(self._passed(times))
        return np.repeat(values, len(self), axis=0) if len(values) < len(self) else values

    def survival(self, times: Array) -> Array:
        return self._look_up(self._outliving, times)

    def _distinct_survival(self, times: Array) -> Array:
        return self._outliving.take(self._passed(times))

    def length_biased_survival(self, times: Array) -> Array:
        tails = tail_sums(np.r_[self.masses * self.times, self.beyond * self.times[-1]])
        return self._look_up(tails / tails[0], times)

    def survival_at(self, times: Array, *, inclusive: bool = False) -> Array:
        if inclusive:
            return self._outliving[count_up_to(self.times, times / self.scale, strictly=True)]
        return self._outliving[steps_passed(self.times, times / self.scale)]

    @cached_property
    def _area_from_step(self) -> Array:
        return tail_sums(np.r_[np.diff(self.times) * self._outliving[1:-1], 0.0])

    def tail_area(self, times: Array) -> Array:
        rescaled, passed = times / self.scale[:, None], self._passed(times)
        following = np.minimum(passed, len(self.times) - 1)
        to_next = np.maximum(self.times[following] - rescaled, 0) * self._outliving[passed]
        return (self._area_from_step[following] + to_next) * self.scale[:, None]

    @cached_property
    def _jumps(self) -> Array:
        """The cumulative hazard's step at each time up to the last of which anything is known."""
        with np.errstate(divide="ignore"):
            if self.hazards is not None:
                return -np.log1p(-np.minimum(self.hazards, 1))
            return -np.diff(np.log(self._outliving[: np.count_nonzero(self._outliving) + 1]))

    @cached_property
    def _climb(self) -> tuple[Array, Array]:
        """After 0, 1, ... of the times: the sum of the finite jumps, and the next infinite one."""
        jumps = np.pad(self._jumps, (0, len(self.times) - len(self._jumps)))
        falls = np.append(np.flatnonzero(np.isinf(jumps)), len(jumps))
        finite = np.r_[0.0, np.cumsum(np.where(np.isinf(jumps), 0, jumps))]
        return finite, np.repeat(falls, np.diff(falls, prepend=-1))

    def _steps_by(self, times: Array) -> Array:
        """As :meth:`_passed`, at any times."""
        if times.ndim == 1:
            return self._passed(times)
        return steps_passed(self.times, times / self.scale[:, None])

    def end(self) -> Array:
        return self.times[len(self._jumps) - 1] * self.scale

    def cumulative_hazard(self, times: Array) -> Array:
        finite, fall = self._climb
        values = np.where(np.arange(len(finite)) > fall[0], np.inf, finite)[self._steps_by(times)]
        return np.repeat(values, len(self), axis=0) if len(values) != len(self) else values

    def hazard_since(self, start: Array, times: Array) -> Array:
        (finite, fall), passed = self._climb, self._steps_by(times)
        first = self._steps_by(start[:, None])
        later = np.where(passed > fall[-2], np.inf, finite[passed])
        result = later - finite[first]
        if fall[0] < len(self.times) - 1:
            result = np.where(passed > fall[first], np.inf, result)
        result[first[:, 0] == len(self.times)] = 0
        return np.maximum(result, 0, out=result)

    def time_of_hazard(self, hazards: Array, start: Array | None = None) -> Array:
        finite, fall = self._climb
        first = (
            np.zeros(1, np.intp) if start is None else steps_passed(self.times, start / self.scale)
        )

        def reached(first: Array, hazards: Array) -> Array:
            needed = np.maximum(finite[first] + hazards, finite[first] * (1 + 4e-16) + 1e-300)
            step = np.minimum(search(finite[1:], needed), fall[first])
            return np.append(self.times, np.inf)[step]

        if len(self) > len(finite) and hazards.min() == hazards.max():
            return reached(np.arange(len(finite)), hazards[0])[first] * self.scale
        return reached(first, hazards) * self.scale

    def _lives(self, times: Array) -> Array:
        known = self.times[: len(self._jumps)]
        following = np.minimum(self._steps_by(times), len(known) - 1)
        scale = self.scale[:, None]
        later = lives_from_steps(np.diff(known), self._jumps)[following] * scale
        return np.maximum(known[following] * scale - times, 0) + later

    def life_after(self, times: Array) -> Array:
        return self._lives(times)

    def mean_residual_life(self, times: Array) -> Array:
        return self._lives(times)

    def mean(self) -> Array:
        return (self.times[0] + self._area_from_step[0]) * self.scale

    def quantile_at(self, levels: Array, *, length_biased: bool = False) -> Array:
        masses = self.masses.copy()
        masses[-1] += self.beyond
        cdf = np.cumsum(masses * self.times if length_biased else masses)
        reached = np.maximum(levels * (1 - LEVEL_SLACK), np.finfo(float).tiny) * cdf[-1]
        return self.times[np.searchsorted(cdf, reached)] * self.scale

    @property
    def n_steps(self) -> int:
        return len(self.times)

    def steps(self) -> tuple[Array, Array]:
        knots = self.times * self.scale[:, None]
        return knots, np.broadcast_to(self._outliving[1:], knots.shape)
