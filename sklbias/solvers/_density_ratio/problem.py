"""A cohort laid out for the density ratio solvers, in well-scaled coordinates."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import linalg

from sklbias._typing import Array
from sklbias.cohort._cohort import Cohort
from sklbias.numerics._design import Design, find_whitening, refuse_wide, whiten
from sklbias.sampling._base import has_follow_up
from sklbias.solvers._density_ratio.links import evaluate_link, link_parts
from sklbias.solvers._npmle.product_limit import survivors


@dataclass(frozen=True, eq=False)
class Support:
    """A stratum: the rows that share a baseline, and the points that may carry its mass.

    Attributes
    ----------
    rows, points
        Its part of the whole cohort, and of the whole support.
    """

    code: int
    rows: Array | slice
    points: slice
    cohort: Cohort

    @cached_property
    def positions(self) -> Array:
        """Of its points in ``cohort.unique_times``."""
        return _positions(self.cohort)

    @property
    def times(self) -> Array:
        """The point beyond the last time is given that time."""
        if self.cohort.sampling.favours_long:
            return self.cohort.unique_times
        return self.cohort.unique_times.take(self.positions, mode="clip")

    @property
    def open_ended(self) -> bool:
        return not self.cohort.sampling.favours_long and bool(self.cohort.censored_counts[-1])

    @property
    def incident_share(self) -> float:
        incident = self.cohort.incident
        return 0.0 if incident is None else float(np.average(incident, weights=self.cohort.weight))

    @cached_property
    def reached(self) -> Array:
        """For each row, the point of its event, or the first that it may live to if censored."""
        if self.cohort.sampling.favours_long:
            return self.cohort.time_index
        return self._first_from[self.cohort.time_index + ~self.cohort.event]

    @property
    def entered(self) -> Array | None:
        """The first point that each row is conditioned on reaching; None if that is the first."""
        delayed = self.cohort.sampling.delays_risk
        return self._first_from[self.cohort.first_at_risk] if delayed else None

    @cached_property
    def _first_from(self) -> Array:
        return np.searchsorted(self.positions, np.arange(len(self.cohort.unique_times) + 1))

    @cached_property
    def hazards(self) -> Array:
        """Kaplan-Meier's hazard at each point."""
        events = np.r_[self.cohort.event_counts, 1.0][self.positions]
        return events / (events + np.r_[survivors(self.cohort), 0.0][self.positions])

    @cached_property
    def runs(self) -> Array:
        """Bounds on the points that no row is at risk across: there the likelihood factors."""
        delayed = self.cohort.sampling.delays_risk
        emptied: Array | list[int] = np.flatnonzero(self.hazards[:-1] == 1) + 1 if delayed else []
        return np.array([0, *emptied, self.points.stop - self.points.start])


def lay_out(cohort: Cohort, codes: Array | None) -> list[Support]:
    """The strata that occur, in the order of their codes."""
    if codes is None:
        return [_stratum(0, slice(None), 0, cohort)]
    order = np.argsort(codes, kind="stable")
    starts = np.flatnonzero(np.diff(codes[order], prepend=-1, append=-1))
    strata: list[Support] = []
    for first, last in pairwise(starts.tolist()):
        rows, start = order[first:last], strata[-1].points.stop if strata else 0
        strata.append(_stratum(int(codes[rows[0]]), rows, start, cohort.take(rows)))
    return strata


def _stratum(code: int, rows: Array | slice, start: int, cohort: Cohort) -> Support:
    return Support(code, rows, slice(start, start + len(_positions(cohort))), cohort)


def _positions(cohort: Cohort) -> Array:
    """All the distinct times carry mass if long times are favoured, and otherwise the events'.

    If anyone then outlives the last time, the mass beyond is one more point.
    """
    if cohort.sampling.favours_long:
        return np.arange(len(cohort.unique_times))
    return np.flatnonzero(np.r_[cohort.event_counts, cohort.censored_counts[-1]])


