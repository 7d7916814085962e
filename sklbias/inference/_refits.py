"""Refitting a model, with any preprocessing, to bootstrap samples of its rows."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.base import clone
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline
from sklearn.utils import _safe_indexing

from sklbias._checks import check_size
from sklbias._typing import Array
from sklbias.inference._clusters import check_nested
from sklbias.inference._coefficients import design_within_strata
from sklbias.inference._training import Training, feature_names
from sklbias.metrics._models import unwrap


@dataclass(frozen=True)
class Refits:
    """A task for ``run_resamples``: draw rows, refit, and return the statistic of the refit.

    With no ``statistic`` it returns the coefficients. The user's ``X`` and ``y`` are kept only if
    there is preprocessing to refit.
    """

    model: Any
    training: Training
    statistic: Callable[[Any], Any] | None
    strata: Array | None
    rank: int
    X: Any = None
    y: Any = None

    @classmethod
    def of_last_step(cls, training: Training) -> "Refits":
        """Draws of the coefficients, with the features held as they are."""
        # A penalty or a tree copes with a level that is not drawn, and may have very many columns.
        needs_rank = (
            np.size(getattr(training.estimator, "coef_", ())) and not training.fit.penalised
        )
        rank = design_within_strata(training, training.cohort.weight).rank if needs_rank else 0
        return cls(training.estimator, training, None, None, rank)

    def of_whole(
        self,
        model: Any,
        X: Any,
        y: Any,
        statistic: Callable[[Any], Any] | None,
        strata: Array | None,
    ) -> "Refits":
        """Draws of any statistic, with every step of ``model`` refitted."""
        training = self.training
        strata = None if strata is None else strata[training.rows]
        if strata is not None and training.clusters is not None:
            check_nested(training.clusters, strata)
        refits = replace(self, model=_refittable(model), statistic=statistic, strata=strata)
        if refits.model is training.estimator:
            return refits
        if training.clusters is None:
            size = training.X.size // len(training.cohort)  # of a sparse X, what is stored
            remedy = "Resample the last step alone, or pass clusters if these are survey weights."
            check_size(
                training.cohort.weight.sum(), size + 1, "A resample of a pipeline's rows", remedy
            )
        X, y = (take_rows(data, np.flatnonzero(training.rows)) for data in (X, y))
        return replace(refits, X=X, y=y)

    def __call__(self, rng: np.random.Generator) -> Any:
        fitted = self.refit(rng)[0]
        if self.statistic is not None:
            return self.statistic(fitted)
        if self.y is not None and feature_names(fitted) != feature_names(self.model):
            raise ValueError("The preprocessing gave other features than it did in the full fit.")
        return unwrap(fitted)[1].coef_

    def refit(self, rng: np.random.Generator) -> tuple[Any, Array]:
        """Return the model as fitted to one resample, and each training row's weight in that."""
        training = self.training
        copies, unit = training.resample(rng, self.strata)
        weight = copies * unit
        if self.rank and design_within_strata(training, weight).rank < self.rank:
            raise ValueError("A coefficient was not identified, as when a rare level is not drawn.")
        if self.y is None:
            drawn = training.cohort.with_weight(weight)
            return training.fit.refit(training.X, drawn).estimator, weight
        return self._refit_pipeline(copies.astype(np.intp), unit), weight

    def _refit_pipeline(self, copies: Array, unit: Array) -> Any:
        # Preprocessing cannot be relied on to take weights, so for it rows really are repeated.
        fitted, rows = clone(self.model), np.repeat(np.arange(len(copies)), copies)
        preprocessing, estimator = unwrap(fitted)
        X, y, weight = take_rows(self.X, rows), take_rows(self.y, rows), unit
        for _, step in preprocessing.steps if preprocessing else ():
            has_both = hasattr(step, "fit_transform")
            X = step.fit_transform(X, y) if has_both else step.fit(X, y).transform(X)
        if not self.training.cross_fitted:
            # One weighted copy is quicker, and cannot fall on both sides of a validation split.
            rows, firsts = np.unique(rows, return_index=True)
            X, weight = take_rows(X, firsts), copies * unit
        self.training.fit.refit_as(
            estimator, X, self.training.cohort.with_weight(weight).take(rows)
        )
        return fitted


def take_rows(data: Any, rows: Array) -> Any:
    """The rows at these positions, in whatever container the user chose."""
    if data is None:
        return None
    return _safe_indexing(data.tocsr() if sparse.issparse(data) else data, rows)


def _refittable(model: Any) -> Any:
    """Put each search's choice in its place, as copies of a row would leak across its folds.

    A frozen model is thawed: its clone is itself.
    """
    if isinstance(model, FrozenEstimator):
        return _refittable(model.estimator)
    if isinstance(model, Pipeline):
        name, last = model.steps[-1]
        return Pipeline([*model.steps[:-1], (name, _refittable(last))])
    return _refittable(model.best_estimator_) if hasattr(model, "best_estimator_") else model
