"""What the regression estimators offer to ``sklbias.inference``."""

from collections.abc import Callable

from sklbias._typing import Array
from sklbias.cohort._cohort import Cohort
from sklbias.estimators._base import SurvivalEstimator


class SurvivalRegressor(SurvivalEstimator):
    """An estimator with coefficients.

    The hooks below get the clean, informative training rows. Each returns None where the fitted
    method has no such thing, and inference then uses the bootstrap or says what to call instead.
    """

    coef_: Array
    _trouble: str

    def _require_estimate(self) -> None:
        """Refuse inference from a fit that warned, in ``_trouble``, that it found no estimate."""
        if self._trouble:
            raise ValueError(
                f"This fit has no standard errors or likelihood ratios. {self._trouble}"
            )

    def _covariance(self, X: Array, cohort: Cohort) -> Array | None:
        """The analytic covariance of ``coef_.ravel()``."""
        return None

    def _profile(self, X: Array, cohort: Cohort) -> Callable[[Array, Array], float] | None:
        """The profile log-likelihood.

        The function takes positions in ``coef_.ravel()`` and values at which to hold them, and
        returns the maximum over everything else.
        """
        return None

    def _ratio_is_chi_squared(self, cohort: Cohort) -> bool:
        """Whether twice the drop in :meth:`_profile` needs no calibration by the bootstrap."""
        return True
