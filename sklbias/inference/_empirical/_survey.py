"""Intervals from a survey of durations so far, which has no follow-up.

The NPMLE is inconsistent there, so the curve is the spline's. Limits are normal, by the delta
method, on a scale that maps the quantity's range to the whole line.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.linalg import norm

from sklbias._typing import Array
from sklbias.cohort._cohort import Cohort
from sklbias.distributions._base import Distributions, Prognosis
from sklbias.estimators._spline import LengthBiasedSpline
from sklbias.fits._model import FittedModel
from sklbias.inference._clusters import sandwich
from sklbias.inference._empirical._normal import Wald
from sklbias.inference._empirical._quantities import Quantity
from sklbias.inference._empirical._ratio_limits import Evidence, Flat

_ONE_ROW = np.empty((1, 0))
# Derivatives are central differences over this share of a standard error.
_STEP = 1e-3


@dataclass(frozen=True)
class Survey:
    """Those who outlive ``given``, as a smooth curve fitted to informative rows describes them."""

    fit: FittedModel
    cohort: Cohort
    given: float | None
    clusters: Array | None = None

    @classmethod
    def of(cls, cohort: Cohort, given: float | None, clusters: Array | None) -> "Survey":
        model = LengthBiasedSpline(cohort.sampling.argument)
        model.fit(None, cohort.to_target(), cohort.weight)
        return cls(model.__sklbias_fit__(), cohort, given, clusters)

    @property
    def distribution(self) -> Prognosis:
        return self.conditioned(self.fit.distributions(_ONE_ROW))

    def reweighted(self, weight: Array) -> "Survey":
        cohort = self.cohort.with_weight(weight).take(weight > 0)
        return Survey(self.fit.refit(np.empty((len(cohort), 0)), cohort), cohort, self.given)

    def conditioned(self, fitted: Distributions) -> Prognosis:
        return fitted.given(None if self.given is None else np.array([self.given]))


class Smooth:
    """The normal approximation at each point of a survey's curve."""

    def __init__(self, survey: Survey, quantity: Quantity, points: Array) -> None:
        cohort = survey.cohort
        linear = survey.fit.fit.linearise(np.empty((len(cohort), 0)), cohort, points[:0])
        assert linear is not None
        covariance = linear.covariance
        if survey.clusters is not None:
            covariance = sandwich(linear.influence, cohort.weight, survey.clusters)
        variances, axes = np.linalg.eigh(covariance)

        def values(step: Array) -> Array:
            moved = survey.conditioned(linear.distributions(step, _ONE_ROW))
            return quantity.values(moved, points)[0]

        # How far the estimates move along each axis of the covariance.
        steps = _STEP * (axes * np.sqrt(np.maximum(variances, 0))).T
        self._shifts = np.transpose([values(step) - values(-step) for step in steps]) / (2 * _STEP)
        bounds, errors = quantity.bounds(survey.given or 0.0, points), norm(self._shifts, axis=1)
        self._rows = np.transpose(np.broadcast_arrays(values(0 * steps[0]), errors, *bounds))

    def __iter__(self) -> Iterator[Evidence]:
        for estimate, error, low, high in self._rows:
            if low < estimate < high and error > 0:
                yield Wald(estimate, error, (low, high), (low, high))
            else:
                yield Flat(estimate, (estimate, estimate), 0)

    def covariance(self) -> Array:
        return self._shifts @ self._shifts.T
