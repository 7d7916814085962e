"""A fitted model's prognoses against what happened to new rows."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from sklbias._checks import check_fraction
from sklbias._printing import captioned
from sklbias._typing import Array
from sklbias._warnings import warn
from sklbias.fits._findings import Finding, report
from sklbias.inference._clusters import as_clusters, sandwich, warn_of_survey_weights
from sklbias.inference._curves import logit_limits
from sklbias.metrics._prognosis import Forecasts
from sklbias.metrics._status import Status

_STATISTICS = ("auc", "brier", "observed_expected", "slope")
# With about 11 events, the 95% interval of the AUC covered 89% of the time; with 35, 94%.
_FEWEST_OUTCOMES = 20
# A shift of the mean risk counts if it is so many standard errors (p = 0.001), and such a share.
_CLEAR, _LEAST_SHIFT = 3.3, 0.01


def validate(
    model: Any,
    X: Any,
    y: Any,
    horizons: Any,
    *,
    cause: Any = None,
    confidence_level: float = 0.95,
    clusters: Any = None,
    sample_weight: Any = None,
) -> pd.DataFrame:
    """Measure a fitted model's discrimination and calibration on new rows, with no refit.

    Each row's chance of the event within a horizon of its entry is compared with what happened.
    The rows may be an incident or a prevalent cohort, whatever the model was trained on. Censoring
    must depend neither on entry nor on the covariates; it warns if that clearly depends on the
    predicted risk, and if a horizon has fewer than 20 events.

    Parameters
    ----------
    model : estimator
        A fitted sklbias estimator, or a pipeline or search that ends in one.
    X : array-like of shape (n_samples, n_features)
        Rows that the model has not seen. Its training rows flatter it.
    y : array-like of shape (n_samples,)
        In any form that ``fit`` takes. Without entry times, all rows were followed from onset.
    horizons : float or array-like of shape (n_horizons,)
        Times after each row's entry.
    cause : str or number, optional
        Validate the cumulative incidence of this cause. Rows that end in another count as not
        having had the event. By default, any event counts.
    confidence_level : float, default=0.95
        That of the intervals.
    clusters : array-like of shape (n_samples,), optional
        Labels of rows that are not independent, such as several snapshots of one subject.
    sample_weight : array-like of shape (n_samples,), optional
        How many subjects each row stands for. With ``clusters`` their scale does not matter.

    Returns
    -------
    DataFrame
        A row for each ``horizon``. ``auc`` and ``brier`` are the prognosis scores.
        ``observed_expected`` is the observed risk over the mean predicted risk: above 1, the model
        predicts too few events. ``slope`` is that of the outcome on the predicted log cumulative
        hazard: below 1, the predictions are too extreme. Each has limits ``_low`` and ``_high``.
        What the rows do not define is NaN, with a warning.

    See Also
    --------
    sklbias.plotting.CalibrationDisplay : Observed against predicted risk, by group.
    sklbias.metrics.prognosis_auc : For the predictions of any library.
    cross_val_check : When there are no new rows.

    Notes
    -----
    The intervals are those of this model as it stands, and leave out how it would vary with other
    training rows. They come from each row's influence, which includes its effect on the estimate
    of censoring. They are symmetric in the log odds of ``auc`` and ``brier``, in the log of
    ``observed_expected``, and in ``slope``.

    References
    ----------
    Graf et al. (1999) and Uno et al. (2007) for the weights that allow for censoring.

    Examples
    --------
    >>> from sklbias import LBProportionalHazards
    >>> from sklbias.datasets import make_prevalent_cohort
    >>> from sklbias.model_selection import validate
    >>> X, y = make_prevalent_cohort(2000, model="cox", coef=(1, -1), random_state=0)
    >>> model = LBProportionalHazards("left-truncated").fit(X[:1500], y[:1500])
    >>> table = validate(model, X[1500:], y[1500:], [0.25, 0.5])
    >>> bool((table["auc_low"] > 0.5).all()), table.shape
    (True, (2, 12))
    """
    check_fraction("confidence_level", confidence_level)
    forecasts = Forecasts.of_model(model, X, y, horizons, sample_weight, cause, clusters)
    weight, codes = forecasts.outcomes.cohort.weight, as_clusters(clusters, forecasts.rows)
    if codes is None:
        warn_of_survey_weights(weight)
    cells = [_cells(*at_horizon, codes, confidence_level) for at_horizon in forecasts]
    columns = [name + end for name in _STATISTICS for end in ("", "_low", "_high")]
    table = pd.DataFrame(cells, pd.Index(forecasts.horizons, name="horizon"), columns)
    if (lacking := table.isna().any(axis=1)).any():
        warn(
            f"Some figures are NaN at the horizon {table.index[lacking][0]:g}. They need rows with "
            "the event by then and rows without, and the slope needs predictions that overlap "
            "between the two and are not all alike."
        )
    report(_few_outcomes(forecasts))
    report(_dependent_censoring(forecasts, codes))
    what = "any event" if cause is None else repr(cause)
    return captioned(
        table,
        f"Risk of {what} after entry, on {len(weight):,} rows; "
        f"{100 * confidence_level:g}% intervals",
    )


def _cells(status: Status, survival: Array, clusters: Array | None, level: float) -> Array:
    """Each statistic, followed by its limits."""
    weight, risk = status.cohort.weight, 1 - survival
    observed = status.mean(status.case * 1.0)
    found = status.auc(-survival), status.brier(survival), observed, status.slope(survival)
    values = np.array([value for value, _ in found])
    influence = np.column_stack([status.influence(derivative) for _, derivative in found])
    expected = np.average(risk, weights=weight)
    with np.errstate(divide="ignore", invalid="ignore"):
        influence[:, 2] = influence[:, 2] / values[2] - (risk / expected - 1) / weight.sum()
        values[2] /= expected
    errors = np.sqrt(np.diag(sandwich(influence, weight, clusters)))
    reach = ndtri((1 + level) / 2) * np.outer([-1, 1], errors)
    shares = np.array(logit_limits(np.clip(values[:2], 0, 1), errors[:2], level))
    limits = np.c_[shares, values[2] * np.exp(reach[:, 2]), values[3] + reach[:, 3]]
    return np.vstack([values, limits]).T.ravel()


def _few_outcomes(forecasts: Forecasts) -> Iterator[Finding]:
    for horizon, (status, _) in zip(forecasts.horizons, forecasts, strict=True):
        counts = (
            np.maximum(status.cohort.weight, 1) @ np.c_[status.case, ~status.case & ~status.lost]
        )
        if 0 < counts.min() < _FEWEST_OUTCOMES:
            yield Finding(
                "extrapolation",
                f"By the horizon {horizon:g}, {counts[0]:,.0f} rows had the event and "
                f"{counts[1]:,.0f} did not. With fewer than {_FEWEST_OUTCOMES} of either, the "
                "intervals are too short. Use another horizon, or more rows.",
            )
            return


def _dependent_censoring(forecasts: Forecasts, clusters: Array | None) -> Iterator[Finding]:
    """Reweighted for censoring, the rows whose outcome is known should have everyone's risk."""
    for horizon, (status, survival) in zip(forecasts.horizons, forecasts, strict=True):
        weight, risk = status.cohort.weight, 1 - survival
        (known, derivative), everyone = status.mean(risk), np.average(risk, weights=weight)
        influence = status.influence(derivative) - (risk - everyone) / weight.sum()
        error = np.sqrt(sandwich(influence[:, None], weight, clusters)[0, 0])
        if abs(known - everyone) > max(_CLEAR * error, _LEAST_SHIFT * everyone, 1e-12):
            yield Finding(
                "data",
                f"Censoring depends on the predicted risk: the rows whose outcome is known at the "
                f"horizon {horizon:g} stand for a mean risk of {known:.3g}, and all rows have "
                f"{everyone:.3g}. That biases the table, and observed_expected by about "
                f"{known / everyone - 1:+.0%}. Use a horizon that nearly all rows are followed to, "
                "or validate apart the groups that were followed alike.",
            )
            return
