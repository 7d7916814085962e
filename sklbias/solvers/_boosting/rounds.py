"""Boosting the likelihood of proportional hazards with a smooth baseline.

Given the baseline, a row's loss depends on its score alone. Each tree takes a Newton step in those
losses, and the baseline and any rate of onsets are refitted whenever the scores have moved enough.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from sklbias._typing import Array
from sklbias.cohort._cohort import Cohort
from sklbias.solvers._boosting.trees import Trees
from sklbias.solvers._spline.fit import SplineFit, climb, whole_cohort
from sklbias.solvers._spline.hazards import ProportionalHazards
from sklbias.solvers._spline.likelihood import Likelihood
from sklbias.solvers._spline.offset import ScoreProfile

# The baseline is refitted once the scores have moved this far, as a root mean square, and
# whenever the trees have doubled in number, so that the two settle together.
_DRIFT = 0.1
_ENOUGH = 8000


@dataclass(frozen=True)
class Stopping:
    """After ``max_iter`` trees, or ``patience`` that gain less than ``tol`` on held-out rows."""

    max_iter: int
    patience: int
    tol: float


@dataclass(frozen=True)
class Boost:
    """The first ``n_trees`` are kept, and give ``score`` and ``held_score``.

    The histories are mean log-likelihoods, from no trees on. ``baseline`` is a rough fit.
    """

    trees: Trees
    n_trees: int
    score: Array
    held_score: Array
    baseline: SplineFit
    on_training: Array
    on_held_out: Array


def boost(
    trees: Trees, cohort: Cohort, held: Cohort | None, df: Any, stopping: Stopping, verbose: bool
) -> Boost:
    """Grow ``trees``, whose rows are those of ``cohort`` and of ``held``."""
    from tqdm import tqdm

    few, size = _few_rows(cohort), cohort.weight.sum()
    sample = cohort.take(few)
    sample = sample.with_weight(sample.weight * (size / sample.weight.sum()))
    profile, fitted_at = ScoreProfile(ProportionalHazards, sample, df=df), trees.score[few]
    terms, held_terms = profile.held(cohort), held and profile.held(held)
    on_training: list[float] = []
    on_held_out: list[float] = []
    best = 0, trees.score, trees.held_score, profile.fit
    with tqdm(total=stopping.max_iter, disable=not verbose, unit="tree") as progress:
        for n_trees in range(stopping.max_iter + 1):
            is_due = n_trees >= 4 and n_trees.bit_count() == 1
            if is_due or sample.weight @ (trees.score[few] - fitted_at) ** 2 > _DRIFT**2 * size:
                fitted_at = trees.score[few]
                profile.refit(fitted_at, tol=1e-3, max_iter=1)
                terms, held_terms = profile.held(cohort), held and profile.held(held)
            loss, gradient, curvature = terms(trees.score)
            if not np.isfinite(loss):
                break
            on_training.append(-loss / size)
            if held and held_terms:
                on_held_out.append(-held_terms(trees.held_score)[0] / held.weight.sum())
                progress.set_postfix(held_out=on_held_out[-1], refresh=False)
            if not held or on_held_out[-1] > on_held_out[best[0]] + stopping.tol:
                best = n_trees, trees.score, trees.held_score, profile.fit
            is_done = n_trees == stopping.max_iter or n_trees - best[0] >= stopping.patience
            if is_done or not trees.add(gradient, curvature):
                break
            progress.update()
        progress.total = progress.n
    return Boost(trees, *best, np.array(on_training), np.array(on_held_out))


def _few_rows(cohort: Cohort) -> Array:
    """Evenly spaced events and censored rows, enough to steer the baseline between the trees."""
    stride = len(cohort) // _ENOUGH
    if stride < 2 or cohort.weight @ cohort.event < 200 * stride * cohort.weight.mean():
        return np.arange(len(cohort))
    return np.sort(np.argsort(cohort.event, kind="stable")[stride // 2 :: stride])


def final_baseline(cohort: Cohort, score: Array, rough: SplineFit) -> SplineFit:
    """The baseline and the rate of onsets that are best for all the rows, at these scores."""
    likelihood = Likelihood([whole_cohort(cohort)], rough.curves, rough.sampling, score[None])
    return climb(likelihood, np.zeros(0), 1e-7, 100)
