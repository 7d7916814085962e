"""A smooth baseline, fitted by the full likelihood."""

from abc import abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import linalg

from sklbias._typing import Array
from sklbias._warnings import warn
from sklbias.cohort._cohort import Cohort
from sklbias.distributions._base import Distributions
from sklbias.estimators._methods._log_linear import SEPARATED, LogLinear
from sklbias.estimators._methods._tiny import merged_if_tiny
from sklbias.metrics._fitted import Linearisation
from sklbias.numerics._design import whiten
from sklbias.numerics._leverage import cluster_leverage
from sklbias.sampling._base import Sampling
from sklbias.solvers._spline.baseline import Family
from sklbias.solvers._spline.curves import Curves
from sklbias.solvers._spline.errors import survival_std_error
from sklbias.solvers._spline.fit import SplineFit, fit_spline, whole_cohort
from sklbias.solvers._spline.likelihood import Likelihood
from sklbias.solvers._spline.rounding import warn_of_rounding

UNDETERMINED = (
    "The data do not determine a smooth baseline: the fit is as good, or better, in a limit. That "
    "happens with next to no events, when the events are all tied or all come last, or when the "
    "covariates fit the times exactly, which fewer columns or alpha > 0 would mend."
)
HELD_UP = (
    "The data say next to nothing of early times, and the fitted curve drops at once, so survival "
    "from onset is not to be trusted. Predictions for those who have lived a while are sound: "
    "use given=."
)
# No parameter of the engine is this large at a real maximum.
_FAR = 10


