"""The p-value of a statistic among resamples in which the null holds."""

import numpy as np

from sklbias._typing import Array


def resampled_pvalue(statistic: float, null: Array) -> float:
    """Count the statistic as one of the resamples, so that the p-value is never 0."""
    return float((1 + np.sum(null >= statistic * (1 - 1e-9))) / (1 + len(null)))
