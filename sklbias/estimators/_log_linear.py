"""What the accelerated failure time and proportional hazards models share."""

from typing import Any, ClassVar, Self

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from sklbias._typing import Array
from sklbias._warnings import warn
from sklbias.cohort._cohort import Cohort
from sklbias.estimators._regressor import SurvivalRegressor

UNSPANNED = (
    "Some combination of the covariates does not vary among the events, as when a level has no "
    "event or there are fewer events than columns, so the data do not determine its coefficient. "
    "Merge rare levels or drop columns."
)
SEPARATED = (
    "The data do not determine the coefficients: the fit is as good, or better, with some of them "
    "infinite. That happens when the covariates separate the early events from the rest, a level "
    "has no event, or there are too few events for the columns. Merge rare levels or drop columns."
)


class LogLinearRegressor(SurvivalRegressor):
    """A model in which ``exp(x @ coef)`` multiplies the time or the hazard."""

    # Effects are cut off at this size, so that nothing overflows.
    _largest_effect: ClassVar[float]
    _center: Array

    def fit(self, X: Any, y: Any, sample_weight: Any = None, censoring_groups: Any = None) -> Self:
        """Fit the model.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_features)
            Covariates.
        y : array-like of shape (n_samples,)
            The result of :func:`~sklbias.make_target`, a scikit-survival target, a data frame
            with columns ``time``, ``event`` and ``entry``, or uncensored times.
        sample_weight : array-like of shape (n_samples,), optional
            How many subjects each row stands for.
        censoring_groups : array-like of shape (n_samples,), optional
            Labels of groups, such as sites or arms, within which to estimate the distribution of
            the time from entry to censoring. By default it is the same for everyone. Methods that
            do not estimate it allow for such differences already, and ignore the labels.

        Returns
        -------
        self
        """
        return self._validate_and_fit(X, y, sample_weight, censoring_groups)

    def _effect(self, X: Array, origin: float = 0.0) -> Array:
        """``x @ coef`` from the centre of the training rows, less ``origin``."""
        effect = (X - self._center) @ self.coef_ - origin
        return np.clip(effect, -self._largest_effect, self._largest_effect)

    def _require_events(self, cohort: Cohort) -> None:
        if not cohort.event.any():
            raise ValueError(
                f"{type(self).__name__} needs at least one event, and every row is censored. "
                "Check the coding of the events: True or 1 must mean that the event was observed."
            )

    def _report(self, cause: str, converged: bool) -> None:
        """Warn of the ``cause``, if there is one, or else of a search that did not converge."""
        if not cause and not converged:
            cause = (
                f"{type(self).__name__} did not converge to tol={self.tol:g} within max_iter="
                f"{self.max_iter} steps. Raise either, unless there are few events for each "
                "column or the covariates separate them: then the estimate may not exist."
            )
        self._trouble = cause
        if cause:
            warn(cause, ConvergenceWarning)


def sandwich(influence: Array, cohort: Cohort) -> Array:
    """The covariance of an estimate, from the effect of each subject on it."""
    return (influence.T * cohort.weight) @ influence
