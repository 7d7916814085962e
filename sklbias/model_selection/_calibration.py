"""Predicted against observed survival in the population, by group of risk."""

import numpy as np
import pandas as pd
from scipy.special import ndtri

from sklbias._printing import captioned
from sklbias._typing import Array
from sklbias.cohort._cohort import Cohort
from sklbias.diagnostics._risk_sets import group_curve, no_follow_up, thin_risk_sets
from sklbias.fits._findings import report
from sklbias.metrics._brier import weighable
from sklbias.model_selection._folds import OutOfFold
from sklbias.numerics._ties import count_up_to
from sklbias.solvers._npmle.fit import fit_npmle
from sklbias.solvers._npmle.information import Information
from sklbias.solvers._npmle.population import (
    average_survival,
    risk_groups,
    time_quantiles,
)
from sklbias.solvers._npmle.product_limit import survivors

_N_LINKS, _TAIL = 20, 0.025


def calibration_tables(
    folds: OutOfFold, kind: Array, mean: Array, times: Array | None
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Each group's average out-of-fold curve and nonparametric estimate, and that one's limits.

    Rows of one ``kind`` stay together, so that the groups do not follow the folds.
    """
    everyone = weighable(folds.cohort)
    used = np.flatnonzero(everyone.informative)
    cohort, kind = everyone.take(used), pd.factorize(kind[used])[0]
    if times is None:
        times = time_quantiles(cohort, np.array([0.25, 0.5, 0.75]))
    # A group's risk sets are thinner than the cohort's, and its limits show by how much.
    report(thin_risk_sets(folds.cohort.take(used), times.max()))
    report(no_follow_up(cohort))
    shared = np.bincount(kind, cohort.weight * mean[used]) / np.bincount(kind, cohort.weight)
    group = risk_groups(cohort, shared[kind])

    # Under truncation the average is a chain of short steps, from the group's first entry on.
    grid = np.union1d(times, time_quantiles(cohort, np.linspace(0, 1, _N_LINKS)))
    exact, start = cohort.lattice.unrounded(grid), None
    if (entry := cohort.sampling.risk_starts(cohort)) is not None:
        start = np.zeros(len(everyone))
        start[used] = pd.Series(entry).groupby(group).transform("min")
    survival = folds.gather(
        lambda fold, rows: fold.given(start if start is None else start[rows]).survival(exact)
    )[used]
    chance = folds.gather(lambda fold, rows: cohort.sampling.chance(fold, everyone.take(rows)))
    chance = chance[used]

    tables, limits = [], []
    for number in range(group.max() + 1):
        rows = group == number
        members = cohort.take(rows)
        members = members if members.incident is None else members.under(members.sampling)
        predicted = average_survival(cohort.take(rows), grid, survival[rows], chance[rows])
        estimate = fit_npmle(members)
        report(group_curve(members, estimate, times.max()))
        observed = estimate.survival(times)
        std_error, low, high = _limits(members, times, observed)
        cell = pd.DataFrame({"group": number + 1, "time": times})
        sizes = {"n_subjects": members.weight.sum(), "n_events": members.weight @ members.event}
        predicted = predicted[np.searchsorted(grid, times)]
        tables.append(cell.assign(**sizes, predicted=predicted, observed=observed))
        limits.append(cell.assign(std_error=std_error, low=low, high=high))
    return captioned(pd.concat(tables, ignore_index=True)), captioned(
        pd.concat(limits, ignore_index=True)
    )


def _limits(cohort: Cohort, times: Array, observed: Array) -> Array:
    """The standard error, and 95% limits on the scale of the log cumulative hazard, as rows."""
    variance = _vardi_variance if cohort.sampling.favours_long else _greenwood_variance
    of_log, inside = np.sqrt(variance(cohort, times)), (observed > 0) & (observed < 1)
    spread = np.where(inside, of_log, 0) / -np.log(np.where(inside, observed, 0.5))
    power = np.exp(np.minimum(ndtri(1 - _TAIL) * spread, 700))
    low, high = observed**power, observed ** (1 / power)
    # At 1 the limit is binomial, from those in view. At 0 the previous time's still holds.
    for k in np.flatnonzero(~inside):
        if observed[k] > 0:
            low[k] = _TAIL ** (1 / max(_in_view(cohort, times[k]), 1e-3))
        else:
            high[k] = high[k - 1] if k else 1.0
    return np.array([observed * of_log, low, high])


def _in_view(cohort: Cohort, time: float) -> float:
    """The weight that had entered by a time and not left; as expected, if entries are unknown."""
    if not cohort.sampling.has_entry:
        entered: Array = np.ones(len(cohort))
    elif cohort.entry is not None:
        entered = 1.0 * (cohort.entry < time)
    else:
        lengths = cohort.sampling.onsets.length(np.append(cohort.time, time))
        entered = lengths[-1] / np.maximum(lengths[:-1], 1e-300)
    return float((cohort.weight * entered) @ (cohort.time >= time))


def _greenwood_variance(cohort: Cohort, times: Array) -> Array:
    events, others = cohort.event_counts, survivors(cohort)
    terms = np.divide(events, others * (events + others), out=0 * events, where=others > 0)
    return np.r_[0.0, np.cumsum(terms)][count_up_to(cohort.unique_times, times)]


def _vardi_variance(cohort: Cohort, times: Array) -> Array:
    """Of the log survival, allowing for any fitted rate of onsets."""
    passed = count_up_to(cohort.unique_times, times)
    return Information(cohort, fit_npmle(cohort)).log_survival_variances(0, passed)
