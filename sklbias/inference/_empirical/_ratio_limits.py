"""Confidence limits for one quantity from its likelihood ratio (Wilks 1938; Owen 2001).

The deviance of a value is twice the fall in the log-likelihood when the quantity is fixed there.
A limit is where it reaches a threshold. Its square root is nearly linear in the value, so Newton's
method on the root, from the normal approximation's limit, needs two or three evaluations.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from sklbias._typing import Array
from sklbias.numerics._bracket import solve_increasing

# No value is tried that is closer to a bound than this share of the way from it to the estimate.
_MARGIN = 1e-6


class Evidence(Protocol):
    """What the data say about one number, on the scale of a chi-squared statistic."""

    def limits(self, threshold: float) -> tuple[float, float]: ...

    def deviance(self, value: float) -> float: ...


class Profile(ABC):
    """The likelihood of one quantity, maximised over everything else.

    Attributes
    ----------
    estimate, std_error
        The maximum, and the normal approximation about it. The standard error may be 0.
    bounds
        The least and greatest values that the likelihood's distributions can give.
    inflation
        The estimate's variance over what the likelihood takes it to be, by which every deviance is
        divided. It allows for a fitted rate of onsets, and for clusters.
    reaches
        How far below and above the estimate the limits are expected; afterwards, were found.
    """

    estimate: float
    std_error: float
    bounds: tuple[float, float]
    inflation = 1.0
    reaches = (0.0, 0.0)

    @abstractmethod
    def _deviance(self, value: float) -> tuple[float, float]:
        """The deviance and its derivative, at a value strictly inside the bounds."""

    def follow(self, previous: "Profile") -> None:
        """Start the search for the limits from those of a neighbouring quantity."""
        self.reaches = previous.reaches

    def deviance(self, value: float) -> float:
        """The likelihood ratio statistic for any value; infinite if no distribution gives it."""
        low, high = self.bounds
        rounding = self._rounding
        if abs(value - self.estimate) <= rounding:
            return 0.0
        if not low <= value <= high:
            return np.inf
        bound = low if value < self.estimate else high
        if np.isinf(bound):
            return max(self._deviance(value)[0], 0.0) / self.inflation
        margin = max(_MARGIN * abs(bound - self.estimate), rounding)
        inside = max(value, low + margin) if bound == low else min(value, high - margin)
        deviance, derivative = self._deviance(inside)
        # Towards a bound that cannot be reached, the deviance grows as the log of the distance.
        if value == bound and abs(derivative) * margin > 1e-3:
            return np.inf
        return max(deviance, 0.0) / self.inflation

    def limits(self, threshold: float) -> tuple[float, float]:
        """The values on each side of the estimate at which the deviance reaches ``threshold``."""
        root = float(np.sqrt(threshold * self.inflation))
        low = self._limit(self.bounds[0], root, self.reaches[0])
        high = self._limit(self.bounds[1], root, self.reaches[1])
        self.reaches = self.estimate - low, high - self.estimate
        return low, high

    @property
    def _rounding(self) -> float:
        return 1e-13 * max(abs(x) for x in (self.estimate, *self.bounds) if np.isfinite(x))

    def _limit(self, bound: float, root: float, guess: float) -> float:
        room, side = abs(bound - self.estimate), 1.0 if bound > self.estimate else -1.0
        if room <= 100 * self._rounding:
            return bound
        reach = min(room * (1 - _MARGIN), room - self._rounding)

        def excess(distance: float) -> tuple[float, float]:
            deviance, derivative = self._deviance(self.estimate + side * distance)
            if not 0 < deviance < np.inf:
                return (-root if deviance <= 0 else np.inf), 0.0
            return deviance**0.5 - root, side * derivative / (2 * deviance**0.5)

        start = min(root * self.std_error / self.inflation**0.5 or room / 100, room / 2)
        start = guess if 1e-3 * start < guess < reach else start
        distance = solve_increasing(excess, 0.0, reach, start, tol=3e-4 * min(root, 1))
        return bound if distance >= reach * (1 - _MARGIN) else self.estimate + side * distance


class Functional(Profile):
    """A quantity of one nonparametric distribution.

    ``gradient`` is its derivative in the likelihood's parameters, and ``response`` is the inverse
    information times that, so two estimates have the covariance ``one.gradient @ other.response``.
    """

    gradient: Array
    response: Array

    def set_gradient(self, gradient: Array, response: Array) -> None:
        """Record the two, and the standard error that they give."""
        self.gradient, self.response = gradient, response
        std_error = max(float(gradient @ response), 0.0) ** 0.5
        self.std_error = std_error if std_error > 10 * self._rounding else 0.0

    def set_variance(self, variance: float) -> None:
        """Calibrate the deviance to a variance that allows for more than the likelihood does."""
        if self.std_error > 0 and variance > 0:
            self.inflation *= variance / self.std_error**2
            self.std_error = variance**0.5


@dataclass(frozen=True)
class Stretched:
    """``offset + factor * quantity``."""

    quantity: Evidence
    offset: float
    factor: float

    def limits(self, threshold: float) -> tuple[float, float]:
        low, high = self.quantity.limits(threshold)
        return self.offset + self.factor * low, self.offset + self.factor * high

    def deviance(self, value: float) -> float:
        return self.quantity.deviance((value - self.offset) / self.factor)


@dataclass
class Flat(Functional):
    """A quantity whose values within ``bounds`` the likelihood cannot tell apart."""

    estimate: float
    bounds: tuple[float, float]
    size: int

    def __post_init__(self) -> None:
        self.set_gradient(np.zeros(self.size), np.zeros(self.size))

    def _deviance(self, value: float) -> tuple[float, float]:
        return 0.0, 0.0

    def limits(self, threshold: float) -> tuple[float, float]:
        return self.bounds
