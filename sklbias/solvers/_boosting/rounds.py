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
from sklbias.solvers._spline.hazards import ProportionalHazards
from sklbias.solvers._spline.offset import ScoreProfile

# The baseline is refitted once the scores have moved this far, as a root mean square.
_DRIFT = 0.1


@dataclass(frozen=True)
class Stopping:
    """After ``max_iter`` trees, or ``patience`` that gain less than ``tol`` on held-out rows."""

    max_iter: int
    patience: int
    tol: float


@dataclass(frozen=True)
class Boost:
    """The first ``n_trees`` are kept. The histories are mean log-likelihoods, from no trees on."""

    trees: Trees
    n_trees: int
    profile: ScoreProfile
    on_training: Array
    on_held_out: Array


def boost(
    trees: Trees, cohort: Cohort, held: Cohort | None, df: Any, stopping: Stopping, verbose: bool
) -> Boost:
    """Grow ``trees``, whose rows are those of ``cohort`` and of ``held``."""
    from tqdm import tqdm

    profile = ScoreProfile(ProportionalHazards, cohort, df=df)
    fitted_at, size = trees.score.copy(), cohort.weight.sum()
    terms, held_terms = profile.held(), held and profile.held(held)
    on_training, on_held_out, best = [], [], 0
    with tqdm(total=stopping.max_iter, disable=not verbose, unit="tree") as progress:
        for n_trees in range(stopping.max_iter + 1):
            moved = trees.score - fitted_at
            if cohort.weight @ moved**2 > _DRIFT**2 * size:
                profile.refit(trees.score, tol=1e-3, max_iter=1)
                fitted_at = trees.score.copy()
                terms, held_terms = profile.held(), held and profile.held(held)
            loss, gradient, curvature = terms(trees.score)
            if not np.isfinite(loss):
                break
            on_training.append(-loss / size)
            if held and held_terms:
                on_held_out.append(-held_terms(trees.held_score)[0] / held.weight.sum())
                progress.set_postfix(held_out=on_held_out[-1], refresh=False)
            if not held or on_held_out[-1] > on_held_out[best] + stopping.tol:
                best = n_trees
            if n_trees == stopping.max_iter or n_trees - best >= stopping.patience:
                break
            if not trees.add(gradient, curvature):
                break
            progress.update()
        progress.total = progress.n
    return Boost(trees, best, profile, np.array(on_training), np.array(on_held_out))