@dataclass(frozen=True, eq=False)
class Problem:
    """Everything about a fit that does not depend on the parameters.

    Solvers work on ``beta``, the flattened (n_links, rank) coefficients of the whitened links on
    the whitened covariates.

    Attributes
    ----------
    design
        Centred within the strata, whose baselines make up for that. ``center`` is the mean of all.
    times
        Of the points that may carry mass, stratum after stratum.
    reached
        For each row, the point of its event, or the first that it may live to if censored.
    links
        The whitened link at each point; ``link_origin`` is where the user's link is 0.
    """

    cohort: Cohort
    X: Array
    design: Design
    center: Array
    strata: list[Support]
    times: Array
    reached: Array
    links: Design
    link_origin: Array
    link_argument: Any
    alpha: float

    @property
    def link(self) -> Array:
        return self.links.matrix

    @property
    def n_beta(self) -> int:
        return self.links.rank * self.design.rank

    @cached_property
    def share(self) -> Array:
        """Weights that sum to 1, so that objectives are means over the subjects."""
        return self.cohort.weight / self.cohort.weight.sum()

    @cached_property
    def to_coef(self) -> Array:
        """The matrix that turns ``beta`` into the user's ``coef_.ravel()``."""
        return np.kron(self.links.basis, self.design.basis)

    @cached_property
    def from_coef(self) -> Array:
        """The matrix that turns any coefficients into the ``beta`` with the same effects."""
        covariates = (self.design.matrix.T * self.share) @ (self.X - self.center)
        covariates[:, ~self.design.basis.any(axis=1)] = 0
        return np.kron(self.link_loadings, covariates)

    @cached_property
    def link_loadings(self) -> Array:
        """The matrix that turns effects on the user's links into those on the whitened ones."""
        size = np.linalg.norm(self.links.basis, axis=1)
        size[size == 0] = 1
        return np.linalg.pinv(self.links.basis / size[:, None]) / size

    @cached_property
    def link_spread(self) -> Array:
        """The standard deviation of each of the user's links over the rows."""
        return np.linalg.norm(self.link_loadings, axis=0)

    @cached_property
    def penalty(self) -> Array:
        """The Hessian of the ridge penalty on one subject's share of the log-likelihood.

        Each link is scaled to unit variance for it, so that it does not depend on the unit of time.
        """
        if self.alpha == 0:
            return np.zeros((self.n_beta, self.n_beta))
        scaled = np.kron(self.links.basis * self.link_spread[:, None], self.design.basis)
        return self.alpha / self.cohort.weight.sum() * scaled.T @ scaled

    def as_matrix(self, beta: Array) -> Array:
        """Shape ``beta`` so that ``design.matrix @ result`` is each row's effect on each link."""
        return beta.reshape(self.links.rank, self.design.rank).T

    def offset_tilt(self, beta: Array) -> Array:
        """What the solvers' log masses need added to be those at the centre of the user's rows."""
        effects = (self.center - self.design.center) @ self.design.basis @ self.as_matrix(beta)
        pairs = zip(self.strata, effects, strict=True)
        return np.concatenate([self.link[stratum.points] @ effect for stratum, effect in pairs])

    def take(self, rows: Array) -> "Problem":
        """The problem of some rows, at the same penalty for each."""
        codes, cohort = np.empty(len(self.cohort), dtype=np.intp), self.cohort.take(rows)
        for stratum in self.strata:
            codes[stratum.rows] = stratum.code
        alpha = self.alpha * cohort.weight.sum() / self.cohort.weight.sum()
        return make_problem(self.X[rows], cohort, self.link_argument, alpha, codes[rows])

    def restrict(self, beta: Array, positions: Array, values: Array) -> tuple[Array, Array]:
        """Fix some of ``coef_.ravel()`` at given values.

        Returns the nearest ``beta`` that complies, and a basis of the directions that remain free.
        """
        others = np.delete(self.from_coef, positions, axis=1)
        size = np.linalg.norm(others, axis=0)
        free = np.zeros((self.n_beta, 0))
        if size.any():
            free = linalg.orth(others[:, size > 0] / size[size > 0], rcond=1e-7)
        fixed = self.from_coef[:, positions] @ values
        return fixed + free @ (free.T @ (beta - fixed)), free


def make_problem(
    X: Array, cohort: Cohort, link: Any, alpha: float, codes: Array | None = None
) -> Problem:
    """Lay out informative rows, refusing those from which no coefficient can be learnt."""
    if any(part != "identity" for part in link_parts(link)):
        cohort.require_positive_times(f"link={link!r}", 'Use link="identity".', or_zero=True)
    refuse_wide(X.shape[1] * len(link_parts(link)))
    strata = lay_out(cohort, codes)
    present = np.unique(np.asarray(codes), return_inverse=True)[1] if len(strata) > 1 else None
    found = find_whitening(X, cohort.weight, present)
    matrix = found.apply(X, present, order="F")
    design = Design(np.atleast_2d(found.center), found.basis, found.null_space, matrix)
    center = found.center if present is None else np.average(X, axis=0, weights=cohort.weight)
    reached, times = strata[0].reached, strata[0].times
    if codes is not None:
        reached = np.empty(len(cohort), dtype=np.intp)
        for stratum in strata:
            reached[stratum.rows] = stratum.points.start + stratum.reached
        times = np.concatenate([stratum.times for stratum in strata])

    values, constants = evaluate_link(link, times)
    links = whiten(values, np.bincount(reached, cohort.weight))
    origin = -(links.center + constants) @ links.basis
    problem = Problem(cohort, X, design, center, strata, times, reached, links, origin, link, alpha)
    if design.rank:
        require_information(problem)
    return problem


def require_information(problem: Problem) -> None:
    """Refuse times that can say nothing of any coefficient."""
    cohort, times, link = problem.cohort, problem.times, problem.link_argument
    if not cohort.event.any() and (has_follow_up(cohort) or not cohort.sampling.favours_long):
        raise ValueError("y has no events, so the coefficients cannot be estimated.")
    if problem.links.rank < len(link_parts(link)):
        cause = (
            f"link={link!r} is constant, or its parts are collinear, over the "
            f"{len(np.unique(times))} distinct times that can carry mass"
            if np.ptp(times) > 0
            else "All the events are tied at one time, and nobody is seen after it"
        )
        raise ValueError(f"{cause}, so the coefficients cannot be estimated.")
