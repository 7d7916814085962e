"""Regression for competing causes."""

from typing import Any, ClassVar, Self

from sklbias._typing import Array
from sklbias.cohort._cohort import Cohort
from sklbias.cohort._validate import check_causes
from sklbias.estimators._regressor import SurvivalRegressor
from sklbias.fits._fit import Fit
from sklbias.solvers._competing.method import CauseSpecificHazards
from sklbias.solvers._spline.competing import JointHazards


class LBCompetingRisks(SurvivalRegressor):
    """Proportional hazards for each of several competing causes, in the population.

    The hazard of cause ``k`` is its own baseline times ``exp(x @ coef_[k])``. A subject's chance
    of ending in a cause depends on all the hazards: get it from
    ``predict_distribution(model, X).cumulative_incidence(times, cause)``. ``predict`` and the
    survival curves are of the time to any cause.

    Where entry is modelled, every cause had a say in who lived to be enrolled. Fitting one cause
    with the others as censoring is then biased, so all are fitted together. For a real cohort,
    start from ``sampling="left-truncated"``.

    Parameters
    ----------
    sampling : str or callable, default="length-biased"
        How subjects came into the cohort. Onsets came at a steady rate (``"length-biased"``), at
        a known one (a callable of the time before enrolment), at one that grew steadily
        (``"trend"``) or at any smooth one (``"prevalent"``). ``"left-truncated"`` assumes nothing
        of entry, and ``"unbiased"`` that everyone was followed from onset.
    method : {"auto", "partial", "spline"}, default="auto"
        ``"partial"`` is one Cox fit a cause, with Efron's rule for ties, and needs
        ``"left-truncated"`` or ``"unbiased"``. With no covariates its curves are Aalen and
        Johansen's. ``"spline"`` maximises the joint likelihood, with smooth baselines, under any
        sampling. ``"auto"`` is ``"partial"`` wherever that is valid.
    df : int or "auto", default="auto"
        The flexibility of each spline: 1 is Weibull. ``"auto"`` chooses it for each cause.
    strata : str, int or list of these, optional
        The names or positions of columns of ``X`` whose combinations each get their own baselines,
        and no entry in ``coef_``. They may hold text.
    tol : float, default=1e-9
        The largest norm of the gradient at which the search stops.
    max_iter : int, default=100
        The most Newton steps to take.

    Attributes
    ----------
    causes_ : ndarray of shape (n_causes,)
        The sorted labels. A ``y`` with no ``cause`` has one cause, labelled 1.
    coef_ : ndarray of shape (n_causes, n_features)
        Cause-specific log hazard ratios. Columns that name strata have none.
    method_ : str
        The method that was used.
    df_ : int
        The flexibility of the most flexible baseline, for ``"spline"``.
    log_likelihood_ : float
        The joint log-likelihood, for ``"spline"``.
    strata_ : ndarray of str
        The label of each stratum, if there are any.
    onset_growth_ : float
        The growth of onsets in a unit of time, under ``"trend"``.
    findings_ : tuple
        The reasons to doubt the fit, of which ``fit`` warned.
    unique_times_ : ndarray of shape (n_times,)
        The distinct times, of events and censoring alike.
    n_iter_ : int
        The Newton steps taken.

    See Also
    --------
    LBProportionalHazards : The same model for one kind of event.
    sklbias.inference.cumulative_incidence_interval : The incidence in one sample.
    sklbias.plotting.CumulativeIncidenceDisplay : Draws the incidences.

    References
    ----------
    Royston, P. and Parmar, M. K. B. (2002). Flexible parametric proportional-hazards and
    proportional-odds models for censored survival data. Statistics in Medicine 21, 2175-2197.

    Examples
    --------
    >>> from sklbias import LBCompetingRisks, predict_distribution
    >>> from sklbias.datasets import make_competing_cohort
    >>> X, y = make_competing_cohort(5000, coef=[[0.6, -0.5], [-0.4, 0.3]], random_state=0)
    >>> model = LBCompetingRisks().fit(X, y)
    >>> model.causes_, model.coef_.round(1)
    (array([1, 2]), array([[ 0.6, -0.5],
           [-0.4,  0.3]]))
    >>> predict_distribution(model, [[0, 0]]).cumulative_incidence([0.5, 1], cause=1).round(2)
    array([[0.15, 0.34]])
    """

    _methods: ClassVar[dict[str, type[Fit]]] = {
        "partial": CauseSpecificHazards,
        "spline": JointHazards,
    }
    _can_lack_X = True
    alpha = l1_ratio = 0.0
    causes_: Array

    def __init__(
        self,
        sampling: Any = "length-biased",
        *,
        method: str = "auto",
        df: Any = "auto",
        strata: Any = None,
        tol: float = 1e-9,
        max_iter: int = 100,
    ) -> None:
        self.sampling = sampling
        self.method = method
        self.df = df
        self.strata = strata
        self.tol = tol
        self.max_iter = max_iter

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Fit the model.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_features), or None
            Covariates. None fits the curves alone.
        y : array-like of shape (n_samples,)
            The result of :func:`~sklbias.make_target` with ``cause``, or a data frame with columns
            ``time``, ``entry`` and ``cause``.
        sample_weight : array-like of shape (n_samples,), optional
            How many subjects each row stands for.

        Returns
        -------
        self
            The fitted model.
        """
        if X is None and self.strata is not None:
            raise ValueError("strata names columns of X, and X is None. Pass those columns as X.")
        check_causes(y)
        return super().fit(X, y, sample_weight)

    def _automatic_method(self, cohort: Cohort) -> str:
        return "partial" if CauseSpecificHazards.need.is_met(cohort.sampling, cohort) else "spline"
