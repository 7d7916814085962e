"""The pairwise and triple-wise likelihoods of Diao, Ning and Qin (2012, section 3).

Each pair, or triple, of rows contributes the chance of its own assignment of times to covariates,
among all the assignments of those times. The baseline cancels, and so does length bias. Under left
truncation an assignment is possible only if it leaves every row alive at its entry.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from sklbias._checks import check_size
from sklbias._typing import Array
from sklbias.numerics._newton import Maximum, maximize
from sklbias.solvers._density_ratio.full import DensityRatioFit, fit_full
from sklbias.solvers._density_ratio.problem import Problem

MOST_ROWS = {"pairwise": 20_000, "triplewise": 1_000}
_BLOCK_SIZE = 2**16


@dataclass(frozen=True)
class _Sums:
    """A composite log-likelihood, scaled like a mean over the subjects, and its derivatives.

    ``scores[i]`` sums the scores of all the tuples that one subject of row ``i`` is in.
    """

    value: float
    gradient: Array
    information: Array
    scores: Array


def check_composite(problem: Problem, method: str) -> None:
    """Refuse data that the likelihood does not cover, or that would take too long."""
    cohort = problem.cohort
    if len(cohort) > MOST_ROWS[method]:
        raise ValueError(
            f'method="{method}" is limited to {MOST_ROWS[method]:,} rows, and there are '
            f'{len(cohort):,}. Use method="full", which is also more precise.'
        )
    if not cohort.event.all():
        raise ValueError(
            f'method="{method}" is defined for uncensored data only, and '
            f'{np.sum(~cohort.event):,} rows are censored. Use method="full".'
        )
    if method == "triplewise":
        check_size(len(cohort) ** 2, 6 * problem.n_slopes, "The triples", 'Use method="full".')


def fit_composite(
    problem: Problem, method: str, *, tol: float, max_iter: int, slopes: Array | None = None
) -> DensityRatioFit:
    """Estimate the slopes, and then the baseline by the full likelihood with those held fixed."""
    check_composite(problem, method)
    if slopes is None:
        slopes = np.zeros(problem.n_slopes)
        if method == "triplewise":
            rough = _maximize(problem, _pairs, slopes, 1e-3, max_iter)
            slopes = rough.point if rough.converged else slopes
    found = _maximize(problem, _SUMS[method], slopes, tol, max_iter)
    held = np.zeros((problem.n_slopes, 0))
    fit = fit_full(problem, tol=tol, max_iter=max(max_iter, 100), slopes=found.point, free=held)
    converged = found.converged and fit.converged
    return replace(fit, n_iter=found.n_iter, converged=converged, unbounded=found.unbounded)


def composite_influence(problem: Problem, method: str, slopes: Array) -> Array:
    """How one subject of each row moves the slopes."""
    sums = _SUMS[method](problem, slopes)
    return np.linalg.solve(sums.information, sums.scores.T).T


def _maximize(
    problem: Problem,
    evaluate: Callable[[Problem, Array], _Sums],
    start: Array,
    tol: float,
    max_iter: int,
) -> Maximum:
    def derivatives(slopes: Array) -> tuple[float, Array, Array]:
        sums, shrinkage = evaluate(problem, slopes), problem.penalty @ slopes
        value = sums.value - shrinkage @ slopes / 2
        return value, sums.gradient - shrinkage, sums.information + problem.penalty

    return maximize(derivatives, start, tol=tol, max_iter=max_iter)


def _can_take(problem: Problem, rows: slice) -> Array:
    """Whether each of ``rows`` could have had each row's time."""
    return problem.cohort.first_at_risk[rows, None] <= problem.cohort.time_index


