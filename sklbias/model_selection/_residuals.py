"""The cumulative hazard that each row's model predicts for it while it is followed."""

import numpy as np

from sklbias._typing import Array
from sklbias.distributions._base import Distributions
from sklbias.model_selection._folds import OutOfFold
from sklbias.model_selection._residual_scores import IMPOSSIBLE

_BLOCK = 256


def cumulative_hazards(folds: OutOfFold, edges: Array) -> tuple[Array, Array, Array]:
    """Return ``-log S`` at each row's entry, at its exit, and at each of ``edges``.

    A rounded time that falls on a step of the curve is taken half-way down it, except where the
    likelihood itself counts the whole step: on leaving or entering a Kaplan-Meier risk set.
    """
    cohort = folds.cohort
    biased = cohort.sampling.favours_long
    if biased and cohort.entry is None:
        if not cohort.event.all():
            who = "cross_val_check on a censored, length-biased cohort"
            cohort.require_entry(who, "metrics.log_likelihood_score needs none.")
        at_entry = np.ones(len(cohort))
        at_exit = folds.gather(lambda predicted, rows: _sampled_at(predicted, cohort.time[rows]))
        at_edges = folds.gather(lambda predicted, _: predicted.length_biased_survival(edges))
    else:
        at_exit = _survival_at(folds, cohort.time, cohort.event | biased)
        at_entry = np.ones(len(cohort))
        if cohort.entry is not None:
            at_entry = _survival_at(folds, cohort.entry, np.array(biased))
        at_edges = folds.gather(lambda predicted, _: predicted.survival(edges))
    start, stop, grid = (
        -np.log(np.maximum(survival, np.exp(-IMPOSSIBLE)))
        for survival in (at_entry, at_exit, at_edges)
    )
    return start, np.maximum(start, stop), grid


def _survival_at(folds: OutOfFold, times: Array, halfway: Array) -> Array:
    after = folds.gather(lambda predicted, rows: predicted.survival_at(times[rows]))
    before = folds.gather(
        lambda predicted, rows: predicted.survival_at(times[rows], inclusive=True)
    )
    return np.where(halfway, (before + after) / 2, after)


def _sampled_at(predicted: Distributions, times: Array) -> Array:
    """The length-biased curve of each row at its own time, half-way down any step."""
    blocks = np.array_split(np.arange(len(times)), -(-len(times) // _BLOCK))
    after = [
        np.diagonal(predicted.take(rows).length_biased_survival(times[rows])).copy()
        for rows in blocks
    ]
    step = predicted.survival_at(times, inclusive=True) - predicted.survival_at(times)
    return np.concatenate(after) + times * step / predicted.mean() / 2
