"""The smooth Cox fit as its strata multiply."""

from functools import partial

import numpy as np

from benchmarks.speed.timing import seconds
from sklbias import LBProportionalHazards
from sklbias.datasets import make_prevalent_cohort


def stratified_fit(n_strata):
    """Seconds for 20,000 rows, dealt evenly among the strata."""
    X, y = make_prevalent_cohort(20_000, model="cox", random_state=0)
    model = LBProportionalHazards("prevalent", strata=X.shape[1])
    return seconds(partial(model.fit, np.c_[X, np.arange(len(y)) % n_strata], y), 3)