def _pairs(problem: Problem, slopes: Array) -> _Sums:
    cohort, X, share = problem.cohort, problem.design.matrix, problem.share
    link, effects = problem.link[problem.reached].T, (X @ problem.as_matrix(slopes)).T
    (n, rank), n_links = X.shape, len(link)
    value, scores = 0.0, np.zeros((n, n_links, rank))
    information = np.zeros((n_links, rank, n_links, rank))
    weighted = np.c_[X * share[:, None], share]
    for start in range(0, n, height := max(1, _BLOCK_SIZE // n)):
        rows = slice(start, start + height)
        apart = link[:, rows, None] - link[:, None]
        margin = (apart * (effects[:, rows, None] - effects[:, None])).sum(axis=0)
        if cohort.sampling.delays_risk:
            gives = cohort.first_at_risk <= cohort.time_index[rows, None]
            margin[~(_can_take(problem, rows) & gives)] = np.inf
        loss = np.maximum(-margin, 0) + np.log1p(np.exp(-np.abs(margin)))
        swapped = -np.expm1(-loss)
        value -= share[rows] @ loss @ share / 2
        for first in range(n_links):
            pulled = (swapped * apart[first]) @ weighted
            scores[rows, first] = X[rows] * pulled[:, -1:] - pulled[:, :-1]
            for second in range(n_links):
                bent = (swapped * (1 - swapped) * apart[first] * apart[second]) @ weighted
                spread = X[rows] * bent[:, -1:] - bent[:, :-1]
                information[first, :, second] += weighted[rows, :-1].T @ spread
    flat, size = scores.reshape(n, -1), n_links * rank
    return _Sums(
        value, share @ flat / 2, information.reshape(size, size), flat / cohort.weight.sum()
    )


def _triples(problem: Problem, slopes: Array) -> _Sums:
    X, weight, link = problem.design.matrix, problem.cohort.weight, problem.link[problem.reached]
    n, size = len(X), problem.n_slopes
    # Giving row a the time of row b adds slopes @ moved[:, a, b] to the log-likelihood.
    moved = np.einsum("ar,lab->lrab", X, link.T[:, None] - link.T[:, :, None]).reshape(size, n, n)
    gain = np.where(_can_take(problem, slice(None)), np.tensordot(slopes, moved, 1), -np.inf)
    swap, exchanged = np.exp(gain + gain.T), moved + moved.transpose(0, 2, 1)
    swap_moment = swap * exchanged

    value, information = 0.0, np.zeros((size, size))
    scores, swap_weight = np.zeros((size, n)), np.zeros((n, n))
    for i in range(n - 1):
        # Triples (i, j, k) with j and k from i on, or after i if row i is only one subject.
        rest = slice(i + (weight[i] <= 1), n)
        counts = _count_triples(weight[i], weight[rest], includes_first=weight[i] > 1)
        cycle = np.exp(gain[i, rest, None] + gain[rest, i] + gain[rest, rest])
        half = cycle + (swap[i, rest, None] + 0.5)
        total = half + half.T + swap[rest, rest]
        value -= np.vdot(counts, np.log(total))
        inverse = 1 / total
        chance = counts * inverse

        turned = moved[:, rest, rest] + moved[:, i, rest, None] + moved[:, None, rest, i]
        half_moment = turned * cycle
        information += 2 * _gram(half_moment * chance, turned)
        half_moment += swap_moment[:, i, rest, None]
        moment = half_moment + half_moment.transpose(0, 2, 1) + swap_moment[:, rest, rest]
        pulled = moment * chance
        information -= _gram(pulled * inverse, moment)
        by_row = pulled.sum(axis=2)
        scores[:, rest] -= 2 * by_row
        scores[:, i] -= by_row.sum(axis=1)
        swap_weight[rest, rest] += chance
        swap_weight[i, rest] += 2 * chance.sum(axis=1)
    information += _gram(swap_moment * swap_weight, exchanged)
    scale = 2 / weight.sum() ** 3
    gradient = scores.sum(axis=1) / 3
    return _Sums(value * scale, gradient * scale, information * scale, (scores / weight).T * scale)


def _count_triples(first: float, others: Array, *, includes_first: bool) -> Array:
    """How many triples of subjects each (j, k) stands for, shared equally with (k, j)."""
    counts = np.outer(first / 2 * others, others)
    np.fill_diagonal(counts, first * others * np.maximum(others - 1, 0) / 2)
    if includes_first:
        counts[0] = counts[:, 0] = first * (first - 1) / 4 * others
        counts[0, 0] = 0  # three copies of one row carry no information
    return counts


def _gram(left: Array, right: Array) -> Array:
    size = left.shape[1] * left.shape[2]
    return left.reshape(len(left), size) @ right.reshape(len(right), size).T


_SUMS = {"pairwise": _pairs, "triplewise": _triples}
