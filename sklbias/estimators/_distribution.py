"""One way to predict from any fitted model."""

from typing import Any

import numpy as np

from sklbias._checks import check_size
from sklbias._typing import Array
from sklbias._warnings import ExtrapolationWarning, warn
from sklbias.cohort._causes import find_cause
from sklbias.cohort._validate import as_times, check_aligned
from sklbias.diagnostics._extrapolation import means_beyond_the_data
from sklbias.distributions._base import Distributions, Prognosis
from sklbias.fits._findings import report
from sklbias.metrics._models import final_step

_FEWER = "Pass fewer rows at a time, or fewer times."
# A restricted mean is in doubt if more of a row than this outlives the end of its curve.
_MOST_LEFT = 0.05
_NEVER = 1e250


def predict_distribution(model: Any, X: Any, *, given: Any = None) -> "PredictedDistribution":
    """Predict each row's distribution of the time from onset, in the population.

    Parameters
    ----------
    model : estimator
        A fitted sklbias estimator, or a pipeline, search or ``FrozenEstimator`` around one.
    X : array-like or sparse matrix of shape (n_samples, n_features)
        None stands for one row, if the model needs no covariates.
    given : float or array-like of shape (n_samples,), optional
        A time from onset that each subject is known to have outlived. With one row in ``X``, each
        of several values makes a row. A step curve says nothing from its last time on: rows that
        start there are NaN, with a warning.

    Returns
    -------
    PredictedDistribution
        Its methods give each row's survival, hazard, quantiles and means.

    See Also
    --------
    sklbias.inference.survival_prediction_interval : The curves with confidence intervals.

    Examples
    --------
    Of the four who outlive 3, half outlive 6, and they live to 7 on average.

    >>> from sklbias import LengthBiasedNPMLE, predict_distribution
    >>> model = LengthBiasedNPMLE("unbiased").fit(None, [1, 2, 4, 6, 8, 10])
    >>> predicted = predict_distribution(model, None, given=3)
    >>> predicted.survival([2, 6])
    array([[1. , 0.5]])
    >>> predicted.mean()
    array([7.])
    """
    fit, transformed = final_step(model, X)
    predicted = fit.distributions(fit.clean(transformed))
    if given is None:
        return PredictedDistribution(predicted, None, fit.last_time)
    start = as_times(given, "given")
    if len(predicted) == 1 < len(start):
        predicted = predicted.take(np.zeros(len(start), dtype=np.intp))
    elif len(start) == len(predicted) > 1:
        check_aligned(X=X, given=given)
    start = one_a_row(start, "given", len(predicted))
    if fit.sampling.has_entry and start.min() < 0:
        raise ValueError(f"given counts from onset, and cannot be negative; got {start.min():g}.")
    return PredictedDistribution(predicted, start, fit.last_time)