class Spline(LogLinear):
    """The model keeps ``_curves``, the state of its baselines, beside ``coef_`` and ``_center``.

    For inference it also keeps the engine's coefficients, ``_white_coef``, the ``_white_basis``
    that takes them to the user's columns, and the covariance of the engine's whole vector.
    """

    takes_strata = True

    @abstractmethod
    def family(self, cohort: Cohort | None = None) -> Family:
        """The model, as fitted, or as it is to be fitted to a cohort."""

    @property
    def n_strata(self) -> int:
        return len(getattr(self.model, "strata_", [None]))

    @property
    def curves(self) -> Curves:
        return Curves.restore(self.family(), self.model._curves)

    def link_spreads(self) -> Array:
        """What each score is multiplied by, beside ``(x - _center) @ coef``."""
        return np.ones(1)

    def shaped(self, coef: Array) -> Array:
        """``coef_``, from an array with a row for each score."""
        return coef[0]

    def score(self, features: Array) -> Array:
        """Of shape (n,), or (n, n_links)."""
        return self.effect(features)

    def distributions(self, X: Array) -> Distributions:
        features, strata = self.split(X)
        return self.curves.distributions(self.score(features), strata)

    def fit(self, X: Array, cohort: Cohort, start: Any) -> Sampling:
        self.require_information(cohort)
        X, cohort = merged_if_tiny(X, cohort)
        model, (features, strata) = self.model, self.split(X)
        design = whiten(features, cohort.weight)
        fit = fit_spline(
            self.family(cohort),
            cohort,
            design.matrix,
            strata,
            n_strata=self.n_strata,
            df=model.df,
            tol=model.tol,
            max_iter=model.max_iter,
        )
        self.report(_cause(fit, model.max_iter), fit.search.converged)
        model._center, model._white_basis, model._white_coef = design.center, design.basis, fit.coef
        model._parameter_covariance, model.n_iter_ = fit.covariance(), fit.search.n_iter
        if fit.search.converged:
            rate = slice(fit.likelihood.bounds[-1], None)
            vars(model).update(fit.sampling.fitted_errors(model._parameter_covariance[rate, rate]))
        self.set_coef(self.shaped(fit.coef @ design.basis.T / self.link_spreads()[:, None]))
        warn_of_rounding(fit, cohort, self._coef_slopes())
        return self.store(fit, cohort)

    def require_information(self, cohort: Cohort) -> None:
        """Entry times can stand in for events, if the rate of onsets is known."""
        if not cohort.sampling.favours_long or len(cohort.sampling.parameters):
            self.require_events(cohort)

    def set_coef(self, coef: Array) -> None:
        self.model.coef_ = coef

    def store(self, fit: SplineFit, cohort: Cohort) -> Sampling:
        """Keep the baselines, once ``coef_`` and ``_center`` are set; return the sampling."""
        model, curves = self.model, fit.curves
        model._curves, model.df_ = curves.state(), curves.df
        model.log_likelihood_ = fit.log_likelihood(cohort)
        pairs = zip(curves.baselines, curves.thetas, strict=True)
        if fit.search.converged and any(each.is_held_up(theta) for each, theta in pairs):
            warn(HELD_UP)
        return fit.sampling

    def _white(self, X: Array) -> tuple[Array, Array | None]:
        features, strata = self.split(X)
        return (features - self.model._center) @ self.model._white_basis, strata

    def likelihood(self, X: Array, cohort: Cohort) -> tuple[Likelihood, Array]:
        """That of the training rows, and the vector at which it is greatest."""
        self.require_estimate()
        features, strata = self._white(X)
        parts = whole_cohort(cohort, features).split(strata, self.n_strata)
        likelihood = Likelihood(parts, self.curves, self.model._sampling)
        return likelihood, likelihood.pack(self.model._white_coef)

    def _coef_slopes(self) -> Array:
        """The derivative of ``coef_.ravel()`` in the engine's vector."""
        slopes = np.kron(np.diag(1 / self.link_spreads()), self.model._white_basis)
        return np.pad(slopes, ((0, 0), (0, len(self.model._parameter_covariance) - len(slopes.T))))

    def covariance(self, X: Array, cohort: Cohort) -> Array:
        self.require_estimate()
        slopes = self._coef_slopes()
        return slopes @ self.model._parameter_covariance @ slopes.T

    def linearise(self, X: Array, cohort: Cohort, times: Array) -> Linearisation:
        likelihood, point = self.likelihood(X, cohort)
        covariance = self.model._parameter_covariance

        def distributions(step: Array, X: Array) -> Distributions:
            features, strata = self._white(X)
            score = features @ likelihood.coef_at(point + step).T
            return likelihood.curves_at(point + step).distributions(score, strata)

        influence = likelihood.row_slopes(point) @ covariance
        if cohort.clusters is not None and (size := self.model._white_coef.size):
            # The fit leans towards each cluster, which hides this share of its variance.
            leverage = cluster_leverage(
                influence[:, :size], covariance[:size, :size], cohort.weight, cohort.clusters
            )
            influence /= np.sqrt(1 - np.minimum(leverage, 0.75))[:, None]
        return Linearisation(
            influence,
            covariance,
            self._coef_slopes(),
            distributions,
            lambda step: likelihood.sampling_at(point + step),
        )

    def profile(self, X: Array, cohort: Cohort) -> Callable[[Array, Array], float]:
        """``log_likelihood_``, less the drop in the penalised likelihood. The knots stay put."""
        model, (likelihood, point) = self.model, self.likelihood(X, cohort)
        slopes, top = self._coef_slopes(), likelihood.objective(point)[0]
        features = self.split(X)[0]
        flat = whiten(features, cohort.weight).null_space
        flat = np.kron(np.eye(len(model._white_coef)), flat)
        spread = np.sqrt(np.average((features - model._center) ** 2, 0, cohort.weight))
        scale = np.kron(self.link_spreads(), np.where(spread > 0, spread, 1))

        def profile(columns: Array, values: Array) -> float:
            # Only the combinations that no flat direction of X can satisfy are constraints.
            axes, sizes, _ = np.linalg.svd(np.c_[flat[columns], np.zeros(len(columns))])
            binding = axes[:, np.count_nonzero(sizes > 1e-5) :].T * scale[columns]
            if len(binding) == 0:
                return model.log_likelihood_
            held, wanted = binding @ slopes[columns], binding @ values
            pull = model._parameter_covariance @ held.T
            shortfall = wanted - held @ point
            starts = [
                point + way @ np.linalg.solve(held @ way, shortfall) for way in (pull, held.T)
            ]
            found = likelihood.maximize(
                max(starts, key=lambda start: likelihood.objective(start)[0]),
                tol=max(model.tol, 1e-7),
                max_iter=model.max_iter,
                directions=linalg.null_space(held),
            )
            return model.log_likelihood_ + (found.value - top) * likelihood.total_weight

        return profile

    def survival_std_error(
        self, X: Array, cohort: Cohort, X_new: Array, times: Array, given: Array | None = None
    ) -> Array:
        self.require_estimate()
        coef, covariance = self.model._white_coef, self.model._parameter_covariance
        return survival_std_error(self.curves, coef, covariance, *self._white(X_new), times, given)


def _cause(fit: SplineFit, max_iter: int) -> str:
    """Why a search stopped short, unless it may only have run out of steps."""
    search = fit.search
    ran_away = np.abs(search.point).max() > _FAR
    if search.converged or (search.n_iter == max_iter and not (search.unbounded or ran_away)):
        return ""
    if np.abs(fit.coef).max(initial=0) > _FAR:
        return SEPARATED
    flattest = np.linalg.eigh(search.information)[1][:, 0]
    return SEPARATED if np.linalg.norm(flattest[: fit.coef.size]) > 0.05 else UNDETERMINED
