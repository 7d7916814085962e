"""Cox regression."""

from typing import Any, ClassVar

from sklbias._checks import check_choice
from sklbias.cohort._cohort import Cohort
from sklbias.estimators._regressor import LogLinearRegressor
from sklbias.fits._fit import Fit
from sklbias.sampling._choice import RISK_SETS
from sklbias.solvers._cox.method import Partial
from sklbias.solvers._elastic_net.partial import PenalisedPartial
from sklbias.solvers._elastic_net.spline import PenalisedSplineHazards
from sklbias.solvers._spline.models import SplineHazards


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

    Attributes
    ----------
    coef_ : ndarray of shape (n_features,)
        Log hazard ratios: higher means shorter times. Columns that name strata have none.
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
