"""The joint fit to two competing causes, and lifelines' Weibull fit to the same rows."""

import numpy as np
import pandas as pd

from benchmarks.speed.timing import seconds
from sklbias import LBCompetingRisks
from sklbias.datasets import make_competing_cohort

COEF = np.array([[0, 0.5, -0.4, 0.3, -0.2, 0.1], [0, -0.3, 0.2, 0.4, 0.1, -0.2]])


def cohort(n):
    """Five continuous covariates and growing onsets, as for the other smooth fits."""
    X, y = make_competing_cohort(n, coef=COEF, censoring=0.5, sampling="trend", random_state=0)
    return X[:, 1:], y


def two_causes(n=100_000):
    X, y = cohort(n)
    return seconds(lambda: LBCompetingRisks("prevalent").fit(X, y))


def weibull_of_any_cause(n=100_000):
    from lifelines import WeibullAFTFitter

    X, y = cohort(n)
    frame = pd.DataFrame(X).add_prefix("x").join(pd.DataFrame(y).drop(columns="cause"))
    return seconds(lambda: WeibullAFTFitter().fit(frame, "time", "event", entry_col="entry"))
