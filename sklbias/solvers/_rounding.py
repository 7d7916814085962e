"""How coarsely the times of a cohort were recorded."""

import numpy as np

from sklbias._typing import Array
from sklbias.target._ties import TIE_TOLERANCE


def resolution(values: Array, magnitude: float) -> float:
    """The median gap between neighbouring distinct values, or 0 if there is only one.

    That is the step of rounded values, and next to nothing for exact ones. ``magnitude`` is the
    size of the numbers from which the values were computed, which sets their rounding error.
    """
    gaps = np.diff(np.sort(values))
    gaps = gaps[gaps > TIE_TOLERANCE * magnitude]
    if len(gaps) == 0:
        return 0.0
    middle = (len(gaps) - 1) // 2
    return float(np.partition(gaps, middle)[middle])


def unrounded(times: Array, unique_times: Array) -> Array:
    """The exact time that a subject must outlive for its recorded time to exceed each of ``times``.

    That is half a step past the last point of the grid, if the recorded times lie on one.
    """
    step, first = lattice_step(unique_times), unique_times[0]
    return first + step * (np.floor((times - first) / step + 1e-3) + 0.5) if step else times


def lattice_step(unique_times: Array) -> float:
    """The step of the even grid on which all of the times lie, or 0 if there is none."""
    if len(unique_times) < 3:
        return 0.0
    step = np.diff(unique_times).min()
    steps = (unique_times - unique_times[0]) / step
    return float(step) if np.abs(steps - np.round(steps)).max() < 1e-4 else 0.0
