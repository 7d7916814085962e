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


def ascent_step(gradient: Array, information: Array, least: float = 0.0) -> Array:
    """Newton's step, with any negative or vanishing curvature made positive."""
    curvature, axes = np.linalg.eigh(information)
    floor = max(1e-14 * np.abs(curvature).max(initial=0), 1e-30, least)
    return (axes / np.maximum(np.abs(curvature), floor)) @ (axes.T @ gradient)


def block_step(gradient: Array, information: Array, blocks: list[slice]) -> Array:
    """The same where the blocks touch only the other parameters, in time linear in their number."""
    common = np.delete(np.arange(len(gradient)), np.r_[tuple(blocks)])
    reduced, parts = np.c_[gradient[common], information[common[:, None], common]], []
    for block in blocks:
        crossed, own = information[block, common], gradient[block]
        # No block's step is longer than 1, so that one flat block cannot hold back the rest.
        least = float(np.linalg.norm(own))
        parts.append(ascent_step(np.column_stack([own, crossed]), information[block, block], least))
        reduced -= crossed.T @ parts[-1]
    step = np.empty(len(gradient))
    step[common] = ascent_step(reduced[:, 0], reduced[:, 1:])
    for block, part in zip(blocks, parts, strict=True):
        step[block] = part[:, 0] - part[:, 1:] @ step[common]
    return step


def maximise(
    derivatives: Derivatives,
    start: Array,
    *,
    tol: float,
    max_iter: int,
    inexact: bool = False,
    reach: float = np.inf,
    stale: float = 0.0,
    solve: Callable[[Array, Array], Array] = ascent_step,
) -> Maximum:
    """Take steps until ``sqrt(gradient @ inverse(information) @ gradient) <= tol``.

    ``derivatives`` returns the value, the gradient and the information. Make it a mean over the
    subjects, with parameters of order 1, so that ``tol`` means the same at any size. A trial point
    may overflow or return a value that is not finite; it is then refused.

    If the value is ``inexact``, as an interpolated one is, its error hides the gain of a short
    step. Such a step is then judged by whether it shrinks the gradient.

    No parameter moves by more than ``reach``, or twice the last step, at once. A step shorter than
    ``stale`` is the last, and is not evaluated: the information is from before it.
    """
    point = np.array(start, dtype=float)
    value, gradient, information = derivatives(point)
    if inexact and not np.isfinite(value):
        return Maximum(point, value, information, 0, False)
    limit = reach
    for n_iter in range(1, max_iter + 1):
        step = solve(gradient, information)
        decrement = max(float(gradient @ step), 0) ** 0.5
        unbounded = decrement <= max(tol, 1e-4) and has_flattened(information)
        if unbounded or decrement <= max(tol, 1e-13):
            return Maximum(point, value, information, n_iter, not unbounded, unbounded)
        # A step that is long for its gain may be one of many along a flat direction.
        if decrement < stale and np.abs(step).max() < 100 * decrement:
            return Maximum(point + step, value + decrement**2 / 2, information, n_iter, True)
        farthest = 10 * (1 + np.linalg.norm(point))
        step *= min(1, farthest / np.linalg.norm(step), limit / np.abs(step).max())
        for length in 0.5 ** np.arange(40):
            with np.errstate(all="ignore"):
                trial = derivatives(point + length * step)
            finite = all(np.isfinite(part).all() for part in trial)
            if finite and trial[0] >= value - 1e-13 * (1 + abs(value)):
                break
            is_short = inexact and finite and decrement < 1e-2 and trial[0] > value - 1e-5
            if is_short and trial[1] @ solve(trial[1], information) < decrement**2 / 2:
                break
            if inexact and decrement < 1e-7:
                return Maximum(point, value, information, n_iter, True)
        else:
            break
        point, (value, gradient, information) = point + length * step, trial
        limit = max(reach, 2 * length * np.abs(step).max())
    return Maximum(point, value, information, n_iter, False, has_flattened(information))


def has_flattened(information: Array) -> bool:
    """Tell whether some direction holds next to no information about parameters of order 1."""
    try:
        np.linalg.cholesky(information - 1e-9 * np.eye(len(information)))
    except np.linalg.LinAlgError:
        return True
    return False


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
