"""Maximising the full likelihood over ``beta``, the baselines and ``h``, by Newton's method."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from sklbias._typing import Array
from sklbias.sampling._base import Sampling
from sklbias.solvers._density_ratio.information import FullInformation
from sklbias.solvers._density_ratio.likelihood import FullLikelihood, Lengths
from sklbias.solvers._density_ratio.point import Point
from sklbias.solvers._density_ratio.problem import Problem
from sklbias.solvers._density_ratio.start import first_masses

#: ``beta``, ``h``, and the log masses, or None for those of the NPMLE.
Start = tuple[Array, Sampling, Array | None]

# The interpolation moves the objective by less than this.
_NOISE = 1e-11
# The longest step in the parameters of h, which are of order 1.
_RATE_STEP = 1.0
_LARGE_COHORT = 20_000


@dataclass(frozen=True)
class DiscreteSolution:
    """Slopes, and the unnormalised log masses of a row at the centre of the covariates."""

    beta: Array
    log_masses: Array
    sampling: Sampling
    log_likelihood: float
    n_iter: int
    converged: bool
    unbounded: bool


@dataclass(frozen=True)
class _Move:
    """A Newton step, taken along a curve on which the masses stay in range.

    A change of ``beta`` multiplies the masses by a smooth factor, whose log is ``drift``; that part
    and the masses that must stay positive move on the log scale. The rest move in a straight line.
    """

    beta: Array
    log_scale: Array
    masses: Array
    lengths: Lengths
    beta_step: Array
    rate_step: Array
    drift: Array
    mass_step: Array

    def at(self, likelihood: FullLikelihood, length: float) -> Point:
        beta = self.beta + length * self.beta_step
        lengths = self.lengths.moved(length * self.rate_step)
        tilt = likelihood.tilt(beta, self.log_scale + length * self.drift, lengths)
        return Point(tilt, np.maximum(self.masses + length * self.mass_step, 0))


def fit_full(
    problem: Problem,
    tol: float,
    max_iter: int,
    beta: Array | None = None,
    free: Array | None = None,
) -> DiscreteSolution:
    """Maximise from ``beta`` and the pooled baseline, moving along the columns of ``free``.

    It stops when the gradient, measured by the preconditioner, is at most ``tol``.
    """
    sampling = problem.cohort.sampling
    if beta is None:
        beta, sampling = _fit_to_a_few(problem) or (np.zeros(problem.n_beta), sampling)
    return maximise_full(
        FullLikelihood(problem, rough=True), (beta, sampling, None), tol, max_iter, free
    )[0]


def _fit_to_a_few(problem: Problem) -> tuple[Array, Sampling] | None:
    """A start that saves half of the steps on a large cohort; None if there is none."""
    if len(problem.cohort) >= max(_LARGE_COHORT, 1000 * (problem.n_beta + len(problem.strata))):
        with suppress(ValueError):
            few = problem.take(np.arange(0, len(problem.cohort), 17))
            if (fit := fit_full(few, tol=1e-2, max_iter=20)).converged:
                return problem.from_coef @ few.to_coef @ fit.beta, fit.sampling
    return None


@np.errstate(all="ignore")  # a trial step may overflow, and is then refused
def maximise_full(
    likelihood: FullLikelihood, start: Start, tol: float, max_iter: int, free: Array | None = None
) -> tuple[DiscreteSolution, Point]:
    """As :func:`fit_full`, from any ``h`` and baseline. Also return the last point."""
    problem, (beta, sampling, log_masses) = likelihood.problem, start
    lengths = Lengths(sampling, problem.times)
    if log_masses is None:
        log_masses = first_masses(likelihood, lengths, beta)
    point = Point.at(likelihood, beta, log_masses, lengths)
    del log_masses
    converged, unbounded, short_steps = False, False, 1
    for n_iter in range(1, max_iter + 1):
        point = _balance(point)
        if not np.isfinite(point.gradient).all() or not point.cost.min() > 0:
            unbounded = True
            break
        del point.gain  # the gradient has taken it in
        # Towards a supremum at infinity the gradient fades too, but the steps stay long. A search
        # that drags on is ill conditioned: it needs more proof, and more exact steps.
        dragging = n_iter > 12
        settled, loosest = short_steps > dragging, 1e-3 if dragging else 0.1
        move, flat = _newton_move(point, free, tol, settled, loosest)
        converged, unbounded = move is None, flat
        if converged and free is None and problem.n_beta and not problem.alpha:
            unbounded = point.is_on_plateau()
        if move is None or unbounded or n_iter == max_iter:
            break
        is_short = np.linalg.norm(np.r_[move.beta_step, move.rate_step]) <= max(1e-2, 100 * tol)
        short_steps = short_steps + 1 if is_short else 0
        floor = point.value - _NOISE * (1 + abs(point.value))
        del point  # its sums are the bulk of the memory
        point, move = _line_search(likelihood, move, floor), None
    total = point.log_likelihood * problem.cohort.weight.sum()
    estimate = point.tilt.beta, point.log_masses, point.lengths.sampling
    return DiscreteSolution(*estimate, total, n_iter, converged and not unbounded, unbounded), point


def _balance(point: Point) -> Point:
    """Take EM steps in the masses while they are too far off for Newton's method."""
    for _ in range(20):
        ratio = point.gain / point.cost
        if not np.abs(np.log(ratio[point.likelihood.events > 0])).max(initial=0) > 0.1:
            break
        balanced = Point(point.tilt, point.masses * ratio)
        if not np.isfinite(balanced.value):
            break
        point = balanced
    return point


