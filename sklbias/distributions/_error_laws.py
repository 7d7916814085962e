"""The laws of ``Z`` in the parametric models ``log T = location + scale * Z``."""

from abc import ABC, abstractmethod

import numpy as np
from scipy import special

from sklbias._typing import Array

_LOG_ROOT_TWO_PI = 0.5 * np.log(2 * np.pi)
# A function's values, and its first and second derivatives.
Curve = tuple[Array, Array, Array]


class ErrorLaw(ABC):
    """A ``tilt`` multiplies the density by ``exp(tilt * z)``: length bias, if it is the scale."""

    @abstractmethod
    def log_density(self, z: Array) -> Curve: ...

    @abstractmethod
    def log_survival(self, z: Array) -> Curve: ...

    def observe(self, z: Array, event: Array) -> Curve:
        """The log density where ``event`` is 1, and the log survival where it is 0."""
        curve, censored = self.log_density(z), np.flatnonzero(event == 0)
        for whole, part in zip(curve, self.log_survival(z[censored]), strict=True):
            whole[censored] = part
        return curve

    @abstractmethod
    def log_mean(self, scale: float) -> tuple[float, float, float]:
        """``log E exp(scale * Z)``, with its first and second derivatives."""

    @abstractmethod
    def cumulative_hazard(self, z: Array) -> Array: ...

    @abstractmethod
    def log_hazard(self, z: Array) -> Array: ...

    @abstractmethod
    def invert(self, hazards: Array) -> Array:
        """The inverse of :meth:`cumulative_hazard`."""

    @abstractmethod
    def survival(self, z: Array, tilt: float = 0.0) -> Array: ...

    @abstractmethod
    def quantile(self, levels: Array, tilt: float = 0.0) -> Array: ...


class Normal(ErrorLaw):
    """The errors of lognormal times."""

    def log_density(self, z: Array) -> Curve:
        return -(z**2) / 2 - _LOG_ROOT_TWO_PI, -z, np.full_like(z, -1.0)

    def log_survival(self, z: Array) -> Curve:
        value = special.log_ndtr(-z)
        hazard = np.exp(-(z**2) / 2 - _LOG_ROOT_TWO_PI - value)
        return value, -hazard, hazard * (z - hazard)

    def log_mean(self, scale: float) -> tuple[float, float, float]:
        return scale**2 / 2, scale, 1.0

    def cumulative_hazard(self, z: Array) -> Array:
        return 0.0 - special.log_ndtr(-z)

    def log_hazard(self, z: Array) -> Array:
        return np.log(2) - _LOG_ROOT_TWO_PI - np.log(special.erfcx(z / np.sqrt(2)))

    def invert(self, hazards: Array) -> Array:
        return -special.ndtri_exp(-hazards)

    def survival(self, z: Array, tilt: float = 0.0) -> Array:
        below = tilt - z
        return special.ndtr(below, out=below)

    def quantile(self, levels: Array, tilt: float = 0.0) -> Array:
        return special.ndtri(levels) + tilt


class ExtremeValue(ErrorLaw):
    """The errors of Weibull times: the log of a unit exponential."""

    def log_density(self, z: Array) -> Curve:
        hazard = np.exp(z)
        return z - hazard, 1 - hazard, -hazard

    def log_survival(self, z: Array) -> Curve:
        value = -np.exp(z)
        return value, value, value

    def observe(self, z: Array, event: Array) -> Curve:
        hazard = np.exp(z)
        return event * z - hazard, event - hazard, -hazard

    def log_mean(self, scale: float) -> tuple[float, float, float]:
        return special.gammaln(1 + scale), special.digamma(1 + scale), special.zeta(2, 1 + scale)

    def cumulative_hazard(self, z: Array) -> Array:
        with np.errstate(over="ignore"):
            return np.exp(z)

    def log_hazard(self, z: Array) -> Array:
        return z

    def invert(self, hazards: Array) -> Array:
        with np.errstate(divide="ignore"):
            return np.log(hazards)

    def survival(self, z: Array, tilt: float = 0.0) -> Array:
        hazard = np.minimum(z, 700)
        np.exp(hazard, out=hazard)
        if tilt:
            return special.gammaincc(1 + tilt, hazard, out=hazard)
        return np.exp(np.negative(hazard, out=hazard), out=hazard)

    def quantile(self, levels: Array, tilt: float = 0.0) -> Array:
        with np.errstate(divide="ignore"):
            return np.log(special.gammaincinv(1 + tilt, levels) if tilt else -np.log1p(-levels))


ERROR_LAWS: dict[str, ErrorLaw] = {"lognormal": Normal(), "weibull": ExtremeValue()}
