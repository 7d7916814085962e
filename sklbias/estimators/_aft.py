"""Accelerated failure time regression."""

from typing import Any, ClassVar

from sklbias.cohort._cohort import Cohort
from sklbias.estimators._regressor import LogLinearRegressor
from sklbias.fits._fit import Fit
from sklbias.sampling._choice import RISK_SETS
from sklbias.solvers._aft.method import FreeErrors, LeastSquares, WeightedRank
from sklbias.solvers._aft.parametric_method import Parametric
from sklbias.solvers._elastic_net.times import PenalisedParametric, PenalisedSplineTimes
from sklbias.solvers._spline.models import SplineTimes


class LBAcceleratedFailureTime(LogLinearRegressor):
    """The model ``log T = intercept + x @ coef + error`` for times in the population.

    Parameters
    ----------
    method : str, default="rank"
        The first four leave the distribution of the errors free, and predict from its NPMLE.

        - ``"rank"``: the log-rank equation. Under length bias it is Ning, Qin and Shen's (2014)
          first, corrected for censoring; under left truncation, Lai and Ying's (1991).
        - ``"weighted-rank"``: their second, on the events alone. Length bias only.
        - ``"least-squares"``: on the events, weighted by the inverse of their chance of being
          observed. Not for left truncation.
        - ``"buckley-james"``: least squares with the censored times imputed.
        - ``"spline"``: maximum likelihood, with a smooth distribution of the errors.
        - ``"lognormal"``, ``"weibull"``: maximum likelihood.
        - ``"auto"``: the paper's guideline, which chooses among the first four by whether the
          errors look normal and whether more than 40% of the rows are censored. Where none of
          them applies, ``"spline"``.

        On censored, length-biased data the first three need entry times.
    sampling : str or callable, default="length-biased"
        How subjects came into the cohort: ``"length-biased"``, ``"trend"``, ``"prevalent"``,
        ``"left-truncated"``, ``"unbiased"``, or a function that gives the rate of onsets. Only the
        three likelihood methods take ``"trend"``, ``"prevalent"`` or a function, a length-biased
        cohort with incident rows, or one with no follow-up.
    tol : float, default=1e-9
        The largest norm of the estimating equation or the score, as a mean over the subjects and
        with covariates and errors of unit variance.
    max_iter : int, default=200
        The most steps to take.
    df : int or "auto", default="auto"
        The flexibility of the errors' distribution under ``"spline"``; 1 is Weibull.
    alpha : float, default=0
        The strength of an elastic net on the mean negative log-likelihood, scaled as in
        scikit-survival's Coxnet. For ``"spline"``, ``"lognormal"`` and ``"weibull"``.
    l1_ratio : float, default=0
        The lasso's share of that penalty, from 0 (ridge) to 1.
    penalty_factor : array-like of shape (n_features,) or dict, optional
        What multiplies ``alpha`` for each column. With 0 a column is never shrunk, as suits a
        treatment beside its confounders. A dict maps names or positions to factors, and leaves
        the others at 1. Unlike Coxnet's, the factors are not rescaled.

    Attributes
    ----------
    coef_ : ndarray of shape (n_features,)
        Log time ratios: higher means longer times.
    intercept_ : float
        The mean of ``log T`` at ``x = 0``, restricted as the mean of ``T`` is. For ``"weibull"``
        it is the log of the scale parameter there.
    scale_ : float
        For ``"lognormal"``, the standard deviation of ``log T``; for ``"weibull"``, one over the
        shape. The other methods have none.
    log_likelihood_ : float
        For the likelihood methods.
    df_ : int
        For ``"spline"``.
    onset_growth_ : float
        Under ``sampling="trend"``, the rate at which onsets grew.
    method_ : str
        The method used, which tells what ``"auto"`` chose.
    unique_times_ : ndarray of shape (n_times,)
        The distinct times, of events and censoring alike.
    n_iter_ : int
        The number of steps taken.
    findings_ : tuple
        The reasons to doubt the fit, of which ``fit`` warned; empty when all is well.

    See Also
    --------
    LBProportionalHazards : Covariates that multiply the hazard.
    sklbias.inference.summary : Time ratios with their confidence limits.

    References
    ----------
    Ning, J., Qin, J. and Shen, Y. (2014). Semiparametric accelerated failure time model for
    length-biased data with application to dementia study.

    Lai and Ying (1991) for left truncation, and Buckley and James (1979) for the imputation.

    Examples
    --------
    >>> from sklbias import LBAcceleratedFailureTime
    >>> from sklbias.datasets import make_prevalent_cohort
    >>> X, y = make_prevalent_cohort(5000, model="aft", coef=(0.5, -0.5), random_state=0)
    >>> LBAcceleratedFailureTime().fit(X, y).coef_.round(1)
    array([ 0.5, -0.5])
    """

    _methods: ClassVar[dict[str, type[Fit]]] = {
        "rank": FreeErrors,
        "weighted-rank": WeightedRank,
        "least-squares": LeastSquares,
        "buckley-james": FreeErrors,
        "spline": SplineTimes,
        "lognormal": Parametric,
        "weibull": Parametric,
        "by guideline": FreeErrors,
        "penalised spline": PenalisedSplineTimes,
        "penalised lognormal": PenalisedParametric,
        "penalised weibull": PenalisedParametric,
    }
    _can_lack_X = True
    # scikit-learn's checks set alpha, which the default method refuses, unless they find this.
    alphas = None

    def __init__(
        self,
        method: str = "rank",
        sampling: Any = "length-biased",
        *,
        tol: float = 1e-9,
        max_iter: int = 200,
        df: Any = "auto",
        alpha: float = 0.0,
        l1_ratio: float = 0.0,
        penalty_factor: Any = None,
    ) -> None:
        self.method = method
        self.sampling = sampling
        self.tol = tol
        self.max_iter = max_iter
        self.df = df
        self.alpha = alpha
        self.l1_ratio = l1_ratio
        self.penalty_factor = penalty_factor

    def _choose_method(self, cohort: Cohort) -> str:
        try:
            return super()._choose_method(cohort)
        except ValueError as error:
            if self.method != "rank":
                raise
            nearest = (
                'The nearest is method="spline", which assumes no family for the errors either.'
            )
            raise ValueError(f"{error} {nearest}") from None

    def _automatic_method(self, cohort: Cohort) -> str:
        has_equations = RISK_SETS.is_met(cohort.sampling, cohort) and not self.alpha
        return "by guideline" if has_equations else "spline"
