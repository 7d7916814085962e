"""Proportional hazards with a smooth baseline, and a sum of trees as the score."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from sklbias._resampling import make_rng
from sklbias._typing import Array, Seed
from sklbias.cohort._cohort import Cohort
from sklbias.fits._settings import Settings
from sklbias.solvers._boosting.holdout import hold_out, standard_order
from sklbias.solvers._boosting.rounds import Boost, Stopping, boost, final_baseline
from sklbias.solvers._boosting.trees import Trees, predict_score
from sklbias.solvers._spline.method import UNDETERMINED
from sklbias.solvers._spline.models import SplineHazards

# A smaller cohort cannot spare the rows that were held out, and is quick to fit again.
_REGROWN = 5000


@dataclass(frozen=True, eq=False, kw_only=True)
class BoostingSettings(Settings):
    """``options`` are the parameters of the trees, under LightGBM's names."""

    options: dict[str, Any]
    is_categorical: Array
    validation_fraction: float
    n_iter_no_change: int
    random_state: Seed


@dataclass(frozen=True, eq=False, kw_only=True)
class Boosted(SplineHazards):
    """``trees`` is LightGBM's model text."""

    keeps_sparse = True
    takes_strata = False
    published = ("feature_importances", "train_score", "validation_score", "df", "log_likelihood")

    trees: str
    feature_importances: Array
    train_score: Array
    validation_score: Array

    @classmethod
    def solve(cls, X: Array, cohort: Cohort, settings: Settings, start: Self | None) -> Self:
        assert isinstance(settings, BoostingSettings)
        cls.require_information(cohort, settings)
        order, repeats = standard_order(X, cohort)
        X, cohort = X[order], cohort.take(order)
        rng = make_rng(settings.random_state)
        seed, held = int(rng.integers(2**31 - 1)), np.zeros(len(cohort), dtype=bool)
        if settings.validation_fraction:
            held = hold_out(cohort.event, repeats, settings.validation_fraction, rng)

        first = grown = _boost(X, cohort, held, settings.max_iter, seed, settings)
        if held.any() and len(cohort) < _REGROWN:
            held = np.zeros_like(held)
            grown = _boost(X, cohort, held, first.n_trees, seed, settings)
        trees, gains = grown.trees.save(grown.n_trees)
        score = np.empty(len(cohort))
        score[~held], score[held] = grown.score, grown.held_score
        fit = final_baseline(cohort, score, grown.baseline)
        return cls.of(
            None,
            fit,
            cohort,
            np.zeros((1, 0)),
            settings,
            center=np.zeros(0),
            n_iter=max(grown.n_trees, 1),
            trouble="" if fit.search.converged else UNDETERMINED,
            trees=trees,
            feature_importances=gains / (gains.sum() or 1),
            train_score=first.on_training,
            validation_score=first.on_held_out,
        )

    def score(self, features: Array) -> Array:
        return predict_score(self.trees, features)

    def covariance(self, *rows: Any) -> Any:
        """Trees have no analytic errors."""
        return None

    linearise = profile = survival_std_error = covariance  # type: ignore[assignment]


def _boost(
    X: Array, cohort: Cohort, held: Array, max_iter: int, seed: int, settings: BoostingSettings
) -> Boost:
    has_held, options = held.any(), settings.options
    leaves = min(options["num_leaves"] or len(cohort), 2 ** min(options["max_depth"] or 17, 17))
    size = {"num_leaves": max(min(leaves, len(cohort)), 2), "max_depth": options["max_depth"] or -1}
    trees = Trees(
        X[~held] if has_held else X,
        X[held] if has_held else None,
        options | size | {"seed": seed},
        np.flatnonzero(settings.is_categorical),
    )
    rows = cohort.take(~held), cohort.take(held) if has_held else None
    stopping = Stopping(max_iter, settings.n_iter_no_change, settings.tol)
    return boost(trees, *rows, settings.df, stopping, bool(settings.verbose))
