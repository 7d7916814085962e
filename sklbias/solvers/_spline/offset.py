"""The likelihood as a function of each row's score, for penalties and trees to minimise."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from sklbias._typing import Array
from sklbias.cohort._cohort import Cohort
from sklbias.sampling._base import Sampling
from sklbias.solvers._spline.baseline import Family
from sklbias.solvers._spline.curves import Curves
from sklbias.solvers._spline.fit import Solution, maximise_fit, set_up, whole_cohort
from sklbias.solvers._spline.likelihood import Likelihood, Stratum

# A row's exact curvature can be negative, and is raised to this share of the mean size.
_LEAST_CURVATURE = 0.05

Loss = tuple[float, Array, Array]


class ScoreLoss:
    """The loss of any rows at fixed curves and a fixed rate of onsets.

    Called with scores of shape (n,), or (n, n_links), it returns the weighted negative
    log-likelihood, its gradient, and a positive curvature, both weighted and shaped as the scores.
    The loss omits ``log h(A)`` if the rate is known, and is infinite where it overflows.
    """

    def __init__(self, curves: Curves, sampling: Sampling, strata: list[Stratum]) -> None:
        self._parts: list[tuple[Stratum, Callable[[Array], Array]]] = []
        self._entries = 0.0
        for baseline, theta, stratum in zip(curves.baselines, curves.thetas, strata, strict=True):
            if len(rows := stratum.rows):
                self._parts.append((stratum, baseline.in_scores(theta, sampling, rows)))
            if rows.entry_basis is not None:
                self._entries += sampling.parameters @ (rows.entry_basis @ rows.weight)

    def __call__(self, score: Array) -> Loss:
        columns = np.atleast_2d(score.T)
        loss, size = -self._entries, len(columns)
        gradient, curvature = np.zeros((2, *columns.shape))
        if not np.abs(score).max(initial=0) < 1e4:
            return np.inf, gradient.T.reshape(score.shape), curvature.T.reshape(score.shape)
        for stratum, in_score in self._parts:
            own, weight = stratum.members, stratum.rows.weight
            with np.errstate(all="ignore"):
                terms = in_score(columns[:, own])
                loss -= terms[0] @ weight
                least = _LEAST_CURVATURE * np.abs(terms[1 + size :]) @ weight / weight.sum()
                gradient[:, own] = terms[1 : 1 + size] * -weight
                curvature[:, own] = np.maximum(-terms[1 + size :], least[:, None]) * weight
        loss = float(loss) if np.isfinite(loss) else np.inf
        return loss, gradient.T.reshape(score.shape), curvature.T.reshape(score.shape)


class ScoreProfile:
    """The baselines and the rate of onsets of informative rows, refitted as their scores move.

    The knots are placed once, at ``score`` (0 if None; only accelerated times depend on it), and
    ``fit`` is always the last good fit. Keep the scores about centred.
    """

    def __init__(
        self,
        family: Family,
        cohort: Cohort,
        strata: Array | None = None,
        *,
        n_strata: int = 1,
        df: Any = "auto",
        score: Array | None = None,
        exact: bool = False,
    ) -> None:
        whole = whole_cohort(cohort, exact=exact)
        parts = whole.split(strata, n_strata)
        offset = np.zeros((family.n_scores, len(cohort))) if score is None else score.T
        offset = np.atleast_2d(offset)
        curves = set_up(family, whole, parts, offset, df)
        likelihood = Likelihood(
            parts, curves, cohort.sampling, None if score is None else offset, saves_steps=False
        )
        self.fit = maximise_fit(likelihood, np.zeros(0), 1e-7, 100)

    def refit(self, score: Array, *, tol: float = 1e-7, max_iter: int = 50) -> bool:
        """Search from the last fit, and tell whether these scores have a finite likelihood."""
        likelihood = replace(self.fit.likelihood, offset=np.atleast_2d(score.T).copy())
        search = likelihood.maximise(self.fit.search.point, tol=tol, max_iter=max_iter)
        if is_finite := bool(np.isfinite(search.value)):
            self.fit = Solution(likelihood, search)
        return is_finite

    def loss(self, cohort: Cohort | None = None, strata: Array | None = None) -> ScoreLoss:
        """The loss at the last fit, of the training rows or of other informative ones."""
        fit, parts = self.fit, self.fit.likelihood.strata
        if cohort is not None:
            parts = whole_cohort(replace(cohort, sampling=fit.sampling)).split(strata, len(parts))
        return ScoreLoss(fit.curves, fit.sampling, parts)

    def __call__(self, score: Array) -> Loss:
        """As :class:`ScoreLoss`, with the baselines refitted; the loss includes their roughness."""
        before, last = self.fit, self.fit.likelihood.offset
        # While the scores are moving, the baselines need only be accurate beside that move.
        moved = np.std(score.T if last is None else score.T - last)
        if self.refit(score, tol=np.clip(0.003 * moved, 1e-7, 1e-3)):
            loss, (_, gradient, curvature) = -self.fit.penalised_value, self.loss()(score)
            if before.search.converged and not self.fit.search.converged:
                self.fit = before
            return loss, gradient, curvature
        return np.inf, np.zeros(score.shape), np.zeros(score.shape)
