"""Cox regression."""

from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

from sklbias._checks import check_choice
from sklbias.cohort._cohort import Cohort
from sklbias.estimators._regressor import LogLinearRegressor
from sklbias.estimators._strata import named_columns
from sklbias.fits._fit import Fit
from sklbias.fits._settings import Settings
from sklbias.sampling._choice import RISK_SETS
from sklbias.solvers._cox.method import Partial
from sklbias.solvers._elastic_net.partial import PenalisedPartial
from sklbias.solvers._elastic_net.spline import PenalisedSplineHazards
from sklbias.solvers._spline.models import SplineHazards
from sklbias.solvers._spline.time_varying import SplineVarying


class LBProportionalHazards(LogLinearRegressor):
    """Cox's model for the population: the hazard is a baseline times ``exp(x @ coef)``.

    If you have entry times and follow-up, start from ``sampling="left-truncated"``. With it, one
    row for each period of a subject, from ``entry`` to ``time``, gives covariates that change.

    Parameters
    ----------
    sampling : str or callable, default="length-biased"
        How subjects came into the cohort. Onsets came at a steady rate (``"length-biased"``), at
        a known one (a callable of the time before enrolment), at one that grew steadily
        (``"trend"``) or at any smooth one (``"prevalent"``). ``"left-truncated"`` assumes nothing
        of entry, and ``"unbiased"`` that everyone was followed from onset.
    tol : float, default=1e-9
        The largest norm of the equation, for each event and in units of its standard deviation.
    max_iter : int, default=100
        The most Newton steps to take.
    method : {"auto", "partial", "spline"}, default="auto"
        ``"partial"`` leaves the baseline free, as a step function. It maximises the partial
        likelihood under ``"left-truncated"`` and ``"unbiased"``. Under ``"length-biased"`` it
        solves Qin and Shen's (2010) weighted equation, which needs entry times if any row is
        censored. ``"spline"`` maximises the full likelihood with a smooth baseline. It takes every
        sampling, and is the more precise where a model of entry is right, length bias included.
        ``"auto"`` is ``"partial"`` for those three samplings, and ``"spline"`` for the others,
        for a length-biased cohort with incident rows, and where there is no follow-up.
    df : int or "auto", default="auto"
        The flexibility of the spline's baseline: 1 is Weibull. ``"auto"`` chooses from the data.
    ties : {"efron", "breslow"}, default="efron"
        The rule for tied events in ``"partial"``, for both the coefficients and the baseline.
        Breslow's shrinks coefficients towards 0 when times are coarse. Weights count as repeated
        rows, so an event of weight 3 is a tie of three.
    strata : str, int or list of these, optional
        The names or positions of columns of ``X`` whose combinations each get their own baseline,
        and no entry in ``coef_``. They may hold text. A stratum unseen in training is an error.
    alpha : float, default=0.0
        The strength of an elastic net on the mean negative log-likelihood, scaled as in
        :class:`sksurv.linear_model.CoxnetSurvivalAnalysis`. It acts on the coefficients in the
        units of ``X``, so standardise the columns first.
    l1_ratio : float, default=0.0
        The lasso's share of the penalty: 0 is a ridge, and 1 sets coefficients exactly to 0.
    time_varying : str, int or list of these, optional
        The names or positions of columns of ``X`` whose log hazard ratios are smooth functions of
        time, which :func:`~sklbias.inference.contrast` gives at any ``times``. It needs the
        spline, which ``"auto"`` then chooses, and ``alpha=0``.
    penalty_factor : array-like of shape (n_features,) or dict, optional
        What multiplies ``alpha`` for each column. With 0 a column is never shrunk, as suits a
        treatment beside its confounders. A dict maps names or positions to factors, and leaves
        the others at 1. Unlike Coxnet's, the factors are not rescaled.

    Attributes
    ----------
    coef_ : ndarray of shape (n_features,)
        Log hazard ratios: higher means shorter times. Columns that name strata have none. For a
        column in ``time_varying``, it is the average over the times of the events.
    method_ : str
        The method that was used.
    df_ : int
        The flexibility of the baseline, for ``"spline"``.
    strata_ : ndarray of str
        The label of each stratum, if there are any.
    onset_growth_ : float
        The growth of onsets in a unit of time, under ``"trend"``.
    unique_times_ : ndarray of shape (n_times,)
        The distinct times, of events and censoring alike.
    n_iter_ : int
        The number of Newton steps taken.
    findings_ : tuple
        The reasons to doubt the fit, of which ``fit`` warned; empty when all is well.

    See Also
    --------
    LBAcceleratedFailureTime : Covariates that multiply the time.
    sklbias.inference.summary : Hazard ratios with their confidence limits.
    sklbias.inference.proportional_hazards_test : Whether those stay the same over time.

    References
    ----------
    Qin and Shen (2010) for the weighted equation under length bias.

    Examples
    --------
    >>> from sklbias import LBProportionalHazards
    >>> from sklbias.datasets import load_channing_house
    >>> X, y = load_channing_house()
    >>> model = LBProportionalHazards().fit(X == "Male", y)
    >>> model.coef_.round(4)
    array([0.1232])
    """

    _methods: ClassVar[dict[str, type[Fit]]] = {
        "partial": Partial,
        "spline": SplineHazards,
        "time-varying spline": SplineVarying,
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
        time_varying: Any = None,
        penalty_factor: Any = None,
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
        self.time_varying = time_varying
        self.penalty_factor = penalty_factor

    def _check_parameters(self) -> None:
        super()._check_parameters()
        check_choice("ties", self.ties, ("efron", "breslow"))

    @property
    def _varies(self) -> bool:
        """An empty list is none, so that a search can compare it with others."""
        return self.time_varying is not None and np.size(self.time_varying) > 0

    def _automatic_method(self, cohort: Cohort) -> str:
        has_risk_sets = RISK_SETS.is_met(cohort.sampling, cohort)
        return "partial" if has_risk_sets and not self._varies else "spline"

    def _choose_method(self, cohort: Cohort) -> str:
        if not self._varies:
            return super()._choose_method(cohort)
        if self.method == "partial":
            raise ValueError(
                'time_varying needs a smooth baseline. Use method="spline"; or, with '
                'method="partial", name the column in strata= if you do not need its effect.'
            )
        if self.alpha:
            raise ValueError(
                f"time_varying takes no penalty, and alpha={self.alpha!r}. Set alpha=0, or use "
                'LBGradientBoosting(hazards="free") for many columns whose effects change.'
            )
        return "time-varying spline"

    def _settings(self) -> Settings:
        settings = replace(super()._settings(), time_varying=None)
        if not self._varies:
            return settings
        names = getattr(self, "feature_names_in_", None)
        columns = named_columns("time_varying", self.time_varying, self.n_features_in_, names)
        strata: Any = [] if self._strata_columns is None else self._strata_columns
        if np.isin(columns, strata).any():
            raise ValueError(
                "A column is in both strata and time_varying. A stratum has its own baseline and "
                "no hazard ratio, so name the column in only one of them."
            )
        positions = np.unique(columns - np.searchsorted(np.sort(strata), columns))
        return replace(settings, method="spline", time_varying=positions)
