"""A cohort laid out for the density ratio solvers, in well-scaled coordinates."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg

from sklbias._typing import Array
from sklbias.cohort._cohort import Cohort
from sklbias.numerics._design import Design, whiten
from sklbias.solvers._density_ratio.links import evaluate_link


@dataclass(frozen=True, eq=False)
class Problem:
    """Everything about a fit that does not depend on the parameters.

    Solvers work on ``slopes``, the flattened (n_links, rank) coefficients of the whitened links on
    the whitened covariates.

    Attributes
    ----------
    support
        Positions in ``cohort.unique_times`` that may carry mass: all of them under length bias,
        otherwise those of the events. If anyone outlives the last time, the mass beyond it is one
        more point, at position ``len(cohort.unique_times)``, with the link of the last time.
    reached
        For each row, the point of its event, or the first that it may live to if censored.
    links
        The whitened link at each point; ``link_origin`` is where the user's link is 0.
    """

    cohort: Cohort
    X: Array
    design: Design
    support: Array
    times: Array
    reached: Array
    links: Design
    link_origin: Array
    alpha: float

    @property
    def link(self) -> Array:
        return self.links.matrix

    @property
    def open_ended(self) -> bool:
        return bool(self.support[-1] == len(self.cohort.unique_times))

    @property
    def n_slopes(self) -> int:
        return self.links.rank * self.design.rank

    @cached_property
    def share(self) -> Array:
        """Weights that sum to 1, so that objectives are means over the subjects."""
        return self.cohort.weight / self.cohort.weight.sum()

    @cached_property
    def to_coef(self) -> Array:
        """The matrix that turns slopes into the user's ``coef_.ravel()``."""
        return np.kron(self.links.basis, self.design.basis)

    @cached_property
    def from_coef(self) -> Array:
        """The matrix that turns any coefficients into the slopes with the same effects."""
        covariates = (self.design.matrix.T * self.share) @ (self.X - self.design.center)
        covariates[:, ~self.design.basis.any(axis=1)] = 0
        return np.kron(self._link_loadings, covariates)

    @cached_property
    def _link_loadings(self) -> Array:
        return np.linalg.pinv(self.links.basis * self._link_size[:, None]) * self._link_size

    @cached_property
    def _link_size(self) -> Array:
        size = np.linalg.norm(self.links.basis, axis=1)
        return 1 / np.where(size > 0, size, 1)

    @cached_property
    def penalty(self) -> Array:
        """The Hessian of the ridge penalty on one subject's share of the log-likelihood.

        Each link is scaled to unit variance for it, so that it does not depend on the unit of time.
        """
        if self.alpha == 0:
            return np.zeros((self.n_slopes, self.n_slopes))
        spread = np.linalg.norm(self._link_loadings, axis=0)
        scaled = np.kron(self.links.basis * spread[:, None], self.design.basis)
        return self.alpha / self.cohort.weight.sum() * scaled.T @ scaled

    def as_matrix(self, slopes: Array) -> Array:
        """Shape the slopes so that ``design.matrix @ result`` is each row's effect on each link."""
        return slopes.reshape(self.links.rank, self.design.rank).T

    def restrict(self, slopes: Array, positions: Array, values: Array) -> tuple[Array, Array]:
        """Hold some of ``coef_.ravel()`` at given values.

        Returns the nearest slopes that comply, and a basis of the directions that remain free.
        """
        others = np.delete(self.from_coef, positions, axis=1)
        size = np.linalg.norm(others, axis=0)
        free = np.zeros((self.n_slopes, 0))
        if size.any():
            free = linalg.orth(others[:, size > 0] / size[size > 0], rcond=1e-7)
        held = self.from_coef[:, positions] @ values
        return held + free @ (free.T @ (slopes - held)), free


def make_problem(X: Array, cohort: Cohort, link: Any, alpha: float) -> Problem:
    """Lay out informative rows, refusing those from which no coefficient can be learnt."""
    n_times, design = len(cohort.unique_times), whiten(X, cohort.weight)
    position, support = cohort.time_index, np.arange(n_times)
    if not cohort.sampling.favours_long:
        position = position + ~cohort.event
        support = np.flatnonzero(np.r_[cohort.event_counts, cohort.censored_counts[-1]])
    times = cohort.unique_times[np.minimum(support, n_times - 1)]
    reached = count_before(support, position)

    values, constants = evaluate_link(link, times)
    links = whiten(values, np.bincount(reached, cohort.weight))
    if design.rank and not cohort.event.any():
        raise ValueError("y has no events, so the coefficients cannot be estimated.")
    if design.rank and links.rank < values.shape[1]:
        cause = (
            f"link={link!r} is constant, or its parts are collinear, over the "
            f"{len(np.unique(times))} distinct times that can carry mass"
            if np.ptp(times) > 0
            else "All the events are tied at one time, and nobody is seen after it"
        )
        raise ValueError(f"{cause}, so the coefficients cannot be estimated.")
    origin = -(links.center + constants) @ links.basis
    return Problem(cohort, X, design, support, times, reached, links, origin, alpha)


def count_before(support: Array, positions: Array) -> Array:
    """The first point of the support at or after each position among the distinct times."""
    passed = np.zeros(support[-1] + 3, dtype=np.intp)
    passed[support + 1] = 1
    return np.cumsum(passed)[positions]
