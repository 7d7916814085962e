"""The pairwise and triple-wise likelihoods of Diao, Ning and Qin (2012, section 3).

Each pair, or triple, of rows in a stratum contributes the chance of its own assignment of times to
covariates, among all the assignments of those times. The baseline cancels, and so does length bias.
Under left truncation an assignment is possible only if it leaves every row alive at its entry.
"""

from dataclasses import dataclass, replace
from math import comb
from typing import Any

import numpy as np
from scipy import sparse

from sklbias._checks import check_size
from sklbias._typing import Array
from sklbias.cohort._cohort import Cohort
from sklbias.fits._settings import Settings
from sklbias.numerics._newton import Maximum, maximise
from sklbias.sampling._choice import RISK_SETS
from sklbias.solvers._density_ratio.full import DiscreteSolution, fit_full
from sklbias.solvers._density_ratio.method import DiscreteRatio
from sklbias.solvers._density_ratio.problem import Problem, Support
from sklbias.solvers._density_ratio.tuples import Pairs, Progress, Triples, Tuples

MOST_ROWS = {"pairwise": 20_000, "triplewise": 1_000}
_KINDS: dict[str, type[Tuples]] = {"pairwise": Pairs, "triplewise": Triples}
_FEWEST_TO_MERGE = 100
# With more subjects than this, one Newton step stands for each refit.
_MOST_REFITS = 40
# With more numbers than this in the subjects' own informations, they are left out.
_MOST_NUMBERS = 2**24
# A pair's score counts for both its subjects, which matters in strata with fewer than this. If
# there are at least as many strata, a small one is left out whole.
_FEW = 20


@dataclass(frozen=True)
class Composite:
    """The sums of the strata, each scaled to grow in proportion to its subjects, less a ridge.

    Rows that are alike may be summed as one: ``places`` has each row's number in its part.
    """

    parts: list[Tuples]
    places: list[Array]
    scales: list[float]
    penalty: Array

    @classmethod
    def of(cls, problem: Problem, method: str) -> "Composite":
        kind, parts, places, scales = _KINDS[method], [], [], []
        for stratum in problem.strata:
            rows, weight = stratum.rows, stratum.cohort.weight
            first, place = _merge(problem.X[rows], stratum)
            X, link = problem.design.matrix[rows][first], problem.link[problem.reached[rows][first]]
            entered = None if stratum.entered is None else stratum.entered[first]
            merged = np.bincount(place, weight)
            parts.append(kind(X, link.T, merged, stratum.reached[first], entered))
            places.append(place)
            partners = weight.sum() ** (kind.size - 1) / (kind.size - 1)
            scales.append(1 / partners / problem.cohort.weight.sum())
        return cls(parts, places, scales, problem.penalty)

    @property
    def n_tuples(self) -> int:
        return sum(comb(len(part.X), part.size) for part in self.parts)

    def derivatives(self, beta: Array, progress: Progress = int) -> tuple[float, Array, Array]:
        gradient, information = -self.penalty @ beta, self.penalty.copy()
        value = float(gradient @ beta / 2)
        for part, scale in zip(self.parts, self.scales, strict=True):
            own = part.derivatives(beta, progress)
            value += scale * own[0]
            gradient += scale * own[1]
            information += scale * own[2]
        return value, gradient, information

    def maximise(self, start: Array, tol: float, max_iter: int, verbose: bool = False) -> Maximum:
        if not verbose:
            return maximise(self.derivatives, start, tol=tol, max_iter=max_iter)
        from tqdm import tqdm

        def shown(beta: Array) -> tuple[float, Array, Array]:
            with tqdm(desc="Newton step", total=self.n_tuples, unit_scale=True) as bar:
                return self.derivatives(beta, bar.update)

        return maximise(shown, start, tol=tol, max_iter=max_iter)


def _merge(X: Any, stratum: Support) -> tuple[Array, Array]:
    """One row of each kind, and the kind of each row, where that saves much and changes nothing."""
    weight = stratum.cohort.weight
    is_tied = len(weight) > max(_FEWEST_TO_MERGE, 2 * len(stratum.cohort.unique_times))
    if is_tied and np.all(weight % 1 == 0):
        entered = [] if stratum.entered is None else [stratum.entered]
        keys = np.column_stack(
            [X.toarray() if sparse.issparse(X) else X, stratum.reached, *entered]
        )
        _, first, place = np.unique(keys, axis=0, return_index=True, return_inverse=True)
        return first, place.ravel()
    return np.arange(len(weight)), np.arange(len(weight))


