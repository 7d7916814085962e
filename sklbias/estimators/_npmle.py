"""The nonparametric estimator of one population."""

from typing import Any, ClassVar

import numpy as np
from sklearn.utils import Tags
from sklearn.utils.validation import validate_data

from sklbias._typing import Array
from sklbias.cohort._cohort import Cohort
from sklbias.estimators._base import SurvivalEstimator
from sklbias.estimators._methods._base import Method
from sklbias.estimators._methods._npmle import Nonparametric


class LengthBiasedNPMLE(SurvivalEstimator):
    """The nonparametric maximum likelihood estimate of survival in the population.

    It is Vardi's estimate under length bias, and Kaplan-Meier's, with or without delayed entry,
    otherwise. The values of ``X`` are ignored, so this is the null model of any pipeline or search.
    ``X=None`` works in ``fit`` and in the predict methods, where it gives one row.

    Parameters
    ----------
    sampling : {"length-biased", "left-truncated", "unbiased"}, default="length-biased"
        How subjects came into the cohort: in proportion to their time, after surviving to their
        entry, or from onset.
    tol : float, default=1e-9
        The largest relative violation of the optimality condition. The log-likelihood is within
        ``tol`` times the number of subjects of its maximum.
    max_iter : int, default=200
        The most Newton steps to take. Only length bias needs any.

    Attributes
    ----------
    unique_times_ : ndarray of shape (n_times,)
        The distinct times, of events and censoring alike.
    probabilities_ : ndarray of shape (n_times,)
        Population masses on them, which sum to 1: the last includes any mass left beyond it.
    mean_ : float
        ``unique_times_ @ probabilities_``; a restricted mean if mass is left beyond the last time.
    log_likelihood_ : float
    optimality_gap_ : float
        The violation of the optimality condition at the estimate.
    n_iter_ : int

    Examples
    --------
    >>> from sklbias import LengthBiasedNPMLE
    >>> from sklbias.datasets import load_channing_house
    >>> _, y = load_channing_house()
    >>> model = LengthBiasedNPMLE().fit(None, y)
    >>> round(model.mean_, 2)
    19.3
    >>> model.predict_survival_function(None, times=[10, 20], return_array=True).round(3)
    array([[0.891, 0.466]])
    """

    _methods: ClassVar[dict[str, type[Method]]] = {"npmle": Nonparametric}

    def __init__(
        self, sampling: Any = "length-biased", *, tol: float = 1e-9, max_iter: int = 200
    ) -> None:
        self.sampling = sampling
        self.tol = tol
        self.max_iter = max_iter

    def _choose_method(self, cohort: Cohort) -> str:
        return "npmle"

    def _check_X(self, X: Any, *, reset: bool) -> Array:
        if X is None:
            return np.empty((1, 0))
        if not hasattr(X, "shape"):
            X = np.asarray(X, dtype=object)
        if not X.shape:
            raise ValueError(f"X must be None or have one row a subject; got {X.item()!r}.")
        validate_data(self, X, reset=reset, skip_check_array=True)
        return np.empty((X.shape[0], 0))

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.no_validation = True
        tags.input_tags.allow_nan = True
        return tags
