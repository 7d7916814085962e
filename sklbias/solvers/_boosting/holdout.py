"""Choosing the rows on which to judge when to stop, whatever order they came in."""

from typing import Any

import numpy as np
from scipy import sparse

from sklbias._typing import Array
from sklbias.cohort._cohort import Cohort


def standard_order(X: Any, cohort: Cohort) -> tuple[Array, Array]:
    """An order of the rows that depends only on their values, and which in it repeat the last."""
    order = np.argsort(cohort.time_index, kind="stable")
    if len(cohort.unique_times) == len(cohort):
        return order, np.zeros(len(cohort), dtype=bool)
    entry = np.zeros(len(cohort)) if cohort.entry is None else cohort.entry
    keys = np.array([cohort.weight, entry, _digest(X), cohort.event, cohort.time_index])
    order = np.lexsort(keys)
    return order, np.r_[False, (np.diff(keys[:, order]) == 0).all(axis=0)]


def _digest(X: Any) -> Array:
    """One number a row, which differs between rows that differ."""
    factors = np.random.default_rng(0).uniform(1, 2, X.shape[1])
    if sparse.issparse(X):
        return np.nan_to_num(X @ factors)
    return np.einsum("ij,j->i", np.where(np.isnan(X), np.exp(1), X), factors)


def hold_out(event: Array, repeats: Array, share: float, rng: np.random.Generator) -> Array:
    """Mark a share of the events and of the censored rows, spread evenly over their order.

    Copies of a row, as a bootstrap makes, stay on one side: a tree that had learnt one would seem
    to predict the other. Where most rows are copies, the data are merely coarse, and they do not.
    """
    repeats = repeats & (repeats.mean() < 0.5)
    kinds = event[~repeats]
    held_out = np.zeros(len(kinds), dtype=bool)
    for kind in (True, False):
        rows = np.flatnonzero(kinds == kind)
        if size := min(round(share * len(rows)), len(rows) - 1) * bool(len(rows)):
            edges = np.arange(size + 1) * len(rows) // size
            held_out[rows[rng.integers(edges[:-1], edges[1:])]] = True
    return held_out[np.cumsum(~repeats) - 1]
