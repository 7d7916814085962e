"""Predicted against observed survival in the population, by group of risk."""

import numpy as np
import pandas as pd

from sklbias._typing import Array
from sklbias.model_selection._folds import OutOfFold
from sklbias.numerics._rounding import unrounded
from sklbias.solvers._npmle.population import (
    average_survival,
    observed_survival,
    risk_groups,
    time_quantiles,
)

_N_LINKS = 20


def calibration_table(folds: OutOfFold, X: Array, mean: Array, times: Array | None) -> pd.DataFrame:
    """Compare the average out-of-fold curve of each group with its nonparametric estimate."""
    used = np.flatnonzero(folds.cohort.informative)
    cohort, mean = folds.cohort.take(used), mean[used]
    if times is None:
        times = time_quantiles(cohort, np.array([0.25, 0.5, 0.75]))
    # Under truncation the average is a chain of short steps.
    grid = np.union1d(times, time_quantiles(cohort, np.linspace(0, 1, _N_LINKS)))
    exact = unrounded(grid, cohort.unique_times)
    survival = folds.gather(lambda predicted, _: predicted.survival(exact))[used]
    group = risk_groups(cohort, _shared_by_equal_rows(mean, X[used], cohort.weight))

    chance = folds.gather(
        lambda predicted, rows: cohort.sampling.chance(predicted, folds.cohort.take(rows))
    )[used]
    tables = []
    for number in range(group.max() + 1):
        rows = group == number
        members = cohort.take(rows)
        predicted = average_survival(members, grid, survival[rows], chance[rows])
        columns = {
            "group": number + 1,
            "time": times,
            "n_subjects": members.weight.sum(),
            "n_events": members.weight @ members.event,
            "predicted": predicted[np.searchsorted(grid, times)],
            "observed": observed_survival(members, times),
        }
        tables.append(pd.DataFrame(columns))
    return pd.concat(tables, ignore_index=True)


def _shared_by_equal_rows(values: Array, X: Array, weight: Array) -> Array:
    """Average over rows with the same covariates, so that groups do not follow the folds."""
    if X.shape[1] == 0:
        return np.zeros(len(values))
    kind = pd.factorize(pd.util.hash_pandas_object(pd.DataFrame(X), index=False))[0]
    return (np.bincount(kind, weight * values) / np.bincount(kind, weight))[kind]
