"""Newton's method with a line search, for a few well-scaled parameters."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from sklbias._typing import Array

Derivatives = Callable[[Array], tuple[float, Array, Array]]


@dataclass(frozen=True)
class Maximum:
    """Where the search ended, with the value and the information (minus the Hessian) there.

    ``unbounded`` means that the objective had flattened out in some direction, as it
    does when its supremum is at infinity. ``converged`` is then False.
    """

    point: Array
    value: float
    information: Array
    n_iter: int
    converged: bool
    unbounded: bool = False


def maximise(
    derivatives: Derivatives, start: Array, *, tol: float, max_iter: int, inexact: bool = False
) -> Maximum:
    """Take steps until ``sqrt(gradient @ inverse(information) @ gradient) <= tol``.

    ``derivatives`` returns the value, the gradient and the information. Make it a mean over the
    subjects, with parameters of order 1, so that ``tol`` means the same at any size. A trial point
    may overflow or return a value that is not finite; it is then refused.

    If the value is ``inexact``, as an interpolated one is, its error hides the gain of a short
    step. Such a step is then judged by whether it shrinks the gradient.
    """
    point = np.array(start, dtype=float)
    value, gradient, information = derivatives(point)
    if inexact and not np.isfinite(value):
        return Maximum(point, value, information, 0, False)
    for n_iter in range(1, max_iter + 1):
        step = ascent_step(gradient, information)
        decrement = max(float(gradient @ step), 0) ** 0.5
        unbounded = decrement <= max(tol, 1e-4) and has_flattened(information)
        if unbounded or decrement <= max(tol, 1e-13):
            return Maximum(point, value, information, n_iter, not unbounded, unbounded)
        step *= min(1, 10 * (1 + np.linalg.norm(point)) / np.linalg.norm(step))
        for length in 0.5 ** np.arange(40):
            with np.errstate(all="ignore"):
                trial = derivatives(point + length * step)
            finite = all(np.isfinite(part).all() for part in trial)
            if finite and trial[0] >= value - 1e-13 * (1 + abs(value)):
                break
            is_short = inexact and finite and decrement < 1e-2 and trial[0] > value - 1e-5
            if is_short and trial[1] @ ascent_step(trial[1], information) < decrement**2 / 2:
                break
            if inexact and decrement < 1e-7:
                return Maximum(point, value, information, n_iter, True)
        else:
            break
        point, (value, gradient, information) = point + length * step, trial
    return Maximum(point, value, information, n_iter, False, has_flattened(information))


def ascent_step(gradient: Array, information: Array) -> Array:
    """Newton's step, with any negative or vanishing curvature made positive."""
    curvature, axes = np.linalg.eigh(information)
    floor = max(1e-14 * np.abs(curvature).max(initial=0), 1e-30)
    return axes @ (axes.T @ gradient / np.maximum(np.abs(curvature), floor))


def has_flattened(information: Array) -> bool:
    """Tell whether some direction holds next to no information about parameters of order 1."""
    return bool(np.linalg.eigvalsh(information).min(initial=np.inf) < 1e-9)


def find_zeros(
    function: Callable[[Array], tuple[Array, Array]], points: Array, low: Any, high: Any, tol: float
) -> Array:
    """Solve many rising equations at once, from a guess and a bracket for each.

    ``function`` gives their values and derivatives. A step that leaves its bracket halves it.
    """
    for iteration in range(100):
        with np.errstate(all="ignore"):
            excess, derivative = function(points)
            newton = points - excess / derivative
        below = excess < 0
        low, high = np.where(below, points, low), np.where(below, high, points)
        settled = np.abs(newton - points) < tol
        inside = (newton > low) & (newton < high) & (iteration < 12 or iteration % 2 > 0)
        points = np.where(settled | inside, newton, (low + high) / 2)
        if np.all(settled | (high - low < tol)):
            break
    return points
