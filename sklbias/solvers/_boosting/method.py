"""Proportional hazards with a smooth baseline, and a sum of trees as the score.

Given the baseline, a row's loss depends on its score alone. Each tree takes a Newton step in those
losses, and the baseline and any rate of onsets are refitted whenever the scores have moved enough.
"""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from sklbias._typing import Array
from sklbias.cohort._cohort import Cohort
from sklbias.fits._settings import Settings
from sklbias.solvers._boosting.rounds import TreeFit, TreeLoss, boost
from sklbias.solvers._boosting.trees import Trees, contributions, predict_score
from sklbias.solvers._spline.fit import Solution, maximise_fit, whole_cohort
from sklbias.solvers._spline.hazards import ProportionalHazards
from sklbias.solvers._spline.likelihood import Likelihood
from sklbias.solvers._spline.method import UNDETERMINED
from sklbias.solvers._spline.models import SplineHazards
from sklbias.solvers._spline.offset import ScoreProfile

# The baseline is refitted once the scores have moved this far, as a root mean square, and
# whenever the trees have doubled in number, so that the two settle together.
_DRIFT = 0.1
# Between the trees this many rows steer the baseline, as well as all of them would.
_ENOUGH = 8000


@dataclass(frozen=True, eq=False, kw_only=True)
class Boosted(TreeFit, SplineHazards):
    """Trees have no analytic errors. They are grown again for any more flexible baseline."""

    harmed_by_rounding = ()
    published = (*TreeFit.published, "df")

    @classmethod
    def _solve(cls, X: Array, cohort: Cohort, settings: Settings, start: Self | None) -> Self:
        cls.require_information(cohort, settings)
        loss, fields = boost(SmoothLoss, X, cohort, settings)
        fit = loss.final_baseline()
        fields |= {"center": np.zeros(0), "trouble": "" if fit.search.converged else UNDETERMINED}
        return cls.of(None, fit, cohort, np.zeros((1, 0)), settings, **fields)

    def score(self, features: Array) -> Array:
        return predict_score(self.trees, self.filled(features))

    def contributions(self, X: Array, time: Array | None) -> Array:
        return contributions(self.trees, self.filled(X))

    def covariance(self, *rows: Any) -> Any:
        return None

    linearise = profile = survival_std_error = covariance  # type: ignore[assignment]


class SmoothLoss(TreeLoss):
    """The smooth likelihood, at a rough baseline."""

    def __init__(
        self, X: Any, cohort: Cohort, held_out: Array, settings: Settings, options: dict[str, Any]
    ) -> None:
        self._cohort, self._held_out = cohort, held_out
        masks = [~held_out, held_out][: 1 + held_out.any()]
        self._parts = [cohort.take(mask) for mask in masks]
        self.trees = Trees([X if mask.all() else X[mask] for mask in masks], len(cohort), options)
        self._few, size = _few_rows(self._parts[0]), self._parts[0].weight.sum()
        sample = self._parts[0].take(self._few)
        self._sample = sample.with_weight(sample.weight * (size / sample.weight.sum()))
        self._profile = ScoreProfile(ProportionalHazards, self._sample, df=settings.df)
        self._follow_baseline()
        self.keep()

    def _follow_baseline(self) -> None:
        self._fitted_at = self.trees.scores[0][self._few]
        self._losses = [self._profile.loss(part) for part in self._parts]

    def __call__(self, n_trees: int) -> tuple[float, Array, Array]:
        score, weight = self.trees.scores[0], self._sample.weight
        moved = weight @ (score[self._few] - self._fitted_at) ** 2 > _DRIFT**2 * weight.sum()
        if moved or (n_trees >= 4 and n_trees.bit_count() == 1):
            self._profile.refit(score[self._few], tol=1e-3, max_iter=1)
            self._follow_baseline()
        loss, gradient, hessian = self._losses[0](score)
        return loss / weight.sum(), gradient, hessian

    def validate(self) -> float:
        return -self._losses[1](self.trees.scores[1])[0] / self._parts[1].weight.sum()

    def keep(self) -> None:
        self._best = self.trees.scores, self._profile.fit

    def final_baseline(self) -> Solution:
        """The baseline and the rate of onsets that are best for all the rows, at the best trees."""
        (scores, rough), score = self._best, np.empty((1, len(self._cohort)))
        score[0, np.argsort(self._held_out, kind="stable")] = np.concatenate(scores)
        likelihood = Likelihood([whole_cohort(self._cohort)], rough.curves, rough.sampling, score)
        return maximise_fit(likelihood, np.zeros(0), 1e-7, 100)


def _few_rows(cohort: Cohort) -> Array:
    """Evenly spaced events and censored rows, if the events are many."""
    stride = len(cohort) // _ENOUGH
    if stride < 2 or cohort.weight @ cohort.event < 200 * stride * cohort.weight.mean():
        return np.arange(len(cohort))
    return np.sort(np.argsort(cohort.event, kind="stable")[stride // 2 :: stride])
