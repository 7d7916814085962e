"""The likelihood of ``log T = intercept + x @ coef + scale * Z``, with ``Z`` of a known law.

A row contributes ``log f(Y)`` if it is an event and ``log S(Y)`` if not, less ``log S(A)`` under
left truncation, or plus ``log h(A) - log N`` if it is prevalent and its entry is modelled. The
unknowns are ``(intercept, coef, 1) / scale`` in the units of the pilot fit, in which ``Z`` is
linear (Olsen 1978), and then the parameters of the rate ``h``.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from sklbias._typing import Array
from sklbias.distributions._error_laws import Curve, ErrorLaw
from sklbias.sampling._base import Sampling
from sklbias.solvers._aft.chance import Chances, log_chances
from sklbias.solvers._aft.pilot import Pilot

_BLOCK = 2**15


class Estimates(NamedTuple):
    """In the user's units; ``location`` is that of a row at the design's centre."""

    location: float
    coef: Array
    scale: float
    sampling: Sampling


class _Term(NamedTuple):
    """``sign * function(z)`` for some rows, where ``z`` is the first unknowns times ``columns``."""

    function: Callable[[Array], Curve]
    rows: Array
    columns: Array
    share: Array
    sign: float


class Likelihood:
    """The mean log-likelihood, up to ``constant``, with its gradient and information."""

    def __init__(self, pilot: Pilot, law: ErrorLaw) -> None:
        cohort, event, sampling = pilot.cohort, pilot.cohort.event, pilot.cohort.sampling
        self.pilot, self.law, self._last = pilot, law, 1 + pilot.design.rank
        self._share = share = cohort.weight / cohort.weight.sum()
        self._events = share @ event
        self.constant = -(share * event) @ np.log(cohort.time * pilot.spread)
        self._terms = [
            self._term(law.log_density, event, pilot.residual),
            self._term(law.log_survival, ~event, pilot.residual),
        ]
        if (starts := sampling.risk_starts(cohort)) is not None:
            self._terms += [self._term(law.log_survival, starts > 0, pilot.standardize(starts), -1)]
        self._prevalent = np.full(len(cohort), sampling.favours_long)
        if cohort.incident is not None:
            self._prevalent &= ~cohort.incident
        self._entry_basis = np.empty((len(cohort), 0))
        if len(sampling.parameters):
            basis = sampling.onsets.basis(cohort.require_entry(repr(sampling)))
            self._entry_basis = basis * self._prevalent[:, None]
        elif sampling.favours_long and not sampling.onsets.is_steady:
            self.constant += share @ sampling.onsets.log_entry_rates(cohort)
        self._entry_score = share @ self._entry_basis
        self._recruited = self._prevalent_rows()

    def _term(
        self, function: Callable[[Array], Curve], chosen: Array, residual: Array, sign: float = 1
    ) -> _Term:
        rows = np.flatnonzero(chosen)
        columns = np.empty((self._last + 1, len(rows)))
        columns[0], columns[1:-1], columns[-1] = (
            -1,
            -self.pilot.design.matrix[rows].T,
            residual[rows],
        )
        return _Term(function, rows, columns, sign * self._share[rows], sign)

    def _prevalent_rows(self) -> tuple[Array, Array, Array]:
        """Covariates, pilot locations and shares. A linear ``log N`` needs only their means."""
        pilot, share = self.pilot, self._share * self._prevalent
        if not share.any():
            return pilot.design.matrix[:0], share[:0], share[:0]
        if not pilot.cohort.sampling.onsets.is_steady:
            return pilot.design.matrix, pilot.fitted, share
        mean = share[None] / share.sum()
        return mean @ pilot.design.matrix, mean @ pilot.fitted, share.sum(keepdims=True)

    def point(self, location: float, coef: Array, scale: float, sampling: Sampling) -> Array:
        """The inverse of :meth:`estimates`."""
        pilot = self.pilot
        linear = np.r_[location - pilot.intercept, pilot.spread * pilot.point(coef), pilot.spread]
        return np.r_[linear / scale, sampling.parameters]

    def estimates(self, point: Array) -> Estimates:
        pilot, precision = self.pilot, point[self._last]
        scale = float(pilot.spread / precision)
        coef = pilot.coef(point[1 : self._last] / precision)
        location = float(pilot.intercept + scale * point[0])
        return Estimates(location, coef, scale, self._sampling(point))

    def jacobian(self, point: Array) -> Array:
        """The derivative of ``(location, *coef, scale)``."""
        last, basis = self._last, self.pilot.design.basis
        scale = self.pilot.spread / point[last]
        jacobian = np.zeros((len(basis) + 2, len(point)))
        jacobian[0, 0], jacobian[1:-1, 1:last] = scale, scale * basis
        jacobian[:, last] = -np.r_[jacobian[:-1, :last] @ point[:last], scale] / point[last]
        return jacobian

    def _sampling(self, point: Array) -> Sampling:
        sampling, rate = self.pilot.cohort.sampling, point[self._last + 1 :]
        return sampling.onsets.at(rate) if len(rate) else sampling

    def _chances(
        self, point: Array, matrix: Array, fitted: Array
    ) -> Iterator[tuple[slice, Array, Chances]]:
        """Yield blocks of rows, the slopes of their locations in the first unknowns, and log N."""
        last, onsets = self._last, self._sampling(point)
        scale = self.pilot.spread / point[last]
        for block in (slice(first, first + _BLOCK) for first in range(0, len(fitted), _BLOCK)):
            shift = scale * (point[0] + matrix[block] @ point[1:last])
            slopes = np.c_[np.full(len(shift), scale), scale * matrix[block], -shift / point[last]]
            yield block, slopes, log_chances(self.law, onsets.onsets, fitted[block] + shift, scale)

    def _others(self, point: Array) -> Array:
        """The derivative of the scale and of the rate's parameters."""
        others = np.eye(len(point))[self._last :]
        others[0] *= -self.pilot.spread / point[self._last] ** 2
        return others

    def __call__(self, point: Array) -> tuple[float, Array, Array]:
        last, own, precision = self._last, slice(self._last + 1), point[self._last]
        gradient, information = np.zeros(len(point)), np.zeros((len(point), len(point)))
        if not (precision > 0 and np.isfinite(point).all()):
            return -np.inf, gradient, information
        value = self._events * np.log(precision) + self._entry_score @ point[last + 1 :]
        gradient[last:] = self._events / precision, *self._entry_score
        information[last, last] = self._events / precision**2
        for term in self._terms:
            heights, slopes, curvatures = term.function(point[own] @ term.columns)
            value += term.share @ heights
            gradient[own] += term.columns @ (term.share * slopes)
            information[own, own] -= (term.columns * (term.share * curvatures)) @ term.columns.T
        others, (matrix, fitted, shares) = self._others(point), self._recruited
        for block, slopes, chances in self._chances(point, matrix, fitted):
            share = shares[block]
            pull = share @ chances.slope[:, 1:] @ others
            pull[own] += (share * chances.slope[:, 0]) @ slopes
            value -= share @ chances.value
            gradient -= pull
            cross = np.zeros_like(information)
            cross[own] = (slopes.T * share) @ chances.bend[:, 0, 1:] @ others
            # Locations and the scale are linear in the other unknowns, over the precision.
            cross[own, last] -= pull[own] / precision
            information += cross + cross.T
            information += others.T @ np.tensordot(share, chances.bend[:, 1:, 1:], 1) @ others
            information[own, own] += (slopes.T * (share * chances.bend[:, 0, 0])) @ slopes
        return value, gradient, information

    def _row_chances(self, point: Array) -> Iterator[tuple[Array, Array, Chances]]:
        rows, pilot = np.flatnonzero(self._prevalent), self.pilot
        for block, *rest in self._chances(point, pilot.design.matrix[rows], pilot.fitted[rows]):
            yield rows[block], *rest  # type: ignore[misc]

    def row_slopes(self, point: Array) -> Array:
        """The gradient of one subject's log-likelihood, for each row."""
        last, own, event = self._last, slice(self._last + 1), self.pilot.cohort.event
        result = np.c_[np.zeros((len(event), last)), event / point[last], self._entry_basis]
        for term in self._terms:
            slopes = term.function(point[own] @ term.columns)[1]
            result[term.rows, own] += (term.columns * (term.sign * slopes)).T
        for rows, slopes, chances in self._row_chances(point):
            result[rows] -= chances.slope[:, 1:] @ self._others(point)
            result[rows, own] -= slopes * chances.slope[:, :1]
        return result

    def in_location(self, point: Array) -> Array:
        """The first and second derivatives of one subject's log-likelihood in its own location."""
        scale, result = self.pilot.spread / point[self._last], np.zeros((2, len(self._share)))
        for term in self._terms:
            _, slopes, curvatures = term.function(point[: self._last + 1] @ term.columns)
            result[:, term.rows] += term.sign * np.array([-slopes / scale, curvatures / scale**2])
        for rows, _, chances in self._row_chances(point):
            result[:, rows] -= [chances.slope[:, 0], chances.bend[:, 0, 0]]
        return result