class PredictedDistribution:
    """What :func:`predict_distribution` returns: a distribution of times for each row.

    All times count from onset, whatever was ``given``. Each ``times`` is a number, of shape
    ``(k,)`` for all rows, or of shape ``(n, k)`` for each its own, and the result has shape
    ``(n, k)``. A step curve keeps its last value past its last time; means place what is left
    on that time, and so are restricted to it.

    Parameters
    ----------
    distributions : object
        What a fit says of the rows. :func:`predict_distribution` supplies it.
    given : ndarray of shape (n,), optional
        A time that each row is known to have outlived.
    last_time : float, default=inf
        The last time of the training rows. A mean that lies mostly past it gets a warning.

    See Also
    --------
    predict_distribution : Makes one from a fitted model.

    Examples
    --------
    >>> from sklbias import LBAcceleratedFailureTime, predict_distribution
    >>> from sklbias.datasets import make_prevalent_cohort
    >>> X, y = make_prevalent_cohort(200, model="aft", random_state=0)
    >>> model = LBAcceleratedFailureTime("weibull").fit(X, y)
    >>> predicted = predict_distribution(model, X, given=y["time"])
    >>> predicted
    PredictedDistribution(200 rows, smooth, given a time outlived)
    >>> predicted.survival(y["time"][:, None] + [1, 2]).shape
    (200, 2)
    """

    def __init__(
        self, distributions: Distributions, given: Array | None = None, last_time: float = np.inf
    ) -> None:
        self._last_time = last_time
        self._predicted, self._prognosis = distributions, distributions.given(given)
        self._unanswered = np.flatnonzero(self._prognosis.unanswered())
        if given is not None and len(rows := self._unanswered):
            mend = (
                "That is far past the data: check that given is in the unit of the times."
                if distributions.smooth
                else 'A smooth model extrapolates: method="spline", or LengthBiasedSpline.'
            )
            warn(
                f"The model cannot answer for {len(rows):,} of the {len(given):,} rows, the first "
                f"at positions {rows[:5].tolist()}, and their results are NaN: given is "
                f"{given[rows[0]]:g}, and that row's curve ends at {distributions.end()[rows[0]]:g}"
                f". {mend}",
                ExtrapolationWarning,
            )

    def __len__(self) -> int:
        return len(self._predicted)

    def __repr__(self) -> str:
        rows = "1 row" if len(self) == 1 else f"{len(self):,} rows"
        kind = "smooth" if self._predicted.smooth else "step curves"
        given = "" if self._prognosis.start is None else ", given a time outlived"
        return f"{type(self).__name__}({rows}, {kind}{given})"

    def survival(self, times: Any) -> Array:
        """Return ``P(T > t)``, which is 1 up to ``given``.

        Parameters
        ----------
        times : float or array-like of shape (k,) or (n, k)
            Times from onset, for all rows or for each its own.

        Returns
        -------
        ndarray of shape (n, k)
            The chance of outliving each time.
        """
        return self._answered(self._prognosis.survival(self._times(times)))

    def cumulative_incidence(self, times: Any, cause: Any) -> Array:
        """Return the chance of ending in one cause by each time, while the others compete.

        Parameters
        ----------
        times : float or array-like of shape (k,) or (n, k)
            Times from onset, for all rows or for each its own.
        cause : str or number
            One of the ``causes_`` of an :class:`LBCompetingRisks`.

        Returns
        -------
        ndarray of shape (n, k)
            0 up to ``given``. The incidences of all the causes and the survival sum to 1.
        """
        position = find_cause(self._predicted.causes, cause)
        return self._answered(self._prognosis.cumulative_incidence(self._times(times), position))

    def cumulative_hazard(self, times: Any, cause: Any = None) -> Array:
        """Return ``-log P(T > t)``, which is infinite only once a step curve has fallen to 0.

        Parameters
        ----------
        times : float or array-like of shape (k,) or (n, k)
            Times from onset, for all rows or for each its own.
        cause : str or number, optional
            One of a competing risks model's ``causes_``, for its own hazard. By default, all.

        Returns
        -------
        ndarray of shape (n, k)
            The hazard met by each time, since ``given``.
        """
        return self._answered(self._of(cause).cumulative_hazard(self._times(times)))

    def hazard(self, times: Any, cause: Any = None) -> Array:
        """Return the rate of events among those alive, 0 before ``given``. Steps have none.

        Parameters
        ----------
        times : float or array-like of shape (k,) or (n, k)
            Times from onset, for all rows or for each its own.
        cause : str or number, optional
            One of a competing risks model's ``causes_``, for its own hazard. By default, all.

        Returns
        -------
        ndarray of shape (n, k)
            Events for each unit of time at risk.
        """
        return self._answered(self._of(cause).hazard(self._times(times)))

    def density(self, times: Any) -> Array:
        """Return the density, 0 before ``given``. Step curves have none.

        Parameters
        ----------
        times : float or array-like of shape (k,) or (n, k)
            Times from onset, for all rows or for each its own.

        Returns
        -------
        ndarray of shape (n, k)
            The hazard times the survival.
        """
        return self._answered(self._prognosis.density(self._times(times)))

    def mean_residual_life(self, times: Any) -> Array:
        """Return ``E(T - t | T > t)``, which is 0 from the last time of a step curve on.

        Parameters
        ----------
        times : float or array-like of shape (k,) or (n, k)
            Times from onset, for all rows or for each its own.

        Returns
        -------
        ndarray of shape (n, k)
            The mean time left to those who outlive each time.
        """
        return self._answered(self._prognosis.mean_residual_life(self._times(times)))

    def quantile(self, q: Any = 0.5) -> Array:
        """Return the least time by which a share ``q`` has had the event.

        Parameters
        ----------
        q : float or array-like, default=0.5
            Shares, from 0 to 1.

        Returns
        -------
        ndarray of shape (n,) for one ``q``, else (n, len(q))
            Infinite where the curve never falls that far.
        """
        levels = as_times(q, "q")
        if levels.min() < 0 or levels.max() > 1:
            raise ValueError(f"q must lie between 0 and 1; got {q!r}.")
        check_size(len(self), len(levels), "The quantiles", "Pass fewer rows at a time.")
        quantiles = self._answered(self._prognosis.quantile(levels))
        return quantiles[:, 0] if np.ndim(q) == 0 else quantiles

    def mean(self, horizon: Any = None) -> Array:
        """Return the mean time from onset, or with a horizon ``E min(T, horizon)``.

        Parameters
        ----------
        horizon : float or array-like of shape (n,), optional
            It warns of one past the end of a step curve that is still well above 0.

        Returns
        -------
        ndarray of shape (n,)
            Each row's mean, counted from onset.
        """
        if horizon is None or (np.ndim(horizon) == 0 and horizon == np.inf):
            report(means_beyond_the_data(self._predicted, self._last_time, self._prognosis.start))
            return self._answered(self._prognosis.mean())
        horizon = one_a_row(as_times(horizon, "horizon"), "horizon", len(self))
        end = self._predicted.end()
        if (past := horizon > end * (1 + 1e-9)).any():
            left = self._answered(self._prognosis.survival(end[:, None])[:, 0])
            if len(rows := np.flatnonzero(past & (left > _MOST_LEFT))):
                warn(
                    f"The horizon is past the end of the curve for {len(rows):,} of the rows, so "
                    f"their means are lower bounds: row {rows[0]}'s ends at {end[rows[0]]:g}, with "
                    f"{left[rows[0]]:.0%} still alive. Use an earlier horizon, or a smooth model.",
                    ExtrapolationWarning,
                )
        return self._answered(self._prognosis.mean(horizon))

    def _of(self, cause: Any) -> Prognosis:
        if cause is None:
            return self._prognosis
        one = self._predicted.of_cause(find_cause(self._predicted.causes, cause))
        return one.given(self._prognosis.start)

    def _answered(self, values: Array) -> Array:
        values[self._unanswered] = np.nan
        return values

    def _times(self, times: Any) -> Array:
        return as_row_times(times, len(self))


