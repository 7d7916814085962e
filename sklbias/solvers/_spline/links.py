"""The links of the density ratio model, at times beyond those that were observed."""

from dataclasses import dataclass, replace
from numbers import Real
from typing import Any, Self

import numpy as np
from scipy.special import boxcox

from sklbias._typing import Array
from sklbias.numerics._integrals import find_jumps
from sklbias.solvers._density_ratio.links import NAMED, evaluate_link, link_parts
from sklbias.solvers._spline.rows import Rows

# A link is followed until it has moved this many times its observed range, before and after it.
_EARLY_REACH, _LATE_REACH = 1.0, 1e3


@dataclass(frozen=True, eq=False)
class Links:
    """Functions of log time, centred and of unit variance over the training times.

    Outside ``domain`` they are constant, as a callable may not be defined there and a power may
    have no bound. ``middle`` is the log of the time in units of which powers are taken.
    """

    link: Any
    middle: float
    domain: Array
    center: Array
    spread: Array

    @classmethod
    def of_rows(cls, link: Any, rows: Rows) -> Self:
        size, share = len(link_parts(link)), rows.weight / rows.weight.sum()
        # Just inside the times, which a table may cover exactly.
        ends = np.array([rows.log_time.min() + 1e-11, rows.log_time.max() - 1e-11])
        links = cls(link, share @ rows.log_time, ends, np.zeros(size), np.ones(size))
        values = links(rows.log_time)
        center = values @ share
        spread = np.sqrt((values - center[:, None]) ** 2 @ share)
        scaled = (values - center[:, None]) / np.maximum(spread, 1e-300)[:, None]
        varies = np.all(spread > 1e-12 * np.abs(center))
        if not varies or np.linalg.eigvalsh((scaled * share) @ scaled.T)[0] < 1e-12:
            raise ValueError(
                f"link={link!r} is constant over the observed times, or one of its functions "
                "repeats the others, so its coefficients cannot be estimated. That is so for any "
                "link if all the times are equal, as with 1 sample."
            )
        width = np.ptp(values, axis=1)
        low = links._reach(ends[0], -np.geomspace(0.05, 20, 14), _EARLY_REACH * width)
        high = links._reach(ends[1], np.geomspace(0.05, 5, 11), _LATE_REACH * width)
        return replace(links, domain=np.array([low, high]), center=center, spread=spread)

    @property
    def _is_callable(self) -> bool:
        return any(map(callable, link_parts(self.link)))

    def _reach(self, end: float, steps: Array, limit: Array) -> float:
        """The furthest of the log times ``end + steps`` up to which all is finite and tame."""
        there, reached = self(np.array([end]))[:, 0], end
        for point in end + steps:
            try:
                values = self._raw(np.array([point]))[:, 0]
            except (ValueError, LookupError, ArithmeticError):
                break
            if not np.all(np.abs(values - there) <= limit):
                break
            reached = point
        return float(reached)

    def _raw(self, points: Array) -> Array:
        def one(part: Any) -> Array:
            if isinstance(part, Real):
                return boxcox(np.exp(points - self.middle), float(part))
            if isinstance(part, str):
                return NAMED[part](np.exp(points))
            # Times come back from their logs a little off, and a link may jump at one.
            return evaluate_link(part, _tidy(points))[0][:, 0]

        return np.array([one(part) for part in link_parts(self.link)])

    def __call__(self, points: Array) -> Array:
        """Of shape (n_links, len(points))."""
        values = self._raw(points.clip(*self.domain))
        values -= self.center[:, None]
        values /= self.spread[:, None]
        return values

    def cuts(self) -> Array:
        """The log times at which a link jumps."""
        if not self._is_callable:
            return np.zeros(0)
        grid, jumps = np.linspace(self.domain[0], self.domain[1], 513), []
        for j in range(len(self.center)):
            # Lifted clear of 0, since jumps are judged by their relative size.
            lift = 1 + 2 * np.abs(self(grid)[j]).max()
            jumps.append(find_jumps(lambda u, j=j, lift=lift: self(u)[j] + lift, grid))  # type: ignore[misc]
        return np.concatenate(jumps)

    def in_user_units(self) -> tuple[Array, Array]:
        """The mean and the spread of each link as the user gave it."""
        powers = [part if isinstance(part, Real) else None for part in link_parts(self.link)]
        unit = np.exp(self.middle)
        factor = np.array([1.0 if power is None else unit ** float(power) for power in powers])
        shift = np.array([0.0 if power is None else boxcox(unit, float(power)) for power in powers])
        return self.center * factor + shift, self.spread * factor

    def state(self) -> Array:
        return np.r_[self.middle, self.domain, self.center, self.spread]

    @classmethod
    def restore(cls, link: Any, state: Array) -> Self:
        return cls(link, float(state[0]), state[1:3], *np.split(state[3:], 2))


def _tidy(points: Array) -> Array:
    """The times of these logs, rounded to 12 digits."""
    scale = 10.0 ** np.clip(12 - np.floor(points / np.log(10)), -290, 290)
    return np.round(np.exp(points) * scale) / scale
