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
from sklbias.solvers._design import whiten


@dataclass(frozen=True)
class Refits:
    """A task for ``run_resamples``: draw rows, refit, and return the statistic of the refit.

    With no ``statistic`` it returns the coefficients, and fails where they have lost their meaning.
    ``X`` is the user's, and is kept only if there is preprocessing to refit.
    """

    model: Any
    X: Any
    training: Training
    statistic: Callable[[Any], Any] | None
    strata: Array | None
    rank: int
    names: list[str]

    @classmethod
    def of(
        cls,
        model: Any,
        X: Any,
        training: Training,
        statistic: Callable[[Any], Any] | None = None,
        strata: Array | None = None,
    ) -> "Refits":
        rank, names = 0, []
        if statistic is None:
            rank, names = whiten(training.X, training.cohort.weight).rank, feature_names(model)
        if unwrap(model)[0] is None:
            X = None
        else:
            n_subjects, remedy = training.cohort.weight.sum(), "Resample the last step alone."
            check_size(n_subjects, training.X.shape[1], "A resample of the pipeline's rows", remedy)
            X = _safe_indexing(
                X.tocsr() if sparse.issparse(X) else X, np.flatnonzero(training.rows)
            )
        strata = None if strata is None else strata[training.rows]
        return cls(_without_searches(model), X, training, statistic, strata, rank, names)

    def __call__(self, rng: np.random.Generator) -> Any:
        training = self.training
        counts = resample_counts(rng, training.cohort.weight, self.strata)
        if self.X is None:
            fitted = training.estimator._refit(training.X, training.cohort.with_weight(counts))
        else:
            fitted = self._refit_pipeline(np.repeat(np.arange(len(counts)), counts.astype(np.intp)))
        if self.statistic is not None:
            return self.statistic(fitted)
        if self.X is not None and feature_names(fitted) != self.names:
            raise ValueError("The preprocessing gave other features, as when a level is not drawn.")
        if (
            not getattr(training.estimator, "alpha", 0)
            and whiten(training.X, counts).rank < self.rank
        ):
            raise ValueError("A coefficient was not identified, as when a rare level is not drawn.")
        return unwrap(fitted)[1].coef_

    def _refit_pipeline(self, rows: Array) -> Any:
        # Preprocessing cannot be relied on to take weights, so here rows really are repeated.
        fitted = clone(self.model)
        preprocessing, estimator = unwrap(fitted)
        cohort = replace(self.training.cohort.take(rows), weight=np.ones(len(rows)))
        X, y = _safe_indexing(self.X, rows), cohort.to_target()
        for _, step in preprocessing.steps if preprocessing else ():
            X = (
                step.fit_transform(X, y)
                if hasattr(step, "fit_transform")
                else step.fit(X, y).transform(X)
            )
        estimator._validate_and_fit(X, y, None, cohort.groups, start=self.training.estimator)
        return fitted


def _without_searches(model: Any) -> Any:
    """Put each search's choice in its place: copies of a row would leak across its folds."""
    if isinstance(model, Pipeline):
        name, last = model.steps[-1]
        return Pipeline([*model.steps[:-1], (name, _without_searches(last))])
    return _without_searches(model.best_estimator_) if hasattr(model, "best_estimator_") else model
