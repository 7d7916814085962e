"""Metrics on arrays of predictions, from any library."""

from typing import Any

import numpy as np

from sklbias._checks import check_size
from sklbias._typing import Array
from sklbias._warnings import warn
from sklbias.cohort._cohort import Cohort
from sklbias.cohort._messages import refuse_missing
from sklbias.cohort._validate import as_times, check_aligned, informative_rows
from sklbias.diagnostics._risk_sets import thin_risk_sets
from sklbias.fits._findings import report
from sklbias.metrics._brier import brier, relative_chances, weighable
from sklbias.metrics._concordance import count_pairs
from sklbias.metrics._entry_dependence import warn_if_entry_depends
from sklbias.metrics._held_out import require_follow_up, scored_rows

_PROBABILITY_SLACK = 1e-6


def brier_score(
    y: Any, survival: Any, times: Any, *, sampling: Any = "length-biased", sample_weight: Any = None
) -> Array:
    """Estimate the mean squared error of predicted survival in the population: lower is better.

    Rows are reweighted to undo the sampling and the censoring, which must not depend on the
    covariates; nor must entry, and it warns if that clearly does. Any times are allowed. With
    ``sampling="unbiased"`` this is :func:`sksurv.metrics.brier_score` with ``y`` as both targets.

    Parameters
    ----------
    y : array-like of shape (n_samples,)
        In any form that ``fit`` takes.
    survival : array-like of shape (n_samples, n_times)
        Predicted ``P(T > t)``. One curve, of shape (n_times,) or (1, n_times), serves all rows.
    times : array-like of shape (n_times,)
        Counted from onset.
    sampling : str or callable, default="length-biased"
        ``"length-biased"``, a callable, ``"trend"``, ``"prevalent"``, ``"left-truncated"`` or
        ``"unbiased"``.
    sample_weight : array-like of shape (n_samples,), optional
        How many subjects each row stands for.

    Returns
    -------
    ndarray of shape (n_times,)
        The score at each time.

    See Also
    --------
    neg_integrated_brier_score : Its average over time, as a scorer of a model.

    Notes
    -----
    Under length bias an event at ``Y`` weighs ``1 / W(Y)``, for ``W`` the area under the curve of
    the time from entry to censoring. Under other samplings the events up to ``t`` share out
    Kaplan-Meier's masses, and the rows at risk just after ``t`` share the rest. All weights come
    from the rows that are scored.

    References
    ----------
    Graf et al. (1999) weight the score for censoring; here it is weighted for the sampling too.

    Examples
    --------
    The short time is sampled a quarter as often as the long one, and so counts four times as much.

    >>> from sklbias.metrics import brier_score
    >>> brier_score([1.0, 4.0], [[0.5], [1.0]], times=[2])
    array([0.2])
    """
    cohort, times = scored_rows(y, sampling, sample_weight), as_times(times)
    check_aligned(y=y, survival=by_row(survival, np.size(times)), sample_weight=sample_weight)
    check_size(len(cohort), len(times), "The curves", "Pass a shorter list of times.")
    return cohort_brier(cohort, as_survival(survival, len(cohort), len(times), "times"), times)


def concordance_index(
    y: Any, predicted_time: Any, *, sampling: Any = "length-biased", sample_weight: Any = None
) -> float:
    """Return the share of pairs in which the row predicted to last longer does.

    A pair counts if one row had the event while the other was at risk: enrolled, and still
    followed. Tied predictions count a half. With ``sampling="unbiased"`` this is Harrell's index,
    as in :func:`sksurv.metrics.concordance_index_censored`. Like that, it depends on how long the
    cohort was followed, so compare it between models and not between cohorts.

    Parameters
    ----------
    y : array-like of shape (n_samples,)
        In any form that ``fit`` takes.
    predicted_time : array-like of shape (n_samples,)
        Higher means longer. Negate a risk score.
    sampling : str or callable, default="length-biased"
        ``"length-biased"``, a callable, ``"trend"``, ``"prevalent"``, ``"left-truncated"`` or
        ``"unbiased"``.
    sample_weight : array-like of shape (n_samples,), optional
        How many subjects each row stands for.

    Returns
    -------
    float
        0.5, with a warning, if no pair counts.

    See Also
    --------
    concordance_score : The same, as a scorer of a model.

    References
    ----------
    Harrell et al. (1982) define the index for cohorts that are followed from onset.

    Examples
    --------
    The last row enters after the first has died, so they are not compared.

    >>> from sklbias import make_target
    >>> from sklbias.metrics import concordance_index
    >>> y = make_target(time=[2, 5, 6], entry=[1, 1, 3])
    >>> concordance_index(y, [3, 4, 1])
    0.5
    """
    cohort = scored_rows(y, sampling, sample_weight)
    check_aligned(y=y, predicted_time=predicted_time, sample_weight=sample_weight)
    predicted = _as_numbers(predicted_time, "predicted_time")
    if predicted.shape not in ((len(cohort),), (len(cohort), 1)):
        raise ValueError(
            f"predicted_time must hold one number for each of the {len(cohort)} rows of y; "
            f"its shape is {predicted.shape}."
        )
    predicted = predicted.ravel()
    refuse_missing(np.isnan(predicted), "predicted_time")
    # An infinite median is a usual answer where a curve never falls to a half.
    return cohort_concordance(cohort, np.clip(predicted, -1e300, 1e300))


