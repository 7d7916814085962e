"""The semiparametric empirical likelihood of a treatment effect (Li, Wu and Zhou).

The effect is the treated population's average of ``score(T, theta)``, where ``theta`` belongs to
the control arm. With ``z = weight * (score - value)`` at each treated event, a value's deviance is

    2 / rho * min over theta of [max over m of sum(log(1 + m * z)) + l(estimate) - l(theta)],

where ``l`` is the control arm's log-likelihood. The likelihood treats the weights as known, and
``rho``, the true variance of the estimate over the one that this implies, corrects for that.
"""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from scipy.optimize import brentq
from sklearn.exceptions import ConvergenceWarning

from sklbias._typing import Array
from sklbias._warnings import warn
from sklbias.inference._empirical._bands import Pointwise, Studentized
from sklbias.inference._empirical._ratio_limits import Profile
from sklbias.inference._treatment._control_arm import ControlArm, Law, differentiate
from sklbias.inference._treatment._treated_arm import TreatedArm
from sklbias.numerics._bracket import solve_increasing
from sklbias.numerics._newton import maximise

_MAX_ITER = 60
# Past this deviance the p-value is below 1e-20, and its exact value changes no conclusion.
_DECISIVE = 100


class NormalEffect(Profile):
    """The normal approximation, cut off at the bounds.

    ``score`` gives a value at each of the treated arm's times. ``first_step`` is how far one more
    event at the first of them would move the estimate.
    """

    #: How many such events to allow for, where short times are rarely recruited.
    n_missed = 1.0

    def __init__(
        self,
        treated: TreatedArm,
        control: ControlArm,
        score: Callable[[Law], Array],
        bounds: tuple[float, float],
    ) -> None:
        self._treated, self._control, self._score, self.bounds = treated, control, score, bounds
        scores, gradients, _ = differentiate(self._scores, control.point)
        self.estimate = float(np.clip(treated.masses @ scores, *bounds))
        centred, mean_gradient = scores - self.estimate, gradients @ treated.masses
        self.first_step = float(treated.masses[0] * centred[0] / max(treated.counts[0], 1))
        self._response = control.covariance @ mean_gradient
        of_control = float(mean_gradient @ self._response)
        self.std_error = float(np.sqrt(treated.variance(centred) + of_control))
        self._of_treated = float((treated.masses * centred) ** 2 @ (1 / treated.counts))
        self._implied = self._of_treated + of_control

    def reference(self) -> Pointwise:
        """The law to which the deviance is referred."""
        return Pointwise()

    def _scores(self, point: Array) -> Array:
        return self._score(self._control.law(point))

    def _deviance(self, value: float) -> tuple[float, float]:
        z = (value - self.estimate) / self.std_error
        return z * z, 2 * z / self.std_error

    def widened(self, is_prevalent: bool, null_value: float, level: float) -> tuple[float, ...]:
        """The limits and the p-value, allowing for short times that a prevalent arm missed.

        Those are rarely recruited, so an arm without them has too high a mean and too small a
        variance at once. As Fay and Feuer (1997) do for weighted counts, the limit on that side is
        moved out by what one more of the heaviest events would do: here the earliest.
        """
        law, shifts = self.reference(), np.sort([0, is_prevalent * self.n_missed * self.first_step])
        limits = np.clip(self.limits(law.threshold(level)) + shifts, *self.bounds)
        deviance = self.deviance(null_value - float(np.clip(null_value - self.estimate, *shifts)))
        return *limits.tolist(), float(law.pvalues(np.asarray(deviance)))


