"""The density ratio regression estimator."""

from dataclasses import replace
from typing import Any, ClassVar

from sklearn.utils.validation import check_is_fitted

from sklbias._typing import Array
from sklbias.cohort._cohort import Cohort
from sklbias.diagnostics._density_ratio import long_wait
from sklbias.estimators._regressor import SurvivalRegressor
from sklbias.fits._findings import report
from sklbias.fits._fit import Fit
from sklbias.fits._settings import Settings
from sklbias.solvers._density_ratio.composite import CompositeRatio
from sklbias.solvers._density_ratio.conditional import ConditionalRatio
from sklbias.solvers._density_ratio.full_method import Tilted
from sklbias.solvers._density_ratio.links import link_parts
from sklbias.solvers._density_ratio.penalised import PenalisedTilted
from sklbias.solvers._elastic_net.spline import PenalisedSplineRatio
from sklbias.solvers._link.discrete import TiltedPower
from sklbias.solvers._link.spline import SplinePower
from sklbias.solvers._spline.models import SplineRatio


class DensityRatioRegressor(SurvivalRegressor):
    """Regression in which covariates tilt an unspecified distribution of times.

    The population density is ``p(t | x) = p0(t) * exp(alpha(x) + link(t) * x @ coef_)``. With an
    increasing link, a positive coefficient means longer times. Group indicators give the two-arm
    and k-arm models of Shen, Ning and Qin (2012); uncensored data give the regression of Diao,
    Ning and Qin (2012).

    Every method but ``"spline"`` puts masses on the observed times, and gives any mass beyond the
    end of follow-up the link of the last time. That inflates the coefficients if much of the
    population outlives the study, and ``fit`` then warns.

    Parameters
    ----------
    link : {"identity", "log", "sqrt", "auto"}, float, callable or tuple, default="identity"
        The function of time. A number is a Box-Cox power. A callable takes an array of times. A
        tuple gives every covariate one coefficient on each link. ``"auto"`` estimates the power,
        from -1 to 3 (from 0.2 if any time is 0), by maximum likelihood, and all intervals and
        tests allow for that. It needs ``method="full"`` or ``"spline"``, and no penalty.
    method : {"full", "spline", "conditional", "pairwise", "triplewise"}, default="full"
        The likelihood. ``"full"`` leaves the baseline free and ``"spline"`` makes it smooth; both
        take any data and sampling. Choose ``"spline"`` for a hazard or a density, when many outlive
        the study, or with no follow-up. ``"conditional"`` compares arms (the distinct rows of
        ``X``) by their event times. The last two need uncensored data, of at most 20,000 and
        1,000 rows; where times are heavily tied, rows that are alike count as one.
    sampling : str or callable, default="length-biased"
        How subjects came into the cohort: ``"length-biased"``, ``"trend"``, ``"prevalent"``,
        ``"left-truncated"``, ``"unbiased"``, or a function that gives the rate of onsets at times
        before enrolment. The last three methods take ``"length-biased"`` with no incident rows and
        ``"unbiased"``, and the last two also ``"left-truncated"``.
    alpha : float, default=0.0
        The strength of the penalty. The ridge part, ``alpha * (1 - l1_ratio) / 2`` times the sum
        of the squared coefficients, is taken from the *total* log-likelihood. The l1 part,
        ``alpha * l1_ratio`` times the sum of their absolute values, is taken from its *mean* over
        the subjects, as in Coxnet. Each link is scaled to unit variance for both, so the unit of
        time does not matter; the units of ``X`` do.
    tol : float, default=1e-8
        Stop when the gradient for one subject, in the metric of the information, is this small.
    max_iter : int, default=200
        The most Newton steps to take.
    df : int or "auto", default="auto"
        The flexibility of the baseline, for ``method="spline"``.
    l1_ratio : float, default=0.0
        From 0, a ridge, to 1, a lasso. Above 0 it needs ``method="full"`` or ``"spline"``.
    strata : str, int or list of these, optional
        Names or positions of columns of ``X`` whose levels get their own baselines, and no
        coefficients. All strata share the coefficients and the rate of onsets.
    verbose : bool, default=False
        Show the progress of ``"pairwise"`` and ``"triplewise"``, which can take long.
    penalty_factor : array-like of shape (n_features,) or dict, optional
        What multiplies ``alpha`` for each column. With 0 a column is never shrunk, as suits a
        treatment beside its confounders. A dict maps names or positions to factors, and leaves
        the others at 1. It needs ``method="full"`` or ``"spline"``.

    Attributes
    ----------
    coef_ : ndarray of shape (n_features,), or (n_links, n_features) for a tuple
        In the units of ``X`` and of the link. If ``X`` is rank deficient, those of least norm.
        Columns that name strata are left out.
    link_power_ : float
        With ``link="auto"``, the estimated power: 0 is ``"log"``, 0.5 ``"sqrt"`` and 1
        ``"identity"``. The other attributes are those of ``link=link_power_``.
    unique_times_ : ndarray of shape (n_times,)
        The distinct times, of events and censoring alike.
    probabilities_ : ndarray of shape (n_times,), or (n_strata, n_times) with strata
        The population masses on them at ``X = 0``; the last includes any mass left beyond it.
        Not for ``method="spline"``.
    log_likelihood_ : float
        The full log-likelihood at the estimate, without the penalty; the conditional one if that
        is the method. Where the sampling models the entries, it includes their log rates.
    strata_ : ndarray of str
        The labels of the strata, if there are any.
    df_ : int
        The flexibility that ``method="spline"`` used.
    onset_growth_ : float
        Under ``sampling="trend"``, the rate at which onsets grew, for one unit of time.
    method_ : str
        The method that was used.
    n_iter_ : int
        The Newton steps that it took.
    findings_ : tuple of Finding
        The doubts about the fit; empty when all is well.
    n_features_in_ : int
        The number of columns of ``X``.
    feature_names_in_ : ndarray of str
        Their names, if they have any.

    See Also
    --------
    LBProportionalHazards : Covariates multiply the hazard.
    LBAcceleratedFailureTime : Covariates multiply the time.
    sklbias.inference.link_profile : Which links the data support.
    sklbias.inference.summary : Standard errors, intervals and tests for the coefficients.

    References
    ----------
    Shen, Y., Ning, J. and Qin, J. (2012). Likelihood approaches for the invariant density
    ratio model with biased-sampling data. Biometrika.

    Diao, G., Ning, J. and Qin, J. (2012). Maximum likelihood estimation for semiparametric
    density ratio model. The International Journal of Biostatistics 8(1).

    Examples
    --------
    >>> from sklbias import DensityRatioRegressor
    >>> from sklbias.datasets import load_channing_house
    >>> X, y = load_channing_house()
    >>> model = DensityRatioRegressor(link="log").fit(X[["sex"]] == "Male", y)
    >>> model.coef_.round(3)
    array([-0.261])
    """

    _methods: ClassVar[dict[str, type[Fit]]] = {
        "full": Tilted,
        "spline": SplineRatio,
        "conditional": ConditionalRatio,
        "pairwise": CompositeRatio,
        "triplewise": CompositeRatio,
        "auto full": TiltedPower,
        "auto spline": SplinePower,
        "penalised full": PenalisedTilted,
        "penalised spline": PenalisedSplineRatio,
    }
    _has_automatic_method = False

    def __init__(
        self,
        link: Any = "identity",
        method: str = "full",
        sampling: Any = "length-biased",
        alpha: float = 0.0,
        *,
        tol: float = 1e-8,
        max_iter: int = 200,
        df: Any = "auto",
        l1_ratio: float = 0.0,
        strata: Any = None,
        verbose: bool = False,
        penalty_factor: Any = None,
    ) -> None:
        self.link = link
        self.method = method
        self.sampling = sampling
        self.alpha = alpha
        self.tol = tol
        self.max_iter = max_iter
        self.df = df
        self.l1_ratio = l1_ratio
        self.strata = strata
        self.verbose = verbose
        self.penalty_factor = penalty_factor

    def tilt_intercept(self, X: Any) -> Array:
        """Return ``alpha(x)``, the constant that makes each row's tilted masses sum to 1.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_features)
            Covariates.

        Returns
        -------
        ndarray of shape (n_samples,)
            The papers' ``alpha_u``, which is 0 at ``X = 0`` in each stratum.
        """
        check_is_fitted(self)
        fit: Any = self._fit
        return fit.tilt_intercept(self._check_X(X, reset=False))

    def _check_parameters(self) -> None:
        super()._check_parameters()
        if not self._estimates_link:
            link_parts(self.link)
        elif self.alpha or f"auto {self.method}" not in self._methods:
            raise ValueError(
                'link="auto" needs method="full" or "spline", and alpha=0. Otherwise choose among '
                'links with GridSearchCV, over {"link": ["identity", "sqrt", "log"]}.'
            )

    @property
    def _estimates_link(self) -> bool:
        return isinstance(self.link, str) and self.link == "auto"

    def _choose_method(self, cohort: Cohort) -> str:
        name = super()._choose_method(cohort)
        if not self._estimates_link:
            return name
        cohort.require_positive_times('link="auto"', 'Use link="identity".', or_zero=True)
        return f"auto {name}"

    def _settings(self) -> Settings:
        return replace(super()._settings(), method=self.method)

    def _fit_rows(self, X: Array, cohort: Cohort, start: Fit | None, *, resample: bool) -> None:
        if self._method is CompositeRatio and not resample and not self.verbose:
            rows = cohort.informative
            report(long_wait(X[rows], cohort.take(rows), self._settings()))
        super()._fit_rows(X, cohort, start, resample=resample)

    def _penalised_method(self, name: str) -> str:
        # The likelihoods from which the baseline cancels take the ridge in their own Newton steps.
        is_plain = not self.l1_ratio and self.penalty_factor is None
        own_ridge = is_plain and f"penalised {name}" not in self._methods
        return name if own_ridge else super()._penalised_method(name)
