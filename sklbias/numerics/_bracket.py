"""The root of an increasing function of one number, by Newton's method inside a bracket."""

from collections.abc import Callable

import numpy as np

_MAX_ITER = 200


def solve_increasing(
    function: Callable[[float], tuple[float, float]],
    low: float,
    high: float,
    start: float,
    *,
    tol: float,
) -> float:
    """Find where ``function``, which returns its value and slope, is within ``tol`` of zero.

    One last Newton step is then taken, unchecked. The ends are never evaluated, and ``high`` may be
    infinite if ``start`` is positive. If the function keeps one sign, the answer tends to an end.
    """
    point, last_move = start, np.inf
    for _ in range(_MAX_ITER):
        value, slope = function(point)
        low, high = (point, high) if value < 0 else (low, point)
        following = point - value / slope if 0 < slope < np.inf else np.nan
        if abs(value) <= tol:
            return following if low <= following <= high else point
        is_slow = abs(following - point) > 0.9 * last_move and high < np.inf
        if is_slow or not low < following < high:
            following = (low + high) / 2 if high < np.inf else 4 * point
        if high - low <= 1e-12 * abs(point) or not low < following < high:
            break
        point, last_move = following, abs(following - point)
    return point
