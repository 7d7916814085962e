"""Each row's chance of outliving its entry by a horizon, from any library, and its scores."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from sklbias._typing import Array
from sklbias._warnings import ExtrapolationWarning, warn
from sklbias.cohort._causes import find_cause, pooled_causes
from sklbias.cohort._validate import check_aligned
from sklbias.metrics._arrays import as_survival, by_row
from sklbias.metrics._held_out import at_risk, entry_times, followed_rows
from sklbias.metrics._known_causes import match_causes
from sklbias.metrics._models import final_step
from sklbias.metrics._status import Outcomes, Status

_WHO = "A prognosis"
# Up to this share of rows may outrun a step curve in silence: the longest times of any sample do.
_MOST_PAST_END = 0.05


@dataclass(frozen=True)
class Forecasts:
    """The user's ``rows`` that are ever at risk, with a column of ``survival`` for each horizon.

    With a cause, ``survival`` is the chance of not having ended in that cause. Any ``clusters``
    are only checked to be in the order of the other arguments.
    """

    rows: Array
    outcomes: Outcomes
    horizons: Array
    survival: Array

    @classmethod
    def of_array(
        cls,
        y: Any,
        survival: Any,
        horizons: Any,
        sample_weight: Any,
        cause: Any = None,
        clusters: Any = None,
    ) -> "Forecasts":
        everyone = followed_rows(y, sample_weight, _WHO)
        outcomes = Outcomes.of(everyone.take(rows := everyone.informative), cause)
        horizons = outcomes.check(horizons)
        curves = by_row(survival, len(horizons))
        check_aligned(y=y, survival=curves, sample_weight=sample_weight, clusters=clusters)
        survival = as_survival(survival, len(rows), len(horizons), "horizons", rows)
        return cls(rows, outcomes, horizons, np.clip(survival[rows], 0, 1))

    @classmethod
    def of_model(
        cls,
        model: Any,
        X: Any,
        y: Any,
        horizons: Any,
        sample_weight: Any,
        cause: Any,
        clusters: Any,
    ) -> "Forecasts":
        fit, transformed = final_step(model, X)
        check_aligned(X=X, y=y, sample_weight=sample_weight, clusters=clusters)
        everyone = followed_rows(y, sample_weight, _WHO, needs_entry=fit.lacked_entries)
        predicted, cohort = at_risk(fit.distributions(fit.clean(transformed, everyone)), everyone)
        if cause is not None and predicted.causes is not None:
            match_causes(predicted.causes, cohort)
        elif cause is not None and cohort.causes is not None:
            raise pooled_causes(fit.fit.settings.estimator)
        outcomes = Outcomes.of(cohort, cause)
        horizons, prognosis = outcomes.check(horizons), predicted.given(cohort.entry)
        times = entry_times(cohort)[:, None] + horizons
        survival = prognosis.survival(times)
        past = (times > predicted.end()[:, None]) & (survival > 0)
        if (share := np.average(past, 0, cohort.weight).max()) > _MOST_PAST_END:
            warn(
                f"For {share:.0%} of the rows a horizon lies past the end of the model's curve, at "
                f"{predicted.end().max():g} from onset. It predicts no events there, so its risks "
                "are too low. Use shorter horizons, or a smooth model.",
                ExtrapolationWarning,
            )
        if cause is not None:
            survival = 1 - prognosis.cumulative_incidence(
                times, find_cause(predicted.causes, cause)
            )
        return cls(everyone.informative, outcomes, horizons, survival)

    def __iter__(self) -> Iterator[tuple[Status, Array]]:
        return zip(self.outcomes.at(self.horizons), self.survival.T, strict=True)


def prognosis_brier_score(
    y: Any, survival: Any, horizons: Any, *, sample_weight: Any = None
) -> Array:
    """Estimate the mean squared error of each row's chance of outliving its entry by a horizon.

    Lower is better. It describes the enrolled subjects, so it needs no ``sampling``. Rows are
    reweighted for censoring, which must depend neither on entry nor on the covariates.

    Parameters
    ----------
    y : array-like of shape (n_samples,)
        In any form that ``fit`` takes. Without entry times, all rows were followed from onset.
    survival : array-like of shape (n_samples, n_horizons)
        ``P(T > entry + horizon | T > entry)``, from any library.
    horizons : float or array-like of shape (n_horizons,)
        Times after each row's entry.
    sample_weight : array-like of shape (n_samples,), optional
        How many subjects each row stands for.

    Returns
    -------
    ndarray of shape (n_horizons,)
        The score at each horizon.

    See Also
    --------
    neg_prognosis_brier_score : The same, as a scorer of a model.
    sklbias.model_selection.cross_val_predict_survival : Predictions out of fold.

    References
    ----------
    Graf et al. (1999), here on the time from entry.

    Examples
    --------
    The first row has the event within 2 of its entry, and the second does not.

    >>> from sklbias import make_target
    >>> from sklbias.metrics import prognosis_brier_score
    >>> y = make_target(entry=[5, 1], follow_up=[1, 3])
    >>> prognosis_brier_score(y, [0.4, 0.8], 2)
    array([0.1])
    """
    forecasts = Forecasts.of_array(y, survival, horizons, sample_weight)
    return np.array([status.brier(predicted)[0] for status, predicted in forecasts])


def prognosis_auc(y: Any, survival: Any, horizons: Any, *, sample_weight: Any = None) -> Array:
    """Estimate how often a row with the event by a horizon had a worse outlook than one without.

    This is the area under the cumulative/dynamic ROC curve on the time from entry, with ties as
    halves. It assumes what :func:`prognosis_brier_score` does.

    Parameters
    ----------
    y : array-like of shape (n_samples,)
        In any form that ``fit`` takes. Without entry times, all rows were followed from onset.
    survival : array-like of shape (n_samples, n_horizons)
        ``P(T > entry + horizon | T > entry)``, from any library. For a classifier's chance of the
        event, pass 1 minus it.
    horizons : float or array-like of shape (n_horizons,)
        Times after each row's entry.
    sample_weight : array-like of shape (n_samples,), optional
        How many subjects each row stands for.

    Returns
    -------
    ndarray of shape (n_horizons,)
        NaN, with a warning, at a horizon by which no row or every row has had the event.

    See Also
    --------
    prognosis_auc_score : The same, as a scorer of a model.
    sklbias.model_selection.validate : With confidence intervals.

    References
    ----------
    Uno et al. (2007), here on the time from entry.

    Examples
    --------
    >>> from sklbias import make_target
    >>> from sklbias.metrics import prognosis_auc
    >>> y = make_target(entry=[5, 1, 2], follow_up=[1, 3, 4])
    >>> prognosis_auc(y, [0.4, 0.8, 0.3], 2)
    array([0.5])
    """
    forecasts = Forecasts.of_array(y, survival, horizons, sample_weight)
    scores = np.array([status.auc(-predicted)[0] for status, predicted in forecasts])
    if (lacking := np.isnan(scores)).any():
        warn(
            f"By the horizon {forecasts.horizons[lacking][0]:g} no row, or every row, has had the "
            "event, so the AUC is NaN there. Choose a horizon that has rows of both kinds."
        )
    return scores
