"""Every predict method and ``score``, written once against the predicted distributions."""

from typing import Any

import numpy as np
from sklearn.utils.validation import check_is_fitted

from sklbias._checks import check_size
from sklbias._typing import Array
from sklbias.cohort._cohort import Cohort
from sklbias.cohort._validate import as_times, check_aligned
from sklbias.diagnostics._extrapolation import means_beyond_the_data
from sklbias.distributions._base import Distributions
from sklbias.estimators._covariates import CovariatesMixin
from sklbias.estimators._curves import curve_functions
from sklbias.estimators._distribution import PredictedDistribution, as_curve_times
from sklbias.fits._findings import report
from sklbias.fits._fit import Fit
from sklbias.metrics._given_entry import score_given_entry
from sklbias.metrics._held_out import held_out
from sklbias.metrics._smoothing import Bins, smoothed_log_likelihood

_FEWER = "Pass fewer rows at a time, or a short list of times as times=."


class PredictionMixin(CovariatesMixin):
    """Predictions about the population, not about the longer-lived subjects who were sampled."""

    unique_times_: Array
    _fit: Fit
    _bin_edges: Array
    _tail_scale: float
    _floor: float

    def _predict_distributions(self, X: Any, cohort: Cohort | None = None) -> Distributions:
        """Validate ``X``, as the covariates of ``cohort`` if given, and predict its rows."""
        check_is_fitted(self)
        return self._fit.distributions(self._check_rows(X, cohort, reset=False))

    def predict(self, X: Any) -> Array:
        """Predict the population mean time from onset: higher means longer.

        A step curve's mean is restricted to its last time, and a smooth curve's is extrapolated.
        An :class:`~sklbias.ExtrapolationWarning` says when most of the mean lies beyond the data.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_features)
            Covariates.

        Returns
        -------
        ndarray of shape (n_samples,)
            The mean times.
        """
        predicted = self._predict_distributions(X)
        report(means_beyond_the_data(predicted, self.unique_times_[-1]))
        return predicted.mean()

    def predict_quantile(self, X: Any, q: Any = 0.5) -> Array:
        """Predict the least time by which a share ``q`` of the population has had the event.

        Where the curve never falls that far, the result is infinite.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_features)
            Covariates.
        q : float or array-like, default=0.5
            Shares, from 0 to 1.

        Returns
        -------
        ndarray of shape (n_samples,) for one ``q``, else (n_samples, len(q))
            The quantiles.
        """
        return PredictedDistribution(self._predict_distributions(X)).quantile(q)

    def predict_survival_function(
        self, X: Any, times: Any = None, return_array: bool = False
    ) -> Array:
        """Predict ``P(T > t)`` in the population.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_features)
            Covariates.
        times : array-like, optional
            Where to evaluate the curves. By default an array is evaluated at ``unique_times_``,
            and functions are exact at every time. Given ``times``, functions step only at those,
            so they are exact there and not in between.
        return_array : bool, default=False
            Return the values rather than functions.

        Returns
        -------
        ndarray
            Of shape (n_samples, n_times), or one :class:`sksurv.functions.StepFunction` a row,
            which answers for every ``t >= 0``.
        """
        return self._predict_curves(X, times, return_array, cumulative=False)

    def predict_cumulative_hazard_function(
        self, X: Any, times: Any = None, return_array: bool = False
    ) -> Array:
        """Predict ``-log P(T > t)`` in the population, which is infinite once the curve is 0.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_features)
            Covariates.
        times : array-like, optional
            Where to evaluate the curves, as in :meth:`predict_survival_function`.
        return_array : bool, default=False
            Return the values rather than functions.

        Returns
        -------
        ndarray
            Of shape (n_samples, n_times), or one :class:`sksurv.functions.StepFunction` a row.
        """
        return self._predict_curves(X, times, return_array, cumulative=True)

    def predict_mean_residual_life(self, X: Any, times: Any) -> Array:
        """Predict ``E(T - t | T > t)``, the time left to those who have reached ``t``.

        It is restricted as :meth:`predict` is, and so is 0 from the last time on.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_features)
            Covariates.
        times : array-like
            Times from onset.

        Returns
        -------
        ndarray of shape (n_samples, len(times))
            The mean times left.
        """
        predicted, times = self._predict_distributions(X), as_times(times)
        check_size(len(predicted), len(times), "The mean residual lives", _FEWER)
        return predicted.mean_residual_life(times)

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """Return the mean log-likelihood of held-out rows: higher is better, and always finite.

        The predicted masses are spread over bins that depend on the training targets alone, so
        scores compare across links and estimators that share ``sampling`` and the unit of time.
        Inside a search whose candidates differ in ``sampling`` it is the likelihood given entry,
        which they all share: see :func:`~sklbias.metrics.log_likelihood_score`.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_features)
            Covariates.
        y : array-like of shape (n_samples,)
            In any form that ``fit`` takes.
        sample_weight : array-like of shape (n_samples,), optional
            How many subjects each row stands for.

        Returns
        -------
        float
            The mean over the subjects.
        """
        check_is_fitted(self)
        check_aligned(X=X, y=y, sample_weight=sample_weight)
        cohort, given_entry = held_out(y, self._fit.sampling, sample_weight)
        predicted = self._predict_distributions(X, cohort)
        if given_entry:
            return score_given_entry(predicted, cohort)
        bins = Bins(self._bin_edges, self._tail_scale, self._floor)
        by_row = smoothed_log_likelihood(predicted, cohort, bins)
        return float(np.average(by_row, weights=cohort.weight))

    def _predict_curves(self, X: Any, times: Any, return_array: bool, *, cumulative: bool) -> Array:
        predicted = self._predict_distributions(X)
        if return_array:
            times = self.unique_times_ if times is None else as_curve_times(times)
            check_size(len(predicted), len(times), "The curves", _FEWER)
            return predicted.cumulative_hazard(times) if cumulative else predicted.survival(times)
        times = None if times is None else np.unique(as_times(times))
        alike = self._check_X(X, reset=False).shape[1] == 0
        size = 2 * predicted.n_steps if times is None else len(times)
        check_size(1 if alike else len(predicted), size, "The curves", _FEWER)
        return curve_functions(predicted, times, cumulative=cumulative, alike=alike)