def _newton_move(
    point: Point, free: Array | None, tol: float, settled: bool, loosest: float
) -> tuple[_Move | None, bool]:
    """Return the next move, or None at the maximum, and whether the likelihood is flat along it."""
    gradient, masses, n_masses = point.gradient, point.masses, len(point.masses)
    information, step = FullInformation(point, free), np.zeros_like(gradient)
    step[:n_masses] = information.vanishing
    size = float(abs(gradient @ information.precondition(gradient)) + abs(gradient @ step)) ** 0.5
    if settled and size <= max(tol, 1e-12):
        return None, False
    vanishes = step[:n_masses] < 0
    residual = gradient - information.times(step) if vanishes.any() else gradient.copy()
    accuracy = min(loosest, max(size**0.5 / 2, 0.5 * tol / max(size, 1e-30)))
    del step  # on a large cohort, the solve sets the peak of memory
    step = information.solve(residual, accuracy, overwrite=True)[0]
    del information, residual
    step[:n_masses] -= masses * vanishes
    mass_step, beta_step, rate_step = point.parts(step)
    length = step[n_masses:] @ step[n_masses:]
    flat = bool(length > 1e-6 and abs(gradient @ step) < 1e-9 * length)

    drift = -point.cost_change(step)[0] / point.cost
    on_log_scale = point.likelihood.events > 0
    on_log_scale[[stratum.points.stop - 1 for stratum in point.likelihood.problem.strata]] = True
    drift = np.where(on_log_scale, mass_step / masses, drift)
    straight = np.where(vanishes, mass_step, mass_step - drift * masses)
    # In units where a mass is its expected count, the scale stays smooth and the masses near 1.
    unit = point.cost * n_masses
    straight = np.where(on_log_scale, 0, straight * unit)
    log_scale = point.tilt.log_scale - np.log(unit)
    origin = point.tilt.beta, log_scale, masses * unit, point.lengths
    return _Move(*origin, beta_step, rate_step, drift, straight), flat


def _line_search(likelihood: FullLikelihood, move: _Move, floor: float) -> Point:
    # The work grows with the range of the tilt, so one step may at most triple it.
    reach = _tilt_range(likelihood.problem, move.beta_step)
    length = min(1, max(100, 2 * _tilt_range(likelihood.problem, move.beta)) / max(reach, 1))
    length = min(length, _RATE_STEP / np.abs(move.rate_step).max(initial=_RATE_STEP))
    for _ in range(25):
        point = move.at(likelihood, length)
        if floor <= point.value < np.inf:
            return point
        length *= 0.4
    point = move.at(likelihood, 0)
    return Point(point.tilt, point.masses * point.gain / point.cost)


def _tilt_range(problem: Problem, beta: Array) -> float:
    effects = problem.design.matrix @ problem.as_matrix(beta)
    return float(np.ptp(effects, axis=0) @ np.ptp(problem.link, axis=0)) / 4
