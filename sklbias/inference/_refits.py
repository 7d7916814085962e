"""Refitting a model, with any preprocessing, to bootstrap samples of its rows."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.base import clone
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline
from sklearn.utils import _safe_indexing

from sklbias._checks import check_size
from sklbias._resampling import Resamples, Resampling, run_resamples
from sklbias._typing import Array
from sklbias.inference._training import Training, feature_names
from sklbias.metrics._models import unwrap


class Refits:
    """Copies of ``model`` fitted to resamples, which are drawn within any ``strata``.

    With no ``model``, only the last step is refitted, and the features are taken as they are. The
    user's ``X`` and ``y`` are kept only if there is preprocessing to refit.
    """

    def __init__(
        self,
        training: Training,
        model: Any = None,
        X: Any = None,
        y: Any = None,
        strata: Array | None = None,
    ) -> None:
        self.training, self.strata, self.X, self.y = training, strata, None, None
        self.model = training.estimator if model is None else _refittable(model)
        # A penalty or a tree copes with a level that is not drawn, and may have very many columns.
        needs_rank = training.fit.fit.coef.size and not training.fit.penalised
        self.rank = training.design(training.cohort.weight).rank if needs_rank else 0
        if self.model is training.estimator:
            return
        if training.clusters is None:
            size = training.X.size // len(training.cohort)  # of a sparse X, what is stored
            remedy = "Resample the last step alone, or pass clusters if these are survey weights."
            check_size(
                training.cohort.weight.sum(), size + 1, "A resample of a pipeline's rows", remedy
            )
        self.X, self.y = (take_rows(data, np.flatnonzero(training.rows)) for data in (X, y))

    def draw(self, statistic: Callable[[Any], Any], resampling: Resampling, size: int) -> Resamples:
        """A statistic of each refitted model, which holds ``size`` numbers."""
        return run_resamples(_Statistic(self, statistic), *resampling, n_values=size)

    def coef(self, fitted: Any) -> Array:
        """The coefficients of a refit, if they belong to the same features."""
        if self.y is not None and feature_names(fitted) != feature_names(self.model):
            raise ValueError("The preprocessing gave other features than it did in the full fit.")
        refit = unwrap(fitted)[1].__sklbias_fit__().fit
        return self.training.fit.fit.coef_of(refit, self.training.cohort)

    def refit(self, rng: np.random.Generator) -> tuple[Any, Array]:
        """Return the model as fitted to one resample, and each training row's weight in that."""
        training = self.training
        copies, unit = training.resample(rng, self.strata)
        weight = copies * unit
        if self.rank and training.design(weight).rank < self.rank:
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


@dataclass(frozen=True)
class _Statistic:
    refits: Refits
    statistic: Callable[[Any], Any]

    def __call__(self, rng: np.random.Generator) -> Any:
        return self.statistic(self.refits.refit(rng)[0])


def not_analytic(method: str) -> ValueError:
    """The error for a fit that has only the bootstrap."""
    return ValueError(f'method="{method}" is not available for this fit. Use method="bootstrap".')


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
