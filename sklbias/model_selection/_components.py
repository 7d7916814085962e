"""Events observed and expected, grouped so as to show what each component of the check tests."""

import numpy as np
import pandas as pd
from scipy.special import gammaincinv

from sklbias._printing import captioned
from sklbias._typing import Array
from sklbias.model_selection._residual_scores import Intervals, row_risks

_N_BINS = 5
_RISK = "predicted risk"


def component_table(
    intervals: Intervals, edges: Array, X: Array | None, names: list[str], tested: list[str]
) -> pd.DataFrame:
    """One row for each tested ``component``, ``series`` and ``position`` along it."""
    weight, risk = intervals.weight, row_risks(intervals)
    observed, expected = (weight[:, None] * c for c in (intervals.observed, intervals.expected))
    tables = []
    if "covariates" in tested:
        columns = [(_RISK, risk)] if X is None else list(zip(names, X.T, strict=True))
        if X is not None and "time" in tested and X.shape[1] > 1:
            columns.append((_RISK, risk))
        totals = np.c_[observed.sum(axis=1), expected.sum(axis=1)]
        tables = [_along(name, values, weight, totals) for name, values in columns]
        tables = sorted((table for table in tables if len(table) > 1), key=_misfit, reverse=True)
    if "time" in tested:
        high = risk > np.average(risk, weights=weight)
        for name, rows in (("lower risk", ~high), ("higher risk", high)):
            tables.append(_table("time", name, edges, rows @ observed, rows @ expected))
    if "baseline" in tested:
        tables.append(_table("baseline", "all", edges, observed.sum(axis=0), expected.sum(axis=0)))
    return captioned(pd.concat(tables, ignore_index=True))


def _along(name: str, values: Array, weight: Array, totals: Array) -> pd.DataFrame:
    distinct = np.unique(values)
    if len(distinct) > _N_BINS:
        levels = np.arange(1, _N_BINS) / _N_BINS
        distinct = np.quantile(values, levels, weights=weight, method="inverted_cdf")
    bins = np.unique(np.searchsorted(distinct, values), return_inverse=True)[1]
    position = np.bincount(bins, weight * values) / np.bincount(bins, weight)
    return _table("covariates", name, position, *(np.bincount(bins, each) for each in totals.T))


def _table(
    component: str, series: str, position: Array, observed: Array, expected: Array
) -> pd.DataFrame:
    position, observed, expected = (each[expected > 0] for each in (position, observed, expected))
    low, high = poisson_limits(observed) / expected
    labels = pd.DataFrame({"component": component, "series": series, "position": position})
    counts = labels.assign(observed=observed, expected=expected)
    return counts.assign(ratio=observed / expected, low=low, high=high)


def poisson_limits(counts: Array, level: float = 0.95) -> Array:
    """The exact lower and upper limits of the mean of each count (Garwood 1936)."""
    low = np.nan_to_num(gammaincinv(counts, (1 - level) / 2))
    return np.array([low, gammaincinv(counts + 1, (1 + level) / 2)])


def _misfit(table: pd.DataFrame) -> float:
    """Pearson's statistic about the common ratio, less its mean, in standard deviations."""
    observed, expected = table["observed"].to_numpy(), table["expected"].to_numpy()
    excess = observed - expected * observed.sum() / expected.sum()
    return float((excess**2 @ (1 / expected) - len(table) + 1) / np.sqrt(2 * len(table) - 2))
