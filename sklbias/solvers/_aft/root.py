"""The root of a continuous estimating equation that is not the gradient of anything.

Damped steps ``-inverse(jacobian + damping) @ value`` follow the flow ``d point = -value``
(pseudo-transient continuation: Kelley and Keyes 1998). Unlike a search on the norm of the
equation, the flow does not come to rest at a dip that is not a root. Near the root the damping
vanishes, and Broyden's updates stand in for most evaluations of the Jacobian.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.linalg import norm

from sklbias._typing import Array

# Returns the value at a point, and a function that works out the Jacobian there.
Equation = Callable[[Array], tuple[Array, Callable[[], Array]]]

_FLAT = 1e-6


@dataclass(frozen=True)
class Root:
    """Where the search ended; ``flat`` means that the equation does not pin the point down."""

    point: Array
    n_iter: int
    converged: bool
    flat: bool = False


def find_root(
    equation: Equation,
    start: Array,
    matrix: Array,
    *,
    tol: float,
    max_iter: int,
    rough: bool = False,
) -> Root:
    """Step until the norm of the value is at most ``tol``.

    The equation must rise through its root with a Jacobian of order 1; ``rough`` starts from the
    identity, where the true one is dear. At first no step moves an entry of ``matrix @ point`` by
    more than 2, lest a rare level leap to where its equation is flat.
    """
    point, damping, stride, struggled = start, 0.0, 2.0, False
    value, jacobian_at = equation(point)
    jacobian, is_fresh = np.eye(len(point)) if rough else jacobian_at(), not rough
    for n_iter in range(1, max_iter + 1):
        size = norm(value)
        if size <= max(tol, 1e-12):
            jacobian = jacobian_at() if struggled and not is_fresh else jacobian
            flat = bool(np.linalg.svd(jacobian, compute_uv=False).min() < _FLAT)
            return Root(point, n_iter, not flat, flat)
        falling = max(-np.linalg.eigvalsh(jacobian + jacobian.T).min(), 0)
        step = -np.linalg.solve(jacobian + (damping + falling + _FLAT) * np.eye(len(point)), value)
        moved = np.abs(matrix @ step).max()
        step *= stride / max(moved, stride)

        trial, trial_jacobian_at = equation(point + step)
        surprise = trial - value - jacobian @ step
        if norm(trial) < 0.9 * size or norm(surprise) < 0.5 * size:
            point, value, jacobian_at = point + step, trial, trial_jacobian_at
            damping, stride = damping / 4, stride * (1.5 if moved > stride else 1)
            is_fresh = bool(norm(trial) > 0.3 * size)
            updated = jacobian + np.outer(surprise, step / (step @ step))
            jacobian = jacobian_at() if is_fresh else updated
        elif is_fresh:
            damping = max(4 * damping, float(size / norm(step)))
        else:
            jacobian, is_fresh = jacobian_at(), True
        struggled |= is_fresh
    return Root(point, max_iter, False)
