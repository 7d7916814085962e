"""Cox regression."""

from typing import Any, ClassVar

from sklbias._checks import check_choice
from sklbias.cohort._cohort import Cohort
from sklbias.estimators._methods._base import Method
from sklbias.estimators._methods._partial import Partial
from sklbias.estimators._methods._penalised import PenalisedPartial, PenalisedSplineHazards
from sklbias.estimators._methods._spline import SplineHazards
from sklbias.estimators._regressor import LogLinearRegressor
from sklbias.sampling._choice import RISK_SETS


class LBProportionalHazards(LogLinearRegressor):
    """Cox's model for the population: the hazard is a baseline times ``exp(x @ coef)``.

    Under length bias it solves Qin and Shen's (2010) estimating equation, which needs entry times
    if any row is censored. Otherwise it maximises the partial likelihood, with or without delayed
    entry. Ties are handled by Breslow's method, and the curves are Breslow's.

    Parameters
    ----------
    sampling : {"length-biased", "left-truncated", "unbiased"}, default="length-biased"
        How subjects came into the cohort: in proportion to their time, after surviving to their
        entry, or from onset.
    tol : float, default=1e-9
        The largest norm of the equation, for each event and in units of its standard deviation.
    max_iter : int, default=100
        The most Newton steps to take.

    Attributes
    ----------
    coef_ : ndarray of shape (n_features,)
        Log hazard ratios: higher means shorter times.
    unique_times_ : ndarray of shape (n_times,)
        The distinct times, of events and censoring alike.
    n_iter_ : int

    Examples
    --------
    >>> from sklbias import LBProportionalHazards
    >>> from sklbias.datasets import load_channing_house
    >>> X, y = load_channing_house()
    >>> model = LBProportionalHazards().fit(X == "Male", y)
    >>> model.coef_.round(4)
    array([0.1225])
    """

    _methods: ClassVar[dict[str, type[Method]]] = {
        "partial": Partial,
        "spline": SplineHazards,
        "penalised partial": PenalisedPartial,
        "penalised spline": PenalisedSplineHazards,
    }

    def __init__(
        self,
        sampling: Any = "length-biased",
        *,
        tol: float = 1e-9,
        max_iter: int = 100,
        method: str = "auto",
        df: Any = "auto",
        ties: str = "efron",
        strata: Any = None,
        alpha: float = 0.0,
        l1_ratio: float = 0.0,
    ) -> None:
        self.sampling = sampling
        self.tol = tol
        self.max_iter = max_iter
        self.method = method
        self.df = df
        self.ties = ties
        self.strata = strata
        self.alpha = alpha
        self.l1_ratio = l1_ratio

    def _check_parameters(self) -> None:
        super()._check_parameters()
        check_choice("ties", self.ties, ("efron", "breslow"))

    def _automatic_method(self, cohort: Cohort) -> str:
        return "partial" if RISK_SETS.is_met(cohort.sampling, cohort) else "spline"

    def _upgrade(self) -> None:
        self.ties = "breslow"
        super()._upgrade()