class EmpiricalEffect(NormalEffect):
    """The scaled empirical likelihood."""

    n_missed = 0.5  # the likelihood already leans that way

    def reference(self) -> Pointwise:
        """Student's law, with Satterthwaite's degrees of freedom for the estimate's variance.

        A few events with large weights make that variance uncertain, and chi-squared too lenient.
        """
        z = self._terms(self.estimate, self._control.point) * self.std_error / self._implied**0.5
        return Studentized(2 / max(float(self._treated.counts @ z**4), 1e-12))

    def _deviance(self, value: float) -> tuple[float, float]:
        n = self._control.n_subjects
        with np.errstate(all="ignore"):
            point = next((x for x in self._starts(value) if self._is_feasible(x, value)), None)
            if point is None:
                return np.inf, 0.0
            for strength in self._strengths():
                derivatives = partial(self._derivatives, value, strength)
                found = maximise(
                    derivatives, point, tol=max(1e-4 / n**0.5, 1e-9), max_iter=_MAX_ITER
                )
                point = found.point
            z = self._terms(value, point)
            multiplier = _multiplier(z, self._treated.counts)
        scale = 2 * self._implied / self.std_error**2
        deviance = scale * n * (self._control.maximum - found.value)
        if found.n_iter == _MAX_ITER and not found.converged and deviance < _DECISIVE:
            warn(
                "The empirical likelihood did not converge, so the interval may be too short. The "
                'control arm may be too small for its family. Compare with method="normal".',
                ConvergenceWarning,
            )
        total = (self._treated.masses / (1 + multiplier * z)).sum()
        return deviance, float(-scale * multiplier * total / self.std_error)

    def _strengths(self) -> Array:
        """Powers of the treated arm's likelihood, rising to 1.

        A far more precise treated arm confines the control's unknowns to a narrow, curved valley,
        which Newton's method finds quickly only if it narrows by stages.
        """
        imbalance = self._implied / max(self._of_treated, 1e-12 * self._implied)
        return 30.0 ** np.arange(-int(np.log(imbalance) / np.log(30)), 1)

    def _terms(self, value: float, point: Array) -> Array:
        weights = self._treated.masses / self._treated.counts
        return weights * (self._scores(point) - value) / self.std_error

    def _is_feasible(self, point: Array, value: float) -> bool:
        return all(np.isfinite(part).all() for part in self._derivatives(value, 1.0, point))

    def _starts(self, value: float) -> Iterator[Array]:
        """Points along the line on which the normal approximation moves the control arm."""
        move = self._response * (value - self.estimate) / self._implied

        def shortfall(length: float) -> float:
            reached = self._treated.masses @ self._scores(self._control.point + length * move)
            return float((value - reached) / (value - self.estimate))

        yield self._control.point + move
        lengths = 2.0 ** np.arange(-20, 21)
        enough = next((length for length in lengths if -np.inf < shortfall(length) < 0), None)
        if enough is not None and shortfall(0.0) > 0:
            yield self._control.point + brentq(shortfall, 0, enough, disp=False) * move
        yield from (self._control.point + length * move for length in lengths)

    def _derivatives(
        self, value: float, strength: float, point: Array
    ) -> tuple[float, Array, Array]:
        """Both arms' log-likelihood over the size of the control arm, to second order."""
        z, gradients, hessians = differentiate(partial(self._terms, value), point)
        if not -np.inf < z.min() < 0 < z.max() < np.inf:
            return -np.inf, point, point
        counts, n = strength * self._treated.counts, self._control.n_subjects
        multiplier = _multiplier(z, counts)
        tilt = 1 / (1 + multiplier * z)
        once, twice = counts * tilt, counts * tilt**2
        cross = gradients @ twice
        hessian = multiplier * (hessians @ once) - multiplier**2 * (gradients * twice) @ gradients.T
        hessian += np.outer(cross, cross) / (twice @ z**2)
        log_likelihood, gradient, information = self._control.derivatives(point)
        return (
            log_likelihood - float(counts @ np.log1p(multiplier * z)) / n,
            gradient - multiplier * (gradients @ once) / n,
            information + hessian / n,
        )


def _multiplier(z: Array, counts: Array) -> float:
    """The maximiser of ``counts @ log(1 + m * z)``, for ``z`` of both signs (Owen 2001)."""

    def descent(multiplier: float) -> tuple[float, float]:
        tilted = z / (1 + multiplier * z)
        size = np.sqrt(counts @ tilted**2)
        # Dividing both by one number leaves Newton's step alone, and makes the tolerance unitless.
        return float(-(counts @ tilted) / size), float(size)

    return solve_increasing(descent, -1 / z.max(), -1 / z.min(), 0.0, tol=1e-6)
