"""Refitting a model, with any preprocessing, to bootstrap samples of its rows."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
from sklearn.base import clone
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline
from sklearn.utils import _safe_indexing, indexable

from sklbias._checks import check_fraction, check_size
from sklbias._printing import Printable
from sklbias._resampling import Resamples, Resampling, run_resamples
from sklbias._typing import Array, Seed
from sklbias.cohort._validate import as_labels, check_aligned
from sklbias.inference._columns import FittedColumns
from sklbias.inference._training import Training, feature_names, training_data
from sklbias.metrics._models import unwrap


@dataclass(frozen=True, repr=False)
class BootstrapResult(Printable):
    """The result of :func:`bootstrap`.

    Attributes
    ----------
    estimate : float or ndarray
        The statistic of the model itself.
    standard_error, low, high : float or ndarray
        The standard deviation of the draws, and their percentile interval.
    n_failed : int
        How many refits failed. They are in none of the other fields.
    distribution : ndarray
        The draws, along the first axis.

    See Also
    --------
    bootstrap : Returns this.
    """

    estimate: Any
    standard_error: Any
    low: Any
    high: Any
    n_failed: int
    distribution: Array = field(repr=False)


def bootstrap(
    model: Any,
    X: Any,
    y: Any,
    statistic: Callable[[Any], Any] | None = None,
    *,
    stratify: Any = None,
    confidence_level: float = 0.95,
    clusters: Any = None,
    sample_weight: Any = None,
    n_resamples: int = 999,
    random_state: Seed = None,
    n_jobs: int | None = None,
    verbose: bool = False,
) -> BootstrapResult:
    """Refit a model to samples drawn with replacement from its subjects.

    Parameters
    ----------
    model : estimator, pipeline or search
        A fitted model. Every step of a pipeline is refitted. A search stands for its best
        estimator, so the uncertainty of its choice is not included.
    X : array-like of shape (n_samples, n_features)
        The covariates that it was fitted to.
    y : array-like of shape (n_samples,)
        The target that it was fitted to.
    statistic : callable, optional
        Takes a fitted model and returns a number or an array. By default ``coef_``, or the mean
        time for a model without covariates. A refitted scaler or PCA changes what ``coef_``
        means from draw to draw; for the coefficients of the features as fitted, use
        :func:`summary`.
    stratify : array-like of shape (n_samples,), optional
        Labels of groups whose sizes the design fixed, such as the arms of a trial.
    confidence_level : float, default=0.95
        The level of the intervals.
    clusters : array-like of shape (n_samples,), optional
        Labels of groups of rows that are not independent, such as one subject's intervals, a
        family or a site. Whole clusters are drawn, and analytic errors are sandwich ones. Weights
        are then survey weights, whose scale does not matter: if that is all you need, give each
        row its own label.
    sample_weight : array-like of shape (n_samples,), optional
        The weights that the model was fitted with. Without ``clusters`` they count subjects.
    n_resamples : int, default=999
        How many samples to draw.
    random_state : int, Generator or RandomState, optional
        Fixes the draws, whatever ``n_jobs`` and the joblib backend are.
    n_jobs : int, optional
        How many workers share the refits; -1 for every core.
    verbose : bool, default=False
        Show a progress bar.

    Returns
    -------
    BootstrapResult
        Refits that fail or do not converge are counted in ``n_failed``, with a warning.

    See Also
    --------
    summary : Intervals for the coefficients, analytic where possible.

    Examples
    --------
    >>> from sklbias import LengthBiasedNPMLE
    >>> from sklbias.datasets import load_channing_house
    >>> from sklbias.inference import bootstrap
    >>> X, y = load_channing_house()
    >>> model = LengthBiasedNPMLE().fit(X, y)
    >>> median = bootstrap(
    ...     model, X, y, lambda fit: fit.predict_quantile(None)[0], n_resamples=99, random_state=0
    ... )
    >>> bool(median.low < median.estimate < median.high), median.n_failed
    (True, 0)
    """
    check_fraction("confidence_level", confidence_level)
    training = training_data(model, X, y, sample_weight, clusters, refits_preprocessing=True)
    if statistic is None and not training.fit.fit.coef.size:
        if training.X.shape[1]:
            raise ValueError(
                f"This {training.fit.fit.settings.estimator} has no coefficients to resample. "
                "Pass a statistic, such as lambda fit: fit.predict(X[:5])."
            )
        statistic = _mean
    if statistic is not None and not callable(statistic):
        raise ValueError(f"statistic must be a function of a fitted model; got {statistic!r}.")
    check_aligned(X=X, y=y, stratify=stratify, clusters=clusters, sample_weight=sample_weight)
    refits = Refits(training, model, X, y, _strata(stratify, training))
    statistic = refits.coef if statistic is None else statistic
    estimate = np.array(statistic(refits.model), dtype=float)
    resampling = Resampling(n_resamples, random_state, n_jobs, verbose)
    draws = refits.draw(statistic, resampling, estimate.size)
    error, low, high = draws.spread(confidence_level)
    return BootstrapResult(estimate[()], error, low, high, draws.n_failed, draws.values)


def _strata(stratify: Any, training: Training) -> Array | None:
    """The codes of the training rows' groups, which must hold whole clusters."""
    if stratify is None:
        return None
    strata = as_labels(stratify, "stratify", len(training.rows))[0][training.rows]
    clusters = training.clusters
    if clusters is not None and len(np.unique(np.c_[clusters, strata], axis=0)) > max(clusters) + 1:
        raise ValueError(
            "Some clusters have rows in more than one group of stratify, and a cluster is drawn "
            "whole. If labels start again in each group, make them distinct; else drop stratify."
        )
    return strata


