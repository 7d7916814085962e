"""What the intervals for predicted and for standardised survival share."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy.special import expit, logit, ndtri

from sklbias._typing import Array
from sklbias._warnings import ExtrapolationWarning, warn
from sklbias.cohort._causes import find_cause
from sklbias.cohort._cohort import Cohort
from sklbias.cohort._validate import as_times
from sklbias.diagnostics._sparse_start import sparse_start
from sklbias.distributions._base import Distributions
from sklbias.fits._findings import report
from sklbias.fits._fit import Fit, Linearisation
from sklbias.inference._clusters import sandwich
from sklbias.inference._training import Training
from sklbias.numerics._ties import TIE_TOLERANCE

# An error in survival below this is not worth a warning, as in the checks of a fit.
NEGLIGIBLE = 0.02
# A time this many times the last is likely to be in days or months, where y is in years.
_OTHER_UNIT = 5
# The step of a finite difference, in standard deviations of one subject's influence.
_STEP = 1e-6
# With a step curve moved at so many times, an area's error is about 1% off at most.
_TIMES_FOR_AREAS = 32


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


def cause_position(fit: Fit, cause: Any) -> int:
    """The position of the user's ``cause`` among those that the fit tells apart."""
    axis, labels = fit.blocks() or ("", [])
    return find_cause(np.array(labels) if axis == "cause" else None, cause)


@dataclass(frozen=True)
class CurveQuantity:
    """A number from 0 to 1 that each row's distribution gives at each time.

    A restricted mean is taken as the average survival up to its horizon. Given a ``grid`` that
    holds the horizons, that is by the midpoint rule, which is quick and serves for a gradient.
    """

    name: str = "survival"
    cause: int | None = None
    grid: Array | None = None

    def of(self, predicted: Distributions, times: Array, starts: Array | None) -> Array:
        if self.name == "survival":
            return survival(predicted, times, starts)
        if starts is not None:
            survival(predicted, starts[:1], starts)  # refuses a start past the end of a curve
        if self.cause is not None:
            return predicted.given(starts).cumulative_incidence(times, self.cause)
        origin = np.zeros(len(predicted)) if starts is None else np.maximum(starts, 0)
        if self.grid is not None:
            grid = np.union1d(self.grid[self.grid > origin[0]], origin[:1])
            areas = survival(predicted, (grid[1:] + grid[:-1]) / 2, starts) * np.diff(grid)
            return areas.cumsum(axis=1)[:, np.searchsorted(grid, times) - 1] / (times - origin[0])
        means = [predicted.given(starts).mean(np.full(len(origin), time)) for time in times]
        return (np.column_stack(means) - origin[:, None]) / (times - origin[:, None])

    def exact_times(self, cohort: Cohort, times: Array, starts: Array | None) -> Array:
        """Where a step curve must move exactly. An area or an incidence reads all of it."""
        exact = np.union1d(times, times[:0] if starts is None else starts)
        events = cohort.time[cohort.event & (cohort.time <= times.max())]
        if self.name == "survival":
            return exact
        levels = np.linspace(0, 1, _TIMES_FOR_AREAS) ** 2  # the earliest events weigh most
        busy = np.quantile(events, levels, method="lower") if len(events) else events
        spaced = np.linspace(0 if starts is None else starts.min(), times.max(), _TIMES_FOR_AREAS)
        return np.union1d(exact, np.r_[busy, spaced])


def unseen_times(training: Training, rows: Array, times: Array, starts: Array | None) -> Array:
    """Where a step curve is flat only because nobody of the row's stratum was there to be seen.

    That is before any had entered, and once a stratum's follow-up has ended.
    """
    fit, cohort, strata = training.fit, training.cohort, training.fit.split(training.X)[1]
    unseen = np.zeros((rows.shape[0], len(times)), dtype=bool)
    if fit.distributions(rows[:1]).smooth:
        return unseen
    start = 0.0 if starts is None else np.maximum(starts[:, None], 0)
    if (entries := fit.sampling.first_seen(cohort)) is not None:
        unseen = (start < times) & (times <= first_entries(training, entries, rows)[:, None])
    if strata is not None:
        end, left = follow_up_end(training, rows, starts)
        unseen |= (times > end[:, None]) & (left > NEGLIGIBLE)[:, None]
    return unseen


def warn_of_sparse_start(training: Training, times: Array, starts: Array | None) -> None:
    """Warn if step curves, counted from these starts, pass through a time when few had entered."""
    is_delayed = training.cohort.sampling.delays_risk
    if is_delayed and not training.fit.distributions(training.X[:1]).smooth:
        report(sparse_start(training.cohort, 0 if starts is None else starts.min(), times.max()))


def first_entries(training: Training, entries: Array, rows: Array) -> Array:
    """For each of some clean rows, the least of the training rows' entries in its stratum."""
    return -_greatest(training, -entries, rows)


def follow_up_end(training: Training, rows: Array, starts: Array | None) -> tuple[Array, Array]:
    """When the data stop informing each row's curve, and its survival then.

    A smooth curve is meant to run on, unless the follow-up of its own stratum stops early.
    """
    predicted, time = training.fit.distributions(rows), training.cohort.time
    end = _greatest(training, time, rows)
    if predicted.smooth:
        end = np.where(end < time.max(), end, np.inf)
    elif training.fit.split(rows)[1] is None:
        end = predicted.end()
    left = predicted.given(starts).survival(np.where(np.isinf(end), time.max(), end)[:, None])
    return end * (1 + np.sign(end) * TIE_TOLERANCE), left[:, 0]


def warn_past_follow_up(time: float, last: float, alive: float) -> None:
    """Warn of a time after the ``last`` one, unless it is near and hardly any are ``alive``."""
    if time > _OTHER_UNIT * last > 0:
        warn(
            f"Time {time:g} is far past the end of follow-up, {last:g}. Give times in the unit of "
            "y, counted from onset.",
            ExtrapolationWarning,
        )
    elif time > last + TIE_TOLERANCE * abs(last) and alive > NEGLIGIBLE:
        warn(
            f"Time {time:g} is past the end of follow-up, {last:g}, when up to {alive:.0%} of such "
            "subjects are still alive. The data say nothing more of them, so the estimates there "
            "are not to be trusted. Ask for earlier times.",
            ExtrapolationWarning,
        )


def _greatest(training: Training, values: Array, rows: Array) -> Array:
    """For each of some clean rows, the greatest value among the training rows of its stratum."""
    fit = training.fit.fit
    if (strata := fit.split(training.X)[1]) is None:
        return np.full(rows.shape[0], values.max())
    greatest = np.full(fit.settings.n_strata, -np.inf)
    np.maximum.at(greatest, strata, values)
    return greatest[fit.split(rows)[1]]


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
