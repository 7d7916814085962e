"""What the regression estimators offer to ``sklbias.inference``."""

from collections.abc import Callable

from sklbias._typing import Array
from sklbias.estimators._base import SurvivalEstimator
from sklbias.target._cohort import Cohort


class SurvivalRegressor(SurvivalEstimator):
    """An estimator with coefficients.

    The hooks below get the clean, informative training rows. Each returns None where the fitted
    method has no such thing, and inference then uses the bootstrap or says what to call instead.
    """

    coef_: Array

    def _covariance(self, X: Array, cohort: Cohort) -> Array | None:
        """The analytic covariance of ``coef_.ravel()``."""
        return None

    def _profile(self, X: Array, cohort: Cohort) -> Callable[[Array, Array], float] | None:
        """The profile log-likelihood, if twice its drop is chi-squared.

        The function takes positions in ``coef_.ravel()`` and values at which to hold them, and
        returns the maximum over everything else.
        """
        return None

    def _survival_std_error(
        self, X: Array, cohort: Cohort, X_new: Array, times: Array
    ) -> Array | None:
        """Analytic standard errors of the predicted survival, of shape (len(X_new), len(times))."""
        return None
