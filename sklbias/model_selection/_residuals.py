"""What the check reads from the folds: each row's cumulative hazard, and its covariates."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

from sklbias._typing import Array
from sklbias.cohort._cohort import Cohort
from sklbias.distributions._base import Distributions
from sklbias.metrics._models import final_step
from sklbias.model_selection._folds import OutOfFold
from sklbias.model_selection._residual_scores import IMPOSSIBLE, MOST_COLUMNS

_BLOCK = 256


def cumulative_hazards(folds: OutOfFold, edges: Array) -> tuple[Array, Array, Array]:
    """Return ``-log S`` at each row's entry, at its exit, and at each of ``edges``.

    A rounded time that falls on a step of the curve is taken half-way down it, except where the
    likelihood itself counts the whole step: on leaving or entering a Kaplan-Meier risk set.
    """
    cohort = folds.cohort
    biased = cohort.sampling.favours_long
    at_entry = np.ones(len(cohort))
    if biased and cohort.entry is None:
        if not cohort.event.all():
            who = "cross_val_check on a censored prevalent cohort"
            cohort.require_entry(who, "metrics.log_likelihood_score needs none.")
        at_exit = folds.gather(lambda fold, rows: _sampled_at(fold, cohort.take(rows)))
        at_edges = folds.gather(lambda fold, rows: _sampled(fold, cohort.take(rows), edges))
    else:
        at_exit = _survival_at(folds, cohort.time, cohort.event | biased)
        if cohort.entry is not None:
            at_entry = _survival_at(folds, cohort.entry, np.array(biased))
        at_edges = folds.gather(lambda fold, _: fold.survival(edges))
    start, stop, grid = (
        -np.log(np.maximum(survival, np.exp(-IMPOSSIBLE)))
        for survival in (at_entry, at_exit, at_edges)
    )
    if cohort.entry is not None and (lost := start >= IMPOSSIBLE).any():
        # A curve that fell to 0 before a row entered may still say what becomes of that row.
        entry, times = cohort.entry, np.c_[cohort.time, np.tile(edges, (len(cohort), 1))]
        since = folds.gather(lambda fold, rows: fold.hazard_since(entry[rows], times[rows]))
        lost &= folds.gather(lambda fold, rows: fold.given(entry[rows]).unanswered()) == 0
        since = np.minimum(since[lost], IMPOSSIBLE)
        start[lost], stop[lost], grid[lost] = 0, since[:, 0], since[:, 1:]
    return start, np.maximum(start, stop), grid


def _survival_at(folds: OutOfFold, times: Array, halfway: Array) -> Array:
    after = folds.gather(lambda fold, rows: fold.survival_at(times[rows]))
    before = folds.gather(lambda fold, rows: fold.survival_at(times[rows], inclusive=True))
    return np.where(halfway, (before + after) / 2, after)


def _sampled(predicted: Distributions, rows: Cohort, times: Array) -> Array:
    """The curve from which each row was drawn."""
    sampled = rows.sampling.sampled_survival(predicted, times)
    if rows.incident is None:
        return sampled
    return np.where(rows.incident[:, None], predicted.survival(times), sampled)


def _sampled_at(predicted: Distributions, rows: Cohort) -> Array:
    """That curve at each row's own time, half-way down any step."""
    times, sampling = rows.time, rows.sampling
    blocks = np.array_split(np.arange(len(times)), -(-len(times) // _BLOCK))
    after = [
        np.diagonal(_sampled(predicted.take(own), rows.take(own), times[own])).copy()
        for own in blocks
    ]
    step = predicted.survival_at(times, inclusive=True) - predicted.survival_at(times)
    favour = sampling.length(times) / sampling.chance(predicted, rows)
    if rows.incident is not None:
        favour = np.where(rows.incident, 1, favour)
    return np.concatenate(after) + favour * step / 2


@dataclass(frozen=True)
class CheckedColumns:
    """All rows as the first fold's estimator sees them, or else the numbers that it ignores.

    ``values`` are finite, or None if there are too many columns to look at one by one. Rows of
    one ``kind`` are the same to the model.
    """

    values: Array | None
    names: list[str]
    in_model: bool
    strata: Array | None
    kind: Array


def columns_of(folds: OutOfFold) -> CheckedColumns:
    final, transformed = final_step(folds.models[0], folds.X)
    seen = final.clean(transformed, folds.cohort)
    (values, strata), positions = final.split(seen), final.feature_columns
    if seen.shape[1] == 0 and not sparse.issparse(transformed):
        table = pd.DataFrame(np.asarray(transformed)).infer_objects()
        table = table.select_dtypes(["number", "bool"]).astype(float)
        table = table.loc[:, np.isfinite(table).all()]
        values, positions = table.to_numpy(), table.columns.to_numpy()
    in_model = seen.shape[1] > 0
    if values.shape[1] > MOST_COLUMNS:
        return CheckedColumns(None, [], in_model, strata, _kinds(seen))
    known = final.column_names
    names = [f"x{k}" if known is None else str(known[k]) for k in positions[: values.shape[1]]]
    values = sparse.csr_array(values).toarray() if sparse.issparse(values) else values
    missing = np.isnan(values)
    if (gappy := missing.any(axis=0)).any():
        filled = np.where(missing, 0, values)
        means = filled.sum(axis=0) / np.maximum((~missing).sum(axis=0), 1)
        values = np.c_[filled + missing * means, missing[:, gappy]]
        names += [f"{names[k]} is missing" for k in np.flatnonzero(gappy)]
    return CheckedColumns(values, names, in_model, strata, _kinds(seen))


def _kinds(X: Array) -> Array:
    if X.shape[1] == 0:
        return np.zeros(X.shape[0], dtype=np.intp)
    if sparse.issparse(X):
        angles = np.arange(1.0, X.shape[1] + 1)
        X = X @ np.c_[np.sin(angles), np.cos(angles**2)]
    return pd.factorize(pd.util.hash_pandas_object(pd.DataFrame(X), index=False))[0]
