"""How coarsely the times of a cohort were recorded."""

import numpy as np

from sklbias._typing import Array
from sklbias.numerics._ties import TIE_TOLERANCE

_WINDOW = 5000


def resolution(values: Array, magnitude: float) -> float:
    """The median gap between neighbouring distinct values, or 0 if there is only one.

    That is the step of rounded values, and next to nothing for exact ones. ``magnitude`` is the
    size of the numbers from which the values were computed, which sets their rounding error.
    """
    if len(values) > 10 * _WINDOW:
        # A narrow window that holds many distinct values settles the matter without a full sort.
        start = values.mean()
        window = values[(values >= start) & (values <= start * (1 + _WINDOW / len(values)))]
        if len(np.unique(window.astype(np.float32))) > _WINDOW / 50:
            values = window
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
