"""A parametric fit to one sample of censored times, with or without delayed entry.

A row contributes ``log f(Y)`` if it is an event and ``log S(Y)`` if not, less ``log S(A)`` if it
entered late. Every family has a location and a spread on the scale of log time. The unknowns are
these two relative to the sample's own, so they are of order 1 in any unit of time.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from sklbias._typing import Array
from sklbias.cohort._cohort import Cohort
from sklbias.distributions._error_laws import ERROR_LAWS, ErrorLaw
from sklbias.numerics._newton import maximise

FAMILIES = ("exponential", "weibull", "gamma", "lognormal")

_STEP = 1e-4


@dataclass(frozen=True)
class _LocationScale:
    """A law of log time, with the mean of the time itself and its ``scipy.stats`` parameters."""

    family: str
    errors: ErrorLaw
    location: float
    spread: float

    def log_density(self, log_times: Array) -> Array:
        standard = (log_times - self.location) / self.spread
        return self.errors.log_density(standard)[0] - np.log(self.spread)

    def log_survival(self, log_times: Array) -> Array:
        return self.errors.log_survival((log_times - self.location) / self.spread)[0]

    def log_quantile(self, level: float) -> float:
        return float(self.location + self.spread * self.errors.quantile(np.asarray(level)))

    def mean(self) -> float:
        return float(np.exp(self.location + self.errors.log_mean(self.spread)[0]))

    def parameters(self) -> dict[str, float]:
        shapes = {"weibull": 1 / self.spread, "lognormal": self.spread}
        shape = {"shape": float(shapes[self.family])} if self.family in shapes else {}
        return shape | {"scale": float(np.exp(self.location))}


@dataclass(frozen=True)
class _Gamma:
    """The same, for the gamma family."""

    log_mean: float
    shape: float

    def log_density(self, log_times: Array) -> Array:
        shape, centred = self.shape, log_times - self.log_mean
        # Past a shape of 1,000 the exact constant loses more to rounding than Stirling's is off.
        constant = shape * (np.log(shape) - 1) - special.gammaln(shape)
        if shape > 1000:
            constant = np.log(shape / (2 * np.pi)) / 2 - 1 / (12 * shape)
        return shape * (centred - np.expm1(centred)) + constant

    def log_survival(self, log_times: Array) -> Array:
        standard = self.shape * np.exp(log_times - self.log_mean)
        survival = special.gammaincc(self.shape, standard)
        result, far = np.log(np.maximum(survival, 1e-300)), survival < 1e-300
        result[far] = self.log_density(log_times[far]) - np.log(standard[far] - self.shape + 1)
        return result

    def log_quantile(self, level: float) -> float:
        return float(self.log_mean + np.log(special.gammaincinv(self.shape, level) / self.shape))

    def mean(self) -> float:
        return float(np.exp(self.log_mean))

    def parameters(self) -> dict[str, float]:
        return {"shape": float(self.shape), "scale": float(self.mean() / self.shape)}


Law = _LocationScale | _Gamma


class ControlArm:
    """The maximum likelihood ``point`` of a family, and its ``covariance``."""

    def __init__(self, cohort: Cohort, family: str) -> None:
        self._family, self.n_subjects = family, float(cohort.weight.sum())
        n_unknowns = 1 if family == "exponential" else 2
        if np.count_nonzero(cohort.event_counts) < n_unknowns:
            raise ValueError(
                "y_control has no events, so no family can be fitted to it."
                if not cohort.event.any()
                else f"family={family!r} needs events at two different times in y_control. With "
                'one, only family="exponential" can be fitted.'
            )
        log_times, weight = np.log(cohort.unique_times), cohort.weight / self.n_subjects
        events, censored = cohort.event_counts, cohort.censored_counts
        self._events = log_times[events > 0], events[events > 0] / self.n_subjects
        entry = np.zeros(len(cohort)) if cohort.entry is None else cohort.entry
        self._outlived = (
            np.append(log_times[censored > 0], np.log(entry[entry > 0])),
            np.append(censored[censored > 0] / self.n_subjects, -weight[entry > 0]),
        )
        self._centre, self._unit = float(np.log(weight @ cohort.time)), 1.0
        if n_unknowns == 2:
            deviations = log_times - self._centre
            variance = (events + censored) @ deviations**2 / self.n_subjects
            self._unit = float(max(np.sqrt(variance), deviations[-1] / 5))

        found = maximise(self.derivatives, np.zeros(n_unknowns), tol=1e-8, max_iter=100)
        if not found.converged:
            raise ValueError(
                f"The likelihood of family={family!r} has no maximum for y_control, as can happen "
                'with few events or late entries. Try another family, such as "exponential".'
            )
        self.point, self.maximum = found.point, found.value
        self.covariance = np.linalg.inv(found.information) / self.n_subjects

    def law(self, point: Array) -> Law:
        """The distribution at given values of the unknowns."""
        location = self._centre + self._unit * point[0]
        spread = self._unit * np.exp(point[1:].sum())
        if self._family == "gamma":
            return _Gamma(location, spread**-2)
        errors = ERROR_LAWS["weibull" if self._family == "exponential" else self._family]
        return _LocationScale(self._family, errors, location, spread)

    def log_likelihood(self, point: Array) -> float:
        """The mean over the subjects."""
        law, (died, deaths), (outlived, weight) = self.law(point), self._events, self._outlived
        return float(deaths @ law.log_density(died) + weight @ law.log_survival(outlived))

    def derivatives(self, point: Array) -> tuple[float, Array, Array]:
        """The mean log-likelihood, its gradient and the information."""
        value, gradient, hessian = differentiate(self.log_likelihood, point)
        return float(value), gradient, -hessian


def differentiate(
    function: Callable[[Array], Array | float], point: Array
) -> tuple[Array, Array, Array]:
    """A function's value, gradient and Hessian by central differences, with the new axes first.

    The gamma family's survival function has no closed derivative in its shape.
    """
    steps, value = _STEP * np.eye(len(point)), np.asarray(function(point))
    up, down = (np.array([function(point + sign * step) for step in steps]) for sign in (1, -1))
    seconds = up + down - 2 * value
    hessian = np.empty((len(point), *seconds.shape))
    for i, second in enumerate(seconds):
        hessian[i, i] = second
        for j in range(i):
            both = steps[i] + steps[j]
            diagonal = function(point + both) + function(point - both) - 2 * value
            hessian[i, j] = hessian[j, i] = (diagonal - second - seconds[j]) / 2
    return value, (up - down) / (2 * _STEP), hessian / _STEP**2
