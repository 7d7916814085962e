"""Each row's prediction by a model that was fitted without it."""

from collections.abc import Callable
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np
from sklearn.model_selection import check_cv, cross_validate
from sklearn.utils import _safe_indexing, indexable
from sklearn.utils.parallel import Parallel, delayed

from sklbias._typing import Array
from sklbias._warnings import ExtrapolationWarning, editing_warnings, warn
from sklbias.cohort._cohort import Cohort
from sklbias.cohort._validate import as_cohort, as_times, check_aligned, informative_rows
from sklbias.distributions._base import Distributions
from sklbias.estimators._distribution import as_row_times, one_a_row
from sklbias.metrics._fit_params import with_fit_params
from sklbias.metrics._models import predict_rows, unwrap
from sklbias.model_selection._split import EventStratifiedKFold
from sklbias.sampling._choice import LEFT_TRUNCATED, LENGTH_BIASED, as_sampling


@dataclass(frozen=True)
class OutOfFold:
    """The fitted model of each fold, with its test rows and what it predicts for them."""

    X: Any
    cohort: Cohort
    models: list[Any]
    tests: list[Array]
    predictions: list[Distributions]

    def gather(self, ask: Callable[[Distributions, Array], Array]) -> Array:
        """Call ``ask(predicted, rows)`` on each fold, and put the answers in the order of ``X``."""
        answers = [ask(*fold) for fold in zip(self.predictions, self.tests, strict=True)]
        result = np.empty((len(self.cohort), *answers[0].shape[1:]))
        for rows, answer in zip(self.tests, answers, strict=True):
            result[rows] = answer
        return result


def fit_folds(
    estimator: Any,
    X: Any,
    y: Any,
    cv: Any,
    groups: Any,
    sample_weight: Any,
    params: dict[str, Any] | None,
    n_jobs: int | None,
    **others: Any,
) -> OutOfFold:
    """Fit a clone of ``estimator`` to the training rows of each fold.

    ``others`` are the caller's further arguments that must be in the order of the rows.
    """
    rows = as_cohort(y, "unbiased", sample_weight)
    # scikit-learn splits those parameters that have a value for each row.
    for name, values in (params or {}).items():
        if getattr(values, "shape", ())[:1] == (len(rows),):
            others[f"params[{name!r}]"] = values
    check_aligned(X=X, y=y, sample_weight=sample_weight, groups=groups, **others)
    X, y = indexable(np.zeros((len(rows), 1)) if X is None else X, y)
    cv = 5 if cv is None else cv
    splitter = EventStratifiedKFold(int(cv)) if isinstance(cv, Integral) else check_cv(cv)
    splits = list(splitter.split(X, y, groups))
    tests = [np.arange(len(rows))[test] for _, test in splits]
    if not tests or (np.bincount(np.concatenate(tests), minlength=len(rows)) != 1).any():
        raise ValueError(
            "cv must put each row in exactly one test fold, as a k-fold splitter does."
        )
    weight = None if sample_weight is None else rows.weight
    estimator, params = with_fit_params(estimator, params, weight, groups)
    models = Parallel(n_jobs)(delayed(_fit_fold)(estimator, X, y, each, params) for each in splits)

    predictions = [
        predict_rows(model, _safe_indexing(X, test))
        for model, test in zip(models, tests, strict=True)
    ]
    samplings = [as_sampling(unwrap(model)[1].sampling) for model in models]
    # Each clone has its own copy of a callable. Folds that chose differently share the weakest.
    sampling = samplings[0]
    if len(set(map(repr, samplings))) > 1:
        if as_cohort(y, LENGTH_BIASED).entry is None:
            raise ValueError(
                "The folds chose different values of sampling. Fix it before searching."
            )
        sampling = LEFT_TRUNCATED
    cohort = as_cohort(y, sampling, rows.weight)
    informative_rows(cohort)  # warns once for all the folds, with positions in the user's rows
    return OutOfFold(X, cohort, models, tests, predictions)


def _fit_fold(estimator: Any, X: Any, y: Any, split: Any, params: dict[str, Any]) -> Any:
    """One fold's model. The warnings are edited here, since a worker has its own context."""
    options = {"params": params, "return_estimator": True, "error_score": "raise"}
    with editing_warnings(_unless_never_at_risk):
        found = cross_validate(estimator, X, y, cv=[split], scoring=_no_score, **options)
    return found["estimator"][0]