def cohort_brier(cohort: Cohort, survival: Array, times: Array) -> Array:
    """:func:`brier_score`, on clean arguments."""
    require_follow_up(cohort, "The Brier score")
    informative_rows(cohort)
    cohort = weighable(cohort)
    used = cohort.take(cohort.informative)
    survival = survival if used is cohort else survival[cohort.informative]
    if not used.event.any():
        warn("The rows being scored hold no event, so the Brier score assumes that none happens.")
    report(thin_risk_sets(used, times.max()))
    warn_if_entry_depends(used, survival.mean(axis=1))
    return brier(used, survival, times)


def cohort_concordance(cohort: Cohort, predicted: Array) -> float:
    """:func:`concordance_index`, on clean arguments."""
    require_follow_up(cohort, "The concordance")
    stretch = np.ones(len(cohort))
    if cohort.sampling.favours_long and cohort.entry is None:
        if not cohort.event.all():
            who = "The concordance of a censored prevalent cohort"
            cohort.require_entry(who, "log_likelihood_score needs none.")
        # The longer of two had entered by the end of the shorter with the ratio of their lengths.
        length = relative_chances(cohort)
        stretch = length / length.max()
    cohort = cohort.given_entry()
    rows, weight = cohort.informative, cohort.weight
    concordant = total = 0.0
    if cohort.event[rows].any():
        concordant, total = count_pairs(
            cohort.take(rows), predicted[rows], (weight * stretch)[rows], (weight / stretch)[rows]
        )
    if total <= 0:
        warn("No event happened while another row was at risk, so the concordance is set to 0.5.")
        return 0.5
    return float(np.clip(concordant / total, 0, 1))


def by_row(survival: Any, n_times: int) -> Any:
    """``survival``, or None if it is one curve for all rows, whose index is not of rows."""
    shape = getattr(survival, "shape", ())
    return None if shape[:1] == (1,) or (len(shape) == 1 and n_times > 1) else survival


def as_survival(survival: Any, n_rows: int, n_times: int, what: str, used: Any = True) -> Array:
    """Validate predicted chances, in the rows that are ``used``. One curve may serve all rows."""
    curves = _as_numbers(survival, "survival")
    if curves.ndim < 2:
        curves = curves.reshape((-1, 1) if n_times == 1 else (1, -1))
    if curves.shape not in ((n_rows, n_times), (1, n_times)):
        raise ValueError(
            f"survival must have one row for each of the {n_rows} rows of y and one column for "
            f"each of the {n_times} {what}; its shape is {np.shape(survival)}."
        )
    wrong = ~(np.abs(curves - 0.5) <= 0.5 + _PROBABILITY_SLACK) & np.reshape(used, (-1, 1))
    curves = np.broadcast_to(curves, (n_rows, n_times))
    if wrong.any():
        row, column = np.argwhere(wrong)[0]
        mend = "Pass P(T > t), not a risk or a percentage."
        if np.isnan(value := curves[row, column]):
            mend = "A step curve says nothing past its last time: drop such rows, or fit a spline."
        raise ValueError(
            f"survival must hold probabilities, from 0 to 1; row {row} has {value:g}. {mend}"
        )
    return curves


def _as_numbers(values: Any, name: str) -> Array:
    try:
        return np.asarray(values, dtype=float)
    except (TypeError, ValueError):
        raise ValueError(
            f"{name} must be an array of numbers. For curves, pass the result of "
            "predict_survival_function(X, times=times, return_array=True)."
        ) from None