def _mean(model: Any) -> float:
    fit = unwrap(model)[1].__sklbias_fit__()
    return float(fit.distributions(np.empty((1, 0))).mean()[0])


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
        X = FittedColumns.of(model, X).X
        self.X, self.y = (take_rows(data, np.flatnonzero(training.rows)) for data in (X, y))

    def draw(self, statistic: Callable[[Any], Any], resampling: Resampling, size: int) -> Resamples:
        """A statistic of each refitted model, which holds ``size`` numbers."""
        return run_resamples(partial(self._evaluate, statistic), *resampling, n_values=size)

    def _evaluate(self, statistic: Callable[[Any], Any], rng: np.random.Generator) -> Any:
        return statistic(self.refit(rng)[0])

    def coef(self, fitted: Any) -> Array:
        """The coefficients of a refit, if they belong to the same features."""
        if self.y is not None and feature_names(fitted) != feature_names(self.model):
            raise ValueError("The preprocessing gave other features than it did in the full fit.")
        refit = unwrap(fitted)[1].__sklbias_fit__().fit
        return self.training.fit.fit.coef_of(refit, self.training.cohort)

    def all_coefficients(self, fitted: Any) -> Array:
        """Those in one row, then any terms in time, on the basis of the original fit."""
        fit, cohort = self.training.fit.fit, self.training.cohort
        coef, features = self.coef(fitted).flatten(), fit.time_terms()[0]
        if not len(features):
            return coef
        # A refit places its own knots, so its curves are matched at the times of the events.
        refit, times = unwrap(fitted)[1].__sklbias_fit__().fit, cohort.time[cohort.event]
        owners, values = refit.time_terms()
        basis, parts = fit.time_basis(times), refit.time_basis(times) * values
        in_time = np.zeros(len(features))
        for feature in np.unique(features):
            own, curve = features == feature, coef[feature] + parts @ (owners == feature)
            matched = np.linalg.lstsq(np.c_[np.ones(len(times)), basis[:, own]], curve)[0]
            coef[feature], in_time[own] = matched[0], matched[1:]
        return np.r_[coef, in_time]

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
        drawn = self.training.cohort.with_weight(weight).take(rows)
        self.training.fit.refit_as(estimator, X, drawn)
        return fitted


def not_analytic(method: str) -> ValueError:
    """The error for a fit that has only the bootstrap."""
    return ValueError(f'method="{method}" is not available for this fit. Use method="bootstrap".')


def take_rows(data: Any, rows: Array) -> Any:
    """The rows at these positions, in whatever container the user chose."""
    return None if data is None else _safe_indexing(indexable(data)[0], rows)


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
