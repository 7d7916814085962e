"""The nonparametric estimator of one population."""

from typing import Any, ClassVar

from sklbias.cohort._cohort import Cohort
from sklbias.estimators._one_population import OnePopulation
from sklbias.fits._fit import Fit
from sklbias.solvers._npmle.fit import NPMLE


class LengthBiasedNPMLE(OnePopulation):
    """The nonparametric maximum likelihood estimate of survival in the population.

    It is Vardi's estimate where entry is modelled, and Kaplan-Meier's, with or without delayed
    entry, otherwise. The values of ``X`` are ignored, so this is the null model of any pipeline or
    search. ``X=None`` works in ``fit`` and in the predict methods, where it gives one row.

    With no follow-up it is badly biased, and warns: use :class:`LengthBiasedSpline`.

    Parameters
    ----------
    sampling : str or callable, default="length-biased"
        How subjects came into the cohort. Onsets came at a steady rate (``"length-biased"``), at a
        known one (a function of the time before enrolment), at a steadily growing one
        (``"trend"``) or at any smooth one (``"prevalent"``); nothing is assumed of entry
        (``"left-truncated"``); or everyone was followed from onset (``"unbiased"``).
    tol : float, default=1e-9
        The largest relative violation of the optimality condition. The log-likelihood is within
        ``tol`` times the number of subjects of its maximum.
    max_iter : int, default=200
        The most Newton steps to take. A product-limit curve needs none.

    Attributes
    ----------
    unique_times_ : ndarray of shape (n_times,)
        The distinct times, of events and censoring alike.
    probabilities_ : ndarray of shape (n_times,)
        Population masses on them, which sum to 1: the last includes any mass left beyond it.
    mean_ : float
        ``unique_times_ @ probabilities_``; a restricted mean if mass is left beyond the last time.
    log_likelihood_ : float
        Where entry is modelled, it includes the log of the rate of onsets at each entry.
    onset_growth_, onset_growth_std_error_ : float
        The relative growth of onsets in a unit of time, and its standard error; only with
        ``sampling="trend"``.
    optimality_gap_ : float
        The violation of the optimality condition at the estimate.
    n_iter_ : int
        The number of Newton steps taken.
    findings_ : tuple
        The reasons to doubt the fit, of which ``fit`` warned; empty when all is well.

    See Also
    --------
    LengthBiasedSpline : A smooth curve, with a hazard.
    sklbias.inference.survival_interval : Confidence limits for this curve.

    References
    ----------
    Vardi (1989) for the likelihood under length bias, and Vardi (1985) for a cohort that mixes
    incident and prevalent rows.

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
    >>> round(LengthBiasedNPMLE(sampling="trend").fit(None, y).onset_growth_, 4)
    0.003
    """

    _methods: ClassVar[dict[str, type[Fit]]] = {"npmle": NPMLE}

    def __init__(
        self, sampling: Any = "length-biased", *, tol: float = 1e-9, max_iter: int = 200
    ) -> None:
        self.sampling = sampling
        self.tol = tol
        self.max_iter = max_iter

    def _choose_method(self, cohort: Cohort) -> str:
        return "npmle"
