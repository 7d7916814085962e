"""What the checks behind the findings add to a fit."""

from functools import partial

from benchmarks.speed.timing import seconds
from benchmarks.speed.workloads import MODELS, cohort
from sklbias.diagnostics._checks import diagnose
from sklbias.inference._training import training_data


def checks(name, n):
    """Seconds for all the checks of one of `MODELS`, on the rows that `workloads.fit` times."""
    model, *design = MODELS[name]
    X, y = cohort(n, *design)
    training = training_data(model.fit(X, y), X, y, None)
    return seconds(partial(diagnose, training.X, training.cohort, training.fit.fit), 9)
