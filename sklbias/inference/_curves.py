"""What the intervals for predicted and for standardised survival share."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy.special import expit, logit, ndtri

from sklbias._typing import Array
from sklbias.cohort._validate import as_times
from sklbias.distributions._base import Distributions
from sklbias.fits._fit import Linearisation
from sklbias.inference._clusters import sandwich
from sklbias.inference._training import Training

# The step of a finite difference, in standard deviations of one subject's influence.
_STEP = 1e-6


def as_given(given: Any, n_rows: int) -> Array | None:
    """Validate the time that each row has outlived: one number, or one a row."""
    if given is None:
        return None
    starts = as_times(given, "given")
    if len(starts) not in (1, n_rows):
        raise ValueError(
            f"given must be one number, or one for each of the {n_rows:,} rows of X_new; it has "
            f"{len(starts):,}."
        )
    return np.resize(starts, n_rows)


def survival(predicted: Distributions, times: Array, starts: Array | None) -> Array:
    """``P(T > t)``, or ``P(T > t | T > start)`` with one start a row."""
    prognosis = predicted.given(starts)
    if starts is not None and (late := prognosis.unanswered()).any():
        raise ValueError(
            f"given={starts[late][0]:g} is at or past the end of the fitted curve, "
            f"{predicted.end()[late][0]:g}, after which the data say nothing. Give an earlier time."
        )
    return prognosis.survival(times)


def unseen_times(training: Training, rows: Array, times: Array, starts: Array | None) -> Array:
    """Where a step curve is still 1 only because nobody of the row's stratum had entered."""
    fit, cohort = training.fit, training.cohort
    entries, n_rows = fit.sampling.first_seen(cohort), rows.shape[0]
    if entries is None or fit.distributions(rows[:1]).smooth:
        return np.zeros((n_rows, len(times)), dtype=bool)
    first, strata = np.full(n_rows, entries.min()), fit.split(training.X)[1]
    if strata is not None:
        earliest = np.full(fit.fit.settings.n_strata, np.inf)
        np.minimum.at(earliest, strata, entries)
        first = earliest[fit.split(rows)[1]]
    start = 0.0 if starts is None else np.maximum(starts[:, None], 0)
    return (start < times) & (times <= first[:, None])


def derivative(function: Callable[[Array], Array], linear: Linearisation, total: float) -> Array:
    """The gradient of a function of a step, along a new last axis, for a fit of this total weight.

    The steps follow the axes of the covariance, so that each is small whatever the units of the
    parameters and however closely they are correlated.
    """
    scale = np.sqrt(np.maximum(np.diag(linear.covariance), 0))
    scale[scale == 0] = 1
    variance, axes = np.linalg.eigh(linear.covariance / np.outer(scale, scale))
    kept = variance > 1e-13
    sizes, axes = _STEP * np.sqrt(total * variance[kept]), axes[:, kept]
    centre = function(np.zeros(len(scale)))
    gradient = np.empty((*centre.shape, len(sizes)))
    for k, step in enumerate((axes * sizes).T * scale):
        gradient[..., k] = (function(step) - centre) / sizes[k]
    return gradient @ (axes.T / scale)


def delta_method(
    training: Training, function: Callable[[Linearisation, Array], Array], times: Any = ()
) -> Array | None:
    """The standard errors of a function of a step from the fit, if that has analytic ones.

    The function may read a step curve only at ``times``.
    """
    if (linear := training.linearise(np.unique(times))) is None:
        return None
    weight, covariance = training.cohort.weight, linear.covariance
    if training.clusters is not None:
        covariance = sandwich(linear.influence, weight, training.clusters)
    return std_errors(derivative(partial(function, linear), linear, weight.sum()), covariance)


def std_errors(gradient: Array, covariance: Array) -> Array:
    """Of quantities with this gradient, along the last axis, in parameters of this covariance."""
    return np.sqrt(np.maximum(np.sum(gradient @ covariance * gradient, axis=-1), 0))


def logit_limits(
    estimate: Array, error: Array, confidence_level: float, kept: Array | None = None
) -> tuple[Array, Array]:
    """Wald limits for a probability, on the log-odds scale.

    The lower one allows for one more event, if that would leave the share ``kept`` of the survival.
    Under length bias the earliest events are rare and weigh most, so a cohort that chances to lack
    them has both too high a curve and too small an error. Intervals for a standardised rate have
    the same trouble, and the same remedy.
    """
    variance = estimate * (1 - estimate)
    reach = np.divide(error, variance, out=np.zeros_like(error), where=variance > 0)
    reach *= ndtri((1 + confidence_level) / 2)
    low = np.minimum(expit(logit(estimate) - reach), estimate)
    if kept is not None:
        kept = np.where(estimate < 1, np.maximum(kept, 1e-300), 1.0)
        wider = kept * np.hypot(error, estimate * np.log(kept))
        low = np.minimum(low, logit_limits(estimate * kept, wider, confidence_level)[0])
    return low, np.maximum(expit(logit(estimate) + reach), estimate)