def _unless_never_at_risk(message: str, category: type[Warning]) -> str | None:
    return None if message.startswith("Events at the moment of entry") else message


def _no_score(model: Any, X: Any, y: Any) -> float:
    return 0.0


def cross_val_predict_survival(
    estimator: Any,
    X: Any,
    y: Any,
    times: Any,
    *,
    given: Any = None,
    cv: Any = 5,
    groups: Any = None,
    sample_weight: Any = None,
    params: dict[str, Any] | None = None,
    n_jobs: int | None = None,
) -> Array:
    """Predict each row's ``P(T > t)`` from a model that was fitted without that row.

    Parameters
    ----------
    estimator : estimator
        A sklbias estimator, or a pipeline or search that ends in one. It is cloned.
    X : array-like of shape (n_samples, n_features)
        Covariates.
    y : array-like of shape (n_samples,)
        In any form that ``fit`` takes.
    times : array-like of shape (n_times,) or (n_samples, n_times)
        Counted from onset: the same for all rows, or for each its own.
    given : float or array-like of shape (n_samples,), optional
        A time from onset that each row is known to have outlived, such as its entry. A row that
        starts at or past the end of its fold's step curve is NaN, with a warning.
    cv : int, splitter or iterable of splits, default=5
        An integer means :class:`EventStratifiedKFold`. Each row must be tested exactly once.
    groups : array-like of shape (n_samples,), optional
        Labels for a splitter such as ``GroupKFold``, that of an inner search too.
    sample_weight : array-like of shape (n_samples,), optional
        How many subjects each row stands for. They reach the last step of a pipeline, and the
        scorer of an inner search.
    params : dict, optional
        Further arguments of ``fit``, such as ``{"censoring_groups": labels}``, named as
        :func:`sklearn.model_selection.cross_validate` wants them.
    n_jobs : int, optional
        How many folds to fit at once.

    Returns
    -------
    ndarray of shape (n_samples, n_times)
        In the order of the rows of ``X``.

    See Also
    --------
    cross_val_check : Tests and a calibration table from the same fits.
    sklbias.metrics.prognosis_brier_score : Scores predictions that are given entry.

    Examples
    --------
    >>> from sklbias import LBProportionalHazards
    >>> from sklbias.datasets import make_prevalent_cohort
    >>> from sklbias.model_selection import cross_val_predict_survival
    >>> X, y = make_prevalent_cohort(200, model="cox", random_state=0)
    >>> cross_val_predict_survival(LBProportionalHazards(), X, y, times=[0.5, 1.0]).shape
    (200, 2)

    The chance of lasting another half a unit after entry:

    >>> ahead = y["entry"][:, None] + 0.5
    >>> model = LBProportionalHazards("left-truncated", method="spline")
    >>> cross_val_predict_survival(model, X, y, ahead, given=y["entry"]).shape
    (200, 1)
    """
    n_rows = len(as_cohort(y, "unbiased"))
    start = None if given is None else one_a_row(as_times(given, "given"), "given", n_rows)
    points = as_row_times(times, n_rows)
    by_row = {
        "given": given if np.size(given) == n_rows else None,
        "times": times if points.ndim == 2 else None,
    }
    folds = fit_folds(estimator, X, y, cv, groups, sample_weight, params, n_jobs, **by_row)
    if start is not None and folds.cohort.sampling.has_entry and start.min() < 0:
        raise ValueError(f"given counts from onset, and cannot be negative; got {start.min():g}.")

    def survival(predicted: Distributions, rows: Array) -> Array:
        prognosis = predicted.given(None if start is None else start[rows])
        curves = prognosis.survival(points if points.ndim == 1 else points[rows])
        return np.where(prognosis.unanswered()[:, None], np.nan, curves)

    result = folds.gather(survival)
    if len(rows := np.flatnonzero(np.isnan(result[:, 0]))):
        warn(
            f"{len(rows):,} of the rows, the first at positions {rows[:5].tolist()}, are given a "
            "time at or past the end of their fold's curve, and their results are NaN. A smooth "
            'model extrapolates: method="spline", or LengthBiasedSpline.',
            ExtrapolationWarning,
        )
    return result
