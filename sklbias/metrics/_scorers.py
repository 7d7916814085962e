"""Metrics of a fitted model, each of which is a ``scoring=`` callable of scikit-learn's."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from sklbias._checks import check_size
from sklbias._typing import Array
from sklbias._warnings import warn
from sklbias.cohort._cohort import Cohort
from sklbias.cohort._validate import as_times, check_aligned
from sklbias.distributions._base import Distributions
from sklbias.metrics._arrays import cohort_brier, cohort_concordance
from sklbias.metrics._given_entry import score_given_entry
from sklbias.metrics._held_out import after_entry, at_risk, entry_times, held_out
from sklbias.metrics._models import final_step
from sklbias.metrics._status import Outcomes, Status
from sklbias.metrics._weighted import takes_weights
from sklbias.solvers._npmle.population import time_quantiles

_N_DEFAULT_TIMES = 30


@takes_weights
def log_likelihood_score(
    model: Any, X: Any, y: Any, sample_weight: Any = None, *, given_entry: bool = False
) -> float:
    """Return the mean log-likelihood of held-out rows: higher is better.

    This is the model's ``score``, and the sharpest of the metrics for choosing among models that
    share a ``sampling``. That of a model of competing risks includes which cause each row met, so
    it compares only with others of its kind.

    Parameters
    ----------
    model : estimator
        A fitted sklbias estimator, or a pipeline or search that ends in one.
    X : array-like of shape (n_samples, n_features)
        The rows to score.
    y : array-like of shape (n_samples,)
        Their outcomes, in any form that ``fit`` takes.
    sample_weight : array-like of shape (n_samples,), optional
        How many subjects each row stands for.
    given_entry : bool, default=False
        Score only what followed each row's entry. That is comparable across samplings, on the same
        rows, and is what a search whose candidates differ in ``sampling`` uses in any case.

    Returns
    -------
    float
        The mean log-likelihood of a row.

    See Also
    --------
    neg_prognosis_brier_score : A score of the predictions for enrolled subjects.
    make_scorer : Sets a scorer's options.

    Notes
    -----
    Step curves have no hazard, so given entry every model's is averaged over up to 15 bins of
    time and their neighbours, as far as the 98th percentile of the times. Finer detail, such as a
    spike at a renewal date, is not scored: use :func:`neg_prognosis_brier_score` for that.

    Examples
    --------
    >>> from sklearn.model_selection import cross_val_score
    >>> from sklbias import LengthBiasedNPMLE
    >>> from sklbias.datasets import load_channing_house
    >>> from sklbias.metrics import log_likelihood_score
    >>> X, y = load_channing_house()
    >>> cross_val_score(LengthBiasedNPMLE(), X, y, scoring=log_likelihood_score).shape
    (5,)
    """
    if given_entry:
        who = "The likelihood given entry"
        return score_given_entry(*_predict(model, X, y, sample_weight, after_entry_for=who))
    fit, transformed = final_step(model, X)
    check_aligned(X=X, y=y, sample_weight=sample_weight)
    return float(fit.estimator.score(transformed, y, sample_weight))


@takes_weights
def concordance_score(model: Any, X: Any, y: Any, sample_weight: Any = None) -> float:
    """Return :func:`concordance_index` of the predicted mean times, under the model's sampling.

    It sees only the order of the rows, and so cannot tell one link from another.

    Parameters
    ----------
    model : estimator
        A fitted sklbias estimator, or a pipeline or search that ends in one.
    X : array-like of shape (n_samples, n_features)
        The rows to score.
    y : array-like of shape (n_samples,)
        Their outcomes, in any form that ``fit`` takes.
    sample_weight : array-like of shape (n_samples,), optional
        How many subjects each row stands for.

    Returns
    -------
    float
        From 0 to 1; chance is 0.5.

    See Also
    --------
    concordance_index : The same, from an array of predictions.
    prognosis_auc_score : A ranking at fixed times after entry.

    Examples
    --------
    >>> from sklbias import LengthBiasedNPMLE
    >>> from sklbias.datasets import load_channing_house
    >>> from sklbias.metrics import concordance_score
    >>> X, y = load_channing_house()
    >>> concordance_score(LengthBiasedNPMLE().fit(X, y), X, y)
    0.5
    """
    predicted, cohort = _predict(model, X, y, sample_weight)
    return cohort_concordance(cohort, predicted.mean())


@takes_weights
def neg_integrated_brier_score(
    model: Any, X: Any, y: Any, sample_weight: Any = None, *, times: Any = None
) -> float:
    """Return minus the average over time of :func:`brier_score`, under the model's sampling.

    It warns if entry clearly depends on the predictions, as it does on the age scale. Use
    :func:`neg_prognosis_brier_score` there.

    Parameters
    ----------
    model : estimator
        A fitted sklbias estimator, or a pipeline or search that ends in one.
    X : array-like of shape (n_samples, n_features)
        The rows to score.
    y : array-like of shape (n_samples,)
        Their outcomes, in any form that ``fit`` takes.
    sample_weight : array-like of shape (n_samples,), optional
        How many subjects each row stands for.
    times : array-like, optional
        The knots of the trapezoid rule. By default, 30 even steps from the 5th to the 90th
        percentile of the event times in ``y``, which are the same for every model.

    Returns
    -------
    float
        From -1 to 0: higher is better.

    See Also
    --------
    brier_score : The score at each time, from an array of predictions.

    Examples
    --------
    >>> from sklbias import LengthBiasedNPMLE
    >>> from sklbias.datasets import load_channing_house
    >>> from sklbias.metrics import neg_integrated_brier_score
    >>> X, y = load_channing_house()
    >>> model = LengthBiasedNPMLE().fit(X, y)
    >>> -0.25 < neg_integrated_brier_score(model, X, y, times=[10, 15, 20]) < 0
    True
    """
    predicted, cohort = _predict(model, X, y, sample_weight)
    if times is None:
        ends = time_quantiles(cohort, np.array([0.05, 0.9]))
        times = np.linspace(ends[0], ends[-1], _N_DEFAULT_TIMES)
    times = np.unique(as_times(times))
    check_size(len(cohort), len(times), "The curves", "Pass a shorter list as times=.")
    scores = cohort_brier(cohort, predicted.survival(times), times)
    return -float(scores[0] if len(times) == 1 else np.trapezoid(scores, times) / np.ptp(times))


@takes_weights
def neg_prognosis_brier_score(
    model: Any, X: Any, y: Any, sample_weight: Any = None, *, horizons: Any = None
) -> float:
    """Return minus the mean squared error of each row's chance of living so long after its entry.

    It describes the enrolled subjects, and so holds under any sampling, even if entry depends on
    the covariates. The time from entry to censoring must depend on neither.

    Parameters
    ----------
    model : estimator
        A fitted sklbias estimator, or a pipeline or search that ends in one.
    X : array-like of shape (n_samples, n_features)
        The rows to score.
    y : array-like of shape (n_samples,)
        With entry times, which are 0 for rows that were followed from onset.
    sample_weight : array-like of shape (n_samples,), optional
        How many subjects each row stands for.
    horizons : float or array-like, optional
        Times after each row's entry, over which the score is averaged. By default, the quartiles
        of the times from entry to an event in ``y``, which are the same for every model.

    Returns
    -------
    float
        From -1 to 0: higher is better.

    See Also
    --------
    prognosis_auc_score : How well the same chances rank the subjects.
    prognosis_brier_score : The score at each horizon, from an array of predictions.

    Examples
    --------
    >>> from sklbias import LBProportionalHazards
    >>> from sklbias.datasets import make_prevalent_cohort
    >>> from sklbias.metrics import neg_prognosis_brier_score
    >>> X, y = make_prevalent_cohort(300, model="cox", coef=(1, -1), random_state=0)
    >>> model = LBProportionalHazards().fit(X, y)
    >>> -0.25 < neg_prognosis_brier_score(model, X, y, horizons=0.5) < 0
    True
    """
    prognoses = _prognoses(model, X, y, sample_weight, horizons)
    return -float(np.mean([status.brier(np.exp(-hazard))[0] for status, hazard in prognoses]))


@takes_weights
def prognosis_auc_score(
    model: Any, X: Any, y: Any, sample_weight: Any = None, *, horizons: Any = None
) -> float:
    """Return how often a row with the event by a horizon had a worse outlook than one without.

    This is the area under the cumulative/dynamic ROC curve of each row's risk from its entry on,
    with ties as halves. It assumes what :func:`neg_prognosis_brier_score` does. On the age scale,
    age alone takes it well above 0.5.

    Parameters
    ----------
    model : estimator
        A fitted sklbias estimator, or a pipeline or search that ends in one.
    X : array-like of shape (n_samples, n_features)
        The rows to score.
    y : array-like of shape (n_samples,)
        With entry times, which are 0 for rows that were followed from onset.
    sample_weight : array-like of shape (n_samples,), optional
        How many subjects each row stands for.
    horizons : float or array-like, optional
        Times after each row's entry, over which the score is averaged. By default, the quartiles
        of the times from entry to an event in ``y``, which are the same for every model.

    Returns
    -------
    float
        From 0 to 1; chance is 0.5.

    See Also
    --------
    neg_prognosis_brier_score : The squared error of the same chances.
    prognosis_auc : The AUC at each horizon, from an array of predictions.

    Examples
    --------
    >>> from sklbias import LBProportionalHazards
    >>> from sklbias.datasets import make_prevalent_cohort
    >>> from sklbias.metrics import prognosis_auc_score
    >>> X, y = make_prevalent_cohort(300, model="cox", coef=(1, -1), random_state=0)
    >>> model = LBProportionalHazards().fit(X, y)
    >>> prognosis_auc_score(model, X, y) > 0.55
    True
    """
    prognoses = _prognoses(model, X, y, sample_weight, horizons)
    scores = [status.auc(hazard)[0] for status, hazard in prognoses]
    if np.isnan(scores).all():
        warn("At no horizon do some rows have the event and some not, so the AUC is set to 0.5.")
        return 0.5
    return float(np.nanmean(scores))


def _prognoses(
    model: Any, X: Any, y: Any, sample_weight: Any, horizons: Any
) -> Iterator[tuple[Status, Array]]:
    """At each horizon, what followed entry, and the cumulative hazard that was predicted."""
    who = "A prognosis score"
    predicted, cohort = at_risk(*_predict(model, X, y, sample_weight, after_entry_for=who))
    outcomes = Outcomes.of(cohort)
    horizons = outcomes.check(horizons, shorten=True)
    hazards = predicted.given(cohort.entry).cumulative_hazard(
        entry_times(cohort)[:, None] + horizons
    )
    return zip(outcomes.at(horizons), hazards.T, strict=True)


def _predict(
    model: Any, X: Any, y: Any, sample_weight: Any, *, after_entry_for: str = ""
) -> tuple[Distributions, Cohort]:
    fit, transformed = final_step(model, X)
    check_aligned(X=X, y=y, sample_weight=sample_weight)
    if after_entry_for:
        cohort = after_entry(y, fit.sampling, sample_weight, after_entry_for)
    else:
        cohort = held_out(y, fit.sampling, sample_weight)[0]
    return fit.distributions(fit.clean(transformed, cohort)), cohort