def checked_composite(problem: Problem, method: str) -> Composite:
    """Refuse data that the likelihood does not cover, or that would take too long."""
    cohort, size, composite = problem.cohort, _KINDS[method].size, Composite.of(problem, method)
    name = "pairs" if size == 2 else "triples"
    if composite.n_tuples > comb(MOST_ROWS[method], size):
        within = f", or as many {name} within strata," if len(problem.strata) > 1 else ","
        raise ValueError(
            f'method="{method}" is limited to {MOST_ROWS[method]:,} rows{within} and there are '
            f'{len(cohort):,}. Use method="full", which is also more precise.'
        )
    if not cohort.event.all():
        raise ValueError(
            f'method="{method}" is defined for uncensored data only, and '
            f'{np.sum(~cohort.event):,} rows are censored. Use method="full".'
        )
    if size == 3:
        largest = max(len(part.X) for part in composite.parts)
        check_size(largest**2, 6 * problem.n_beta, "The triples", 'Use method="full".')
    return composite


class Jackknife:
    """``influence`` is how one subject of each row moves ``beta``; None if strata are units.

    The plain sandwich is too small in small cohorts, as a subject with an extreme time draws the
    fit towards itself and so hides its own score.
    """

    def __init__(self, problem: Problem, method: str, beta: Array) -> None:
        composite, weight, size = Composite.of(problem, method), problem.cohort.weight, len(beta)
        with_own = len(weight) * size**2 <= _MOST_NUMBERS
        information, by_subject = problem.penalty.copy(), True
        units: list[tuple[Array, Array, Array | float]] = []
        for part, scale in zip(composite.parts, composite.scales, strict=True):
            whole, scores, own = part.by_subject(beta, with_own)
            information += scale * whole
            if part.weight.sum() < _FEW <= len(composite.parts):
                by_subject, score = False, scale * part.weight[None] @ scores / part.size
                units.append((np.ones(1), score, scale * whole[None]))
            else:
                removed = scale * np.minimum(part.weight, 1)[:, None, None]
                units.append((part.weight, scale * scores, 0.0 if own is None else own * removed))

        moves = [_one_step(information, scores, own) for _, scores, own in units]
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


class CompositeRatio(DiscreteRatio):
    """The pairwise and triple-wise likelihoods of Diao, Ning and Qin."""

    need = RISK_SETS
    fits_baselines = False

    @staticmethod
    def _maximise(
        problem: Problem, beta: Array | None, settings: Settings, free: Array | None = None
    ) -> DiscreteSolution:
        """Estimate ``beta``, and then the baseline by the full likelihood at that estimate."""
        method, tol, max_iter = settings.method, settings.tol, settings.max_iter
        verbose = bool(settings.verbose) and beta is None  # a resample is given a start
        composite = checked_composite(problem, method)
        if beta is None:
            beta = np.zeros(problem.n_beta)
            if method == "triplewise":
                rough = Composite.of(problem, "pairwise").maximise(beta, 1e-3, max_iter)
                beta = rough.point if rough.converged else beta
            elif composite.n_tuples > 200 * len(problem.cohort):
                full = fit_full(problem, tol=1e-3, max_iter=20)
                beta = full.beta if full.converged else beta
        found = composite.maximise(beta, tol, max_iter, verbose)
        fixed = np.zeros((problem.n_beta, 0))
        fit = fit_full(problem, tol, max(max_iter, 100), found.point, fixed)
        converged = found.converged and fit.converged
        return replace(fit, n_iter=found.n_iter, converged=converged, unbounded=found.unbounded)

    def profile(self, X: Array, cohort: Cohort) -> None:
        return None

    def _jackknife(self, X: Array, cohort: Cohort) -> tuple[Array, Jackknife]:
        problem = self._problem(X, cohort)
        return problem.to_coef, Jackknife(problem, self.method, self.beta_in(problem))

    def covariance(self, X: Array, cohort: Cohort) -> Array:
        to_coef, jackknife = self._jackknife(X, cohort)
        return to_coef @ jackknife.covariance @ to_coef.T

    def influence(self, X: Array, cohort: Cohort) -> Array | None:
        to_coef, jackknife = self._jackknife(X, cohort)
        return None if jackknife.influence is None else jackknife.influence @ to_coef.T
