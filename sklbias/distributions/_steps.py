"""Residual life on a step curve, however small its survival has become."""

import numpy as np

from sklbias._typing import Array
from sklbias.numerics._sums import tail_sums

# Nobody to speak of outlives a jump of this size in the cumulative hazard.
_FATAL = 50.0
_LARGEST_LOG = 600.0


def lives_from_steps(widths: Array, jumps: Array) -> Array:
    """``E(T - t | T >= t)`` at each step ``t``, with what outlives the last placed on it.

    ``jumps`` are those of the cumulative hazard, and ``widths`` the gaps between the steps.
    """
    climbed = np.r_[0.0, np.cumsum(np.minimum(jumps[:-1], _FATAL))]
    if climbed[-1] < _LARGEST_LOG:
        reaching = np.exp(-climbed)
        return np.append(tail_sums(widths * reaching[1:]) / reaching[:-1], 0.0)
    with np.errstate(divide="ignore"):
        areas = np.logaddexp.accumulate((np.log(widths) - climbed[1:])[::-1])[::-1]
    return np.append(np.exp(areas + climbed[:-1]), 0.0)
