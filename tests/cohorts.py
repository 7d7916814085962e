"""Small cohorts for tests."""

import numpy as np

from sklbias import make_target
from sklbias.datasets import make_prevalent_cohort

SAMPLINGS = ("length-biased", "left-truncated", "unbiased")


def tied_cohort(n=40, seed=0, censoring=0.35, model="aft"):
    """Unsorted rows on a coarse grid, with ties everywhere and a risk set that never empties."""
    X, y = make_prevalent_cohort(n, model=model, censoring=censoring, random_state=seed)
    time = np.ceil(y["time"] * 4) / 4
    entry = np.floor(y["entry"] * 4) / 4
    entry[np.argmax(time)] = 0
    return X, make_target(time=time, event=y["event"], entry=entry)
