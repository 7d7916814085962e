"""Standard errors of the composite likelihoods, by leaving out one subject at a time.

The plain sandwich is too small in small cohorts, as a subject with an extreme time draws the fit
towards itself and so hides its own score.
"""

from dataclasses import replace

import numpy as np

from sklbias._typing import Array
from sklbias.solvers._density_ratio.composite import Composite
from sklbias.solvers._density_ratio.problem import Problem

# With more subjects than this, one Newton step stands for each refit.
_MOST_REFITS = 40
# With more numbers than this in the subjects' own informations, they are left out.
_MOST_NUMBERS = 2**24
# A pair's score counts for both its subjects, which matters in strata with fewer than this. If
# there are at least as many strata, a small one is left out whole.
_FEW = 20


class Jackknife:
    """``influence`` is how one subject of each row moves ``beta``; None if strata are units."""

    def __init__(self, problem: Problem, method: str, beta: Array) -> None:
        composite, weight, size = Composite.of(problem, method), problem.cohort.weight, len(beta)
        with_own = len(weight) * size**2 <= _MOST_NUMBERS
        information = problem.penalty.copy()
        units: list[tuple[Array, Array, Array | float]] = []
        for part, scale in zip(composite.parts, composite.scales, strict=True):
            whole, scores, own = part.by_subject(beta, with_own)
            information += scale * whole
            if part.weight.sum() < _FEW <= len(composite.parts):
                units.append(
                    (
                        np.ones(1),
                        scale * part.weight[None] @ scores / part.size,
                        scale * whole[None],
                    )
                )
            else:
                removed = np.minimum(part.weight, 1)[:, None, None]
                units.append(
                    (part.weight, scale * scores, 0.0 if own is None else scale * own * removed)
                )

        moves = [_one_step(information, scores, own) for _, scores, own in units]
        by_subject = all(
            unit[0] is part.weight for unit, part in zip(units, composite.parts, strict=True)
        )
        if by_subject and max(weight.sum(), len(weight) / 4) <= _MOST_REFITS:
            for number, own in enumerate(moves):
                _refit_each(composite, number, beta, own)
        counts, moved = np.concatenate([unit[0] for unit in units]), np.concatenate(moves)
        self.covariance: Array = (moved.T * counts) @ moved
        self.influence: Array | None = None
        if by_subject:
            numbers = np.arange(len(weight))
            order = np.concatenate([numbers[stratum.rows] for stratum in problem.strata])
            by_row = [own[place] for own, place in zip(moves, composite.places, strict=True)]
            self.influence = np.concatenate(by_row)[np.argsort(order)]


def _one_step(information: Array, scores: Array, own: Array | float) -> Array:
    if np.ndim(own) == 0:
        return np.linalg.solve(information, scores.T).T
    # The floor is for a subject who alone informs some coefficient.
    return np.linalg.solve((1 + 1e-6) * information - own, scores[:, :, None])[:, :, 0]


def _refit_each(composite: Composite, number: int, beta: Array, moves: Array) -> None:
    """Make exact the moves of a stratum's subjects, but for any without whom no estimate exists."""
    part, parts = composite.parts[number], list(composite.parts)
    for row, removed in enumerate(np.minimum(part.weight, 1)):
        weight = part.weight.copy()
        weight[row] -= removed
        parts[number] = replace(part, weight=weight)
        found = replace(composite, parts=parts).maximise(beta - removed * moves[row], 1e-6, 30)
        if found.converged:
            moves[row] = (beta - found.point) / removed
