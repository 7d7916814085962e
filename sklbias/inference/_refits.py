"""Refitting a model, with any preprocessing, to bootstrap samples of its rows."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.base import clone
from sklearn.pipeline import Pipeline
from sklearn.utils import _safe_indexing

from sklbias._checks import check_size
from sklbias._resampling import resample_counts
from sklbias._typing import Array
from sklbias.inference._training import Training, feature_names
from sklbias.metrics._models import unwrap
from sklbias.numerics._design import whiten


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
        rank = whiten(training.X, training.cohort.weight).rank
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
        refits = replace(self, model=_without_searches(model), statistic=statistic, strata=strata)
        if refits.model is training.estimator:
            return refits
        n_subjects, remedy = training.cohort.weight.sum(), "Resample the last step alone."
        check_size(n_subjects, training.X.shape[1] + 1, "A resample of a pipeline's rows", remedy)
        X, y = (_rows(data, np.flatnonzero(training.rows)) for data in (X, y))
        return replace(refits, X=X, y=y)

    def __call__(self, rng: np.random.Generator) -> Any:
        training = self.training
        counts = resample_counts(rng, training.cohort.weight, self.strata)
        penalised = training.fit.penalised
        if self.rank and not penalised and whiten(training.X, counts).rank < self.rank:
            raise ValueError("A coefficient was not identified, as when a rare level is not drawn.")
        if self.y is None:
            fitted = training.fit.refit(training.X, training.cohort.with_weight(counts)).estimator
        else:
            fitted = self._refit_pipeline(np.repeat(np.arange(len(counts)), counts.astype(np.intp)))
        if self.statistic is not None:
            return self.statistic(fitted)
        if self.y is not None and feature_names(fitted) != feature_names(self.model):
            raise ValueError("The preprocessing gave other features than it did in the full fit.")
        return unwrap(fitted)[1].coef_

    def _refit_pipeline(self, rows: Array) -> Any:
        # Preprocessing cannot be relied on to take weights, so here rows really are repeated.
        fitted = clone(self.model)
        preprocessing, estimator = unwrap(fitted)
        X, y, cohort = _rows(self.X, rows), _rows(self.y, rows), self.training.cohort.take(rows)
        for _, step in preprocessing.steps if preprocessing else ():
            has_both = hasattr(step, "fit_transform")
            X = step.fit_transform(X, y) if has_both else step.fit(X, y).transform(X)
        self.training.fit.refit_as(estimator, X, cohort)
        return fitted


def _rows(data: Any, rows: Array) -> Any:
    if data is None:
        return None
    return _safe_indexing(data.tocsr() if sparse.issparse(data) else data, rows)


def _without_searches(model: Any) -> Any:
    """Put each search's choice in its place: copies of a row would leak across its folds."""
    if isinstance(model, Pipeline):
        name, last = model.steps[-1]
        return Pipeline([*model.steps[:-1], (name, _without_searches(last))])
    return _without_searches(model.best_estimator_) if hasattr(model, "best_estimator_") else model
