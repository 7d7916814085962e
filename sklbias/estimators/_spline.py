"""The smooth estimator of one population."""

from typing import Any, ClassVar

from sklbias._checks import check_df
from sklbias.cohort._cohort import Cohort
from sklbias.estimators._one_population import OnePopulation
from sklbias.fits._fit import Fit
from sklbias.solvers._spline.models import SplineCurve


class LengthBiasedSpline(OnePopulation):
    """A smooth estimate of survival in the population, with a hazard and a density.

    The log cumulative hazard is an increasing natural cubic spline in log time, fitted by the full
    likelihood with a light penalty on its roughness. It needs no follow-up if the rate of onsets
    is known, as in a survey of durations so far. The values of ``X`` are ignored, and ``X=None``
    works in ``fit`` and in the predict methods, where it gives one row.

    Parameters
    ----------
    sampling : str or callable, default="length-biased"
        How subjects came into the cohort. Onsets came at a steady rate (``"length-biased"``), at
        one that grew steadily (``"trend"``), at any smooth rate (``"prevalent"``), or at a known
        one, which a callable gives for times before enrolment. ``"left-truncated"`` assumes
        nothing of entry, and ``"unbiased"`` that everyone was followed from onset.
    df : "auto" or int, default="auto"
        The flexibility of the curve, of which 1 is Weibull. ``"auto"`` grows with the number of
        events, from 1 to 6, and goes further only if the curve then fails a check against the
        events, as with a cured share or two peaks.
    tol : float, default=1e-9
        Stop when the gradient for one subject, in the metric of the information, is this small.
    max_iter : int, default=100
        The most Newton steps to take.

    Attributes
    ----------
    mean_ : float
        The mean time, with a Weibull tail past the data.
    df_ : int
        The flexibility that was used. Few distinct times can make it less than ``df``.
    log_likelihood_ : float
        With the density of the entry times, if the sampling models them; without the penalty.
    onset_growth_, onset_growth_std_error_ : float
        The rate at which onsets grew, and its standard error, with ``sampling="trend"``.
    unique_times_ : ndarray of shape (n_times,)
        The distinct times, of events and censoring alike.
    n_iter_ : int
        The number of Newton steps that were taken.
    findings_ : tuple of Finding
        The doubts about the fit, each of which ``fit`` also warns of; empty if there are none.

    See Also
    --------
    LengthBiasedNPMLE : A step curve, which assumes nothing of its shape.
    LBProportionalHazards : With ``method="spline"``, the same baseline and covariates.

    References
    ----------
    Royston, P. and Parmar, M. K. B. (2002). Flexible parametric proportional-hazards and
    proportional-odds models for censored survival data. Statistics in Medicine 21, 2175-2197.

    Examples
    --------
    >>> from sklbias import LengthBiasedSpline
    >>> from sklbias.datasets import load_channing_house
    >>> _, y = load_channing_house()
    >>> model = LengthBiasedSpline(sampling="left-truncated").fit(None, y)
    >>> model.predict_survival_function(None, times=[20, 25], return_array=True).round(1)
    array([[0.5, 0.3]])
    """

    _methods: ClassVar[dict[str, type[Fit]]] = {"spline": SplineCurve}

    def __init__(
        self,
        sampling: Any = "length-biased",
        df: Any = "auto",
        *,
        tol: float = 1e-9,
        max_iter: int = 100,
    ) -> None:
        self.sampling = sampling
        self.df = df
        self.tol = tol
        self.max_iter = max_iter

    def _check_parameters(self) -> None:
        super()._check_parameters()
        check_df(self.df)

    def _choose_method(self, cohort: Cohort) -> str:
        return "spline"
