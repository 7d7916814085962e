"""How far the entry times of the events are from their distribution under length bias.

Given its time ``Y``, an event's ``U = (W(Y) - W(Y - A)) / W(Y)`` is uniform. The Cramer-von Mises
distance of the ``U`` from uniform is ``sum_k c_k**2 / n`` with

    c_k = sqrt(2) sum_i cos(k pi U_i) / (k pi)

(Durbin and Knott 1972). A rounded entry stands for an interval of ``U``, over which its cosines
are averaged. The terms shrink as ``1 / k**2``, so the first few stand for the sum.
"""

import numpy as np

from sklbias._typing import Array
from sklbias.cohort._cohort import Cohort
from sklbias.solvers._censoring.curve import censoring_by_group

_FREQUENCIES = np.arange(1, 7)


def uniformity_components(cohort: Cohort, entry: Array, step: float) -> Array:
    """The ``c_k``, for entries that were rounded to the nearest ``step``. Weights are positive."""
    total = np.zeros(len(_FREQUENCIES))
    for rows, censoring in censoring_by_group(cohort, "The uniformity test"):
        rows = rows[cohort.event[rows]]
        time = cohort.time[rows]
        follow_up = time - entry[rows] + np.array([[step / 2], [-step / 2]])
        low, high = 1 - censoring.integral(np.clip(follow_up, 0, time)) / censoring.integral(time)
        k = _FREQUENCIES[:, None]
        averages = np.cos(k * np.pi * (low + high) / 2) * np.sinc(k * (high - low) / 2)
        total += averages @ cohort.weight[rows]
    return np.sqrt(2) * total / (np.pi * _FREQUENCIES)