def as_row_times(times: Any, n_rows: int) -> Array:
    """Validate times of shape ``(k,)``, for all rows, or ``(n_rows, k)``, for each its own."""
    try:
        shape = np.shape(times)
    except ValueError:
        raise ValueError("times must have the same number of values in every row.") from None
    if len(shape) < 2:
        values = as_curve_times(times)
    elif len(shape) == 2 and shape[0] in (1, n_rows):
        values = as_curve_times(np.asarray(times).ravel())
        values = values if shape[0] == 1 else values.reshape(shape)
    else:
        raise ValueError(
            f"times must have shape (k,), for all rows, or ({n_rows}, k), for each its own; "
            f"got {shape}."
        )
    check_size(n_rows, values.shape[-1], "The curves", _FEWER)
    return values


def as_curve_times(times: Any) -> Array:
    """Validate times that may include a quantile that was never reached, which is infinite."""
    if isinstance(times, np.ndarray) and times.dtype == np.float64:
        times = np.minimum(times, _NEVER)
    return as_times(times)


def one_a_row(values: Array, name: str, n_rows: int) -> Array:
    """Repeat a single value, and refuse any other number of them than one a row."""
    if len(values) not in (1, n_rows):
        raise ValueError(
            f"{name} must be one number, or one for each of {n_rows:,} rows; got {len(values):,}."
        )
    return values if len(values) == n_rows else np.repeat(values, n_rows)
