"""What the engine asks of a model."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, ClassVar, Protocol, Self

import numpy as np

from sklbias._typing import Array
from sklbias.distributions._base import Distributions
from sklbias.sampling._base import Sampling
from sklbias.solvers._spline.chance import LogTerm
from sklbias.solvers._spline.rows import Rows


@dataclass(frozen=True)
class Terms:
    """The log-likelihoods of some rows, without ``log h(A)``, and their derivatives.

    The ``D`` variables are a row's ``L`` scores, the baseline's parameters, and then the rate's.

    Attributes
    ----------
    value, gradient
        Of shapes (n,) and (D, n).
    mixed
        Of shape (L, D, n): the derivative of ``gradient`` in each score.
    hessian
        Of shape (D - L, D - L): the weighted sum over the rows, in all but the scores.
    chance, weights
        If given, ``log N`` at a few nodes, and the weights, (K, n), that take it to the rows. It is
        yet to be taken from the first three, which then leave out the rate.
    """

    value: Array
    gradient: Array
    mixed: Array
    hessian: Array
    chance: LogTerm | None = None
    weights: Array | None = None

    def less(self, chance: LogTerm, weights: Array, hessian: Array | None) -> "Terms":
        """With ``log N`` to be taken off, and its ``hessian`` unless that is counted elsewhere."""
        size, own = len(chance.gradient) - len(self.mixed), len(self.hessian)
        total = np.zeros((size, size)) if hessian is None else -hessian
        total[:own, :own] += self.hessian
        return Terms(self.value, self.gradient, self.mixed, total, chance, weights)

    def whole(self) -> "Terms":
        """With ``log N`` taken from each row. Sums over the rows are quicker without."""
        if self.chance is None or self.weights is None:
            return self
        value, gradient, mixed = (-each @ self.weights for each in self.chance[:3])
        gradient[: len(self.gradient)] += self.gradient
        mixed[:, : len(self.gradient)] += self.mixed
        return Terms(value + self.value, gradient, mixed, self.hessian)

    @classmethod
    def zeros(cls, n_rows: int, n_scores: int, size: int) -> Self:
        shapes = (n_rows,), (size, n_rows), (n_scores, size, n_rows), (size - n_scores,) * 2
        value, gradient, mixed, hessian = map(np.zeros, shapes)
        return cls(value, gradient, mixed, hessian)


class Baseline(ABC):
    """The shape of one stratum's distributions: all that stays fixed while ``theta`` is fitted.

    Scores are of shape ``(n_scores + n_known, n)``, and about 0 for a typical row. The first are
    linear predictors. The known ones are the last features as they stand, and have no derivatives.
    """

    n_scores = 1
    n_known = 0
    #: How many of the last entries of ``theta`` are the same in all strata.
    n_shared = 0
    #: Whether the score rescales time, so that knots are placed on the rescaled times.
    knots_follow_score: ClassVar[bool] = False

    @property
    @abstractmethod
    def df(self) -> int: ...

    @abstractmethod
    def start(self, rows: Rows, score: Array) -> Array:
        """A first ``theta``."""

    def start_from(self, other: Self, theta: Array) -> Array | None:
        """The ``theta`` that gives the curve of a baseline with ``df=1``, if that is known."""
        return None

    def penalty(self, theta: Array) -> tuple[float, Array, Array]:
        """What is taken from the log-likelihood for roughness, with its two derivatives."""
        return 0.0, np.zeros(len(theta)), np.zeros((len(theta), len(theta)))

    def shared_penalty(self, shared: Array) -> tuple[float, Array, Array]:
        """The same for the shared entries, which is counted once."""
        return Baseline.penalty(self, shared)

    @abstractmethod
    def terms(
        self, theta: Array, sampling: Sampling, rows: Rows, score: Array
    ) -> Iterator[tuple[Array | slice, Terms]]:
        """Yield blocks that hold each row once, and their terms."""

    @abstractmethod
    def distributions(self, theta: Array, score: Array) -> Distributions: ...

    @abstractmethod
    def state(self) -> Array:
        """One plain array, from which :meth:`Family.restore` makes this baseline again."""

    def drops_at_once(self, theta: Array) -> bool:
        """Whether only the penalty keeps the mass from piling up at time 0."""
        return False

    def leans_on_tail(self, theta: Array, rows: Rows) -> bool:
        """Whether the coefficients depend on how the baseline goes on past the last time."""
        return False

    def refined(self, theta: Array, sampling: Sampling, rows: Rows, score: Array) -> Self | None:
        """The same baseline with finer integrals, if those at ``theta`` are too coarse."""
        return None

    def in_scores(self, theta: Array, sampling: Sampling, rows: Rows) -> Callable[[Array], Array]:
        """From scores to each row's value, and its ``L`` first and second derivatives, stacked."""

        def in_score(score: Array) -> Array:
            own, result = np.arange(self.n_scores), np.empty((1 + 2 * self.n_scores, len(rows)))
            for block, part in self.terms(theta, sampling, rows, score):
                terms = part.whole()
                result[:, block] = np.vstack(
                    [terms.value, terms.gradient[own], terms.mixed[own, own]]
                )
            return result

        return in_score


class Family(Protocol):
    """A model, as what makes its baselines."""

    @property
    def n_scores(self) -> int: ...

    @property
    def n_known(self) -> int: ...

    @property
    def knots_follow_score(self) -> bool: ...

    def place(self, rows: Rows, score: Array, df: Any) -> Baseline:
        """The baseline for one stratum's rows."""

    def restore(self, state: Array) -> Baseline: ...


def scores_of(coef: Array, features: Array) -> Array:
    """From features of shape (p + n_known, n), and coefficients of shape (n_scores, p)."""
    p = coef.shape[1]
    return coef @ features if p == len(features) else np.vstack([coef @ features[:p], features[p:]])


def hinge(shortfall: float) -> tuple[float, float, float]:
    """A penalty that is 0 until a limit is passed, and soon large; with its two derivatives."""
    past = max(shortfall, 0.0)
    return 100 * past**3, 300 * past**2, 600 * past
