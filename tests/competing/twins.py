"""Slow, direct versions of the competing risks estimates."""

import numpy as np


def aalen_johansen(y, weight, times, cause):
    survival, incidence = 1.0, np.zeros(len(times))
    for time in np.unique(y["time"][y["event"]]):
        at_risk = weight[(y["entry"] < time) & (y["time"] >= time)].sum()
        ending = y["event"] & (y["time"] == time)
        own = weight[ending & (y["cause"] == cause)].sum()
        incidence += survival * own / at_risk * (time <= np.asarray(times))
        survival *= 1 - weight[ending].sum() / at_risk
    return incidence
