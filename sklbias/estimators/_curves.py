"""Curves as scikit-survival step functions that answer for every time."""

import numpy as np
from sksurv.functions import StepFunction

from sklbias._typing import Array


def step_functions(knots: Array, values: Array, initial: float) -> Array:
    """Make one function a row, equal to ``initial`` before the first knot and flat past the last.

    ``StepFunction`` gives its first value before its first knot and cannot look past its last,
    so each gets one more knot at either end.
    """
    functions = np.empty(len(values), dtype=object)
    for row, (x, y) in enumerate(zip(knots, values, strict=True)):
        first = 0.0 if x[0] > 0 else np.nextafter(x[0], -np.inf)
        functions[row] = StepFunction(
            np.concatenate([[first], x, [np.inf]]),
            np.concatenate([[initial], y, y[-1:]]),
            domain=(0 if x[0] >= 0 else -np.inf, np.inf),
        )
    return functions
