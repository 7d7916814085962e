"""Maximising the full likelihood over the slopes and the baseline together, by Newton's method."""

from dataclasses import dataclass

import numpy as np

from sklbias._typing import Array
from sklbias.solvers._density_ratio.information import Information
from sklbias.solvers._density_ratio.likelihood import Likelihood, Point
from sklbias.solvers._density_ratio.problem import Problem
from sklbias.solvers._npmle.vardi import solve_vardi

# The interpolation moves the objective by less than this.
_NOISE = 1e-11
# A fall in the log mass that no tilt makes up for.
_VANISHED = 2000.0


@dataclass(frozen=True)
class DensityRatioFit:
    """Slopes, and the unnormalised log masses of a row at the centre of the covariates."""

    slopes: Array
    log_masses: Array
    log_likelihood: float
    n_iter: int
    converged: bool
    unbounded: bool


@dataclass(frozen=True)
class _Move:
    """A Newton step, taken along a curve on which the masses stay in range.

    A change of slopes multiplies the masses by a smooth factor, whose log is ``drift``; that part
    and the masses that must stay positive move on the log scale. The rest move in a straight line.
    """

    slopes: Array
    log_scale: Array
    masses: Array
    slope_step: Array
    drift: Array
    mass_step: Array

    def at(self, likelihood: Likelihood, length: float) -> Point:
        slopes = self.slopes + length * self.slope_step
        tilt = likelihood.tilt(slopes, self.log_scale + length * self.drift)
        return Point(tilt, np.maximum(self.masses + length * self.mass_step, 0))


def fit_full(
    problem: Problem,
    *,
    tol: float,
    max_iter: int,
    slopes: Array | None = None,
    free: Array | None = None,
) -> DensityRatioFit:
    """Climb from ``slopes`` and the pooled baseline, moving slopes along the columns of ``free``.

    It stops when the gradient, measured by the preconditioner, is at most ``tol``.
    """
    likelihood = Likelihood(problem)
    slopes = np.zeros(problem.n_slopes) if slopes is None else slopes
    log_masses = _pooled_fit(likelihood)
    converged, unbounded, short_steps = False, False, 1
    with np.errstate(all="ignore"):  # a trial step may overflow, and is then refused
        point = point_at(likelihood, slopes, log_masses)
        for n_iter in range(1, max_iter + 1):
            point = _balance(point)
            best = DensityRatioFit(
                point.tilt.slopes, point.log_masses, point.log_likelihood, n_iter, False, False
            )
            if not np.isfinite(point.gradient).all() or not point.cost.min() > 0:
                unbounded = True
                break
            # Towards a supremum at infinity the gradient fades too, but the steps stay long. A
            # search that drags on is ill conditioned: it needs more proof, and more exact steps.
            dragging = n_iter > 12
            settled, loosest = short_steps > dragging, 1e-3 if dragging else 0.1
            move, flat = _newton_move(point, Information(point, free), tol, settled, loosest)
            converged, unbounded = move is None, flat
            if converged and free is None and problem.n_slopes and not problem.alpha:
                unbounded = point.is_on_plateau()
            if move is None or unbounded:
                break
            is_short = np.linalg.norm(move.slope_step) <= max(1e-2, 100 * tol)
            short_steps = short_steps + 1 if is_short else 0
            floor = point.value - _NOISE * (1 + abs(point.value))
            point = _line_search(likelihood, move, floor)
    total = best.log_likelihood * problem.cohort.weight.sum()
    return DensityRatioFit(
        best.slopes, best.log_masses, total, n_iter, converged and not unbounded, unbounded
    )


def point_at(likelihood: Likelihood, slopes: Array, log_masses: Array) -> Point:
    """Evaluate at log masses, of which some may be minus infinity."""
    positive = np.isfinite(log_masses)
    kept = np.flatnonzero(positive)
    log_scale = np.interp(np.arange(len(positive)), kept, log_masses[kept])
    return Point(likelihood.tilt(slopes, log_scale), positive.astype(float))


def _pooled_fit(likelihood: Likelihood) -> Array:
    """The log masses when the covariates have no effect."""
    hazards = likelihood.hazards
    if hazards is None:
        events, censored = likelihood.events, likelihood.censored
        masses = solve_vardi(events, censored, likelihood.length, tol=1e-3, max_iter=30).masses
        return np.log(masses, out=np.full_like(masses, -np.inf), where=masses > 0)
    # Where a risk set empties the later masses tend to 0, yet their ratios still inform the slopes.
    emptied = hazards[:-1] == 1
    passing = np.where(emptied, -_VANISHED, np.log1p(-np.where(emptied, 0, hazards[:-1])))
    return np.log(hazards) + np.r_[0, np.cumsum(passing)]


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
    point: Point, information: Information, tol: float, settled: bool, loosest: float
) -> tuple[_Move | None, bool]:
    """Return the next move, or None at the maximum, and whether the likelihood is flat along it."""
    gradient, masses, n_masses = point.gradient, point.masses, len(point.masses)
    step = np.zeros_like(gradient)
    step[:n_masses] = information.vanishing
    size = float(abs(gradient @ information.precondition(gradient)) + abs(gradient @ step)) ** 0.5
    if settled and size <= max(tol, 1e-12):
        return None, False
    residual = gradient - information.times(step) if step.any() else gradient
    step += information.solve(residual, min(loosest, max(size, 0.3 * tol / max(size, 1e-30))))[0]
    mass_step, slope_step = step[:n_masses], step[n_masses:]
    length = slope_step @ slope_step
    flat = bool(length > 1e-6 and abs(gradient @ step) < 1e-9 * length)

    drift = -point.normalisers.change(mass_step, slope_step)[0] / point.cost
    on_log_scale = point.likelihood.events > 0
    on_log_scale[-1] = True
    drift = np.where(on_log_scale, mass_step / masses, drift)
    straight = np.where(information.vanishing < 0, mass_step, mass_step - drift * masses)
    # In units where a mass is its expected count, the scale stays smooth and the masses near 1.
    unit = point.cost * n_masses
    straight = np.where(on_log_scale, 0, straight * unit)
    log_scale = point.tilt.log_scale - np.log(unit)
    move = _Move(point.tilt.slopes, log_scale, masses * unit, slope_step, drift, straight)
    return move, flat


def _line_search(likelihood: Likelihood, move: _Move, floor: float) -> Point:
    # The work grows with the range of the tilt, so one step may at most triple it.
    reach = _tilt_range(likelihood.problem, move.slope_step)
    length = min(1, max(100, 2 * _tilt_range(likelihood.problem, move.slopes)) / max(reach, 1))
    for _ in range(25):
        point = move.at(likelihood, length)
        if floor <= point.value < np.inf:
            return point
        length *= 0.4
    point = move.at(likelihood, 0)
    return Point(point.tilt, point.masses * point.gain / point.cost)


def _tilt_range(problem: Problem, slopes: Array) -> float:
    effects = problem.design.matrix @ problem.as_matrix(slopes)
    return float(np.ptp(effects, axis=0) @ np.ptp(problem.link, axis=0)) / 4
