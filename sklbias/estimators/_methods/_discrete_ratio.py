"""The density ratio model with masses on the observed times, however it is estimated."""

from abc import abstractmethod
from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np
from scipy import sparse
from scipy.special import logsumexp, softmax
from sklearn.exceptions import ConvergenceWarning

from sklbias._typing import Array
from sklbias._warnings import warn
from sklbias.cohort._cohort import Cohort
from sklbias.distributions._base import Distributions
from sklbias.distributions._stratified import by_stratum
from sklbias.distributions._tilted import TiltedDistributions
from sklbias.estimators._methods._base import Method
from sklbias.estimators._methods._tiny import merged_if_tiny
from sklbias.numerics._ties import count_up_to
from sklbias.sampling._base import Sampling
from sklbias.solvers._density_ratio.diagnosis import diagnose, share_beyond, warn_of_bias
from sklbias.solvers._density_ratio.full import DensityRatioFit
from sklbias.solvers._density_ratio.problem import Problem, make_problem


class DiscreteRatio(Method):
    """Stratum ``s`` has the points from ``_bounds[s]`` up to ``_bounds[s + 1]``.

    Its ``_log_masses`` are those at ``_center``, as at ``X = 0`` they may underflow. The share
    ``_beyond[s]`` of its last mass lies beyond the last time.
    """

    takes_strata = True
    #: Whether the coefficients are estimated together with the baselines.
    fits_baselines: ClassVar[bool] = True

    @abstractmethod
    def _climb(self, problem: Problem, slopes: Array | None, **options: Any) -> DensityRatioFit:
        """Maximise the method's likelihood from ``slopes``."""

    def _problem(self, X: Array, cohort: Cohort) -> Problem:
        features, strata = self.split(X)
        return make_problem(features, cohort, self.model.link, self.model.alpha, strata)

    def _slopes(self, problem: Problem) -> Array:
        return problem.from_coef @ self.model.coef_.ravel()

    def _solve(self, problem: Problem, slopes: Array | None, **more: Any) -> DensityRatioFit:
        fit = self._climb(problem, slopes, tol=self.model.tol, max_iter=self.model.max_iter, **more)
        if trouble := diagnose(fit, problem):
            warn(trouble, ConvergenceWarning)
        return fit

    def fit(self, X: Array, cohort: Cohort, start: Any) -> Sampling:
        problem = self._problem(*merged_if_tiny(X, cohort))
        fit = self._solve(problem, None if start is None else type(self)(start)._slopes(problem))
        self.model._trouble = diagnose(fit, problem)
        coef = (problem.to_coef @ fit.slopes).reshape(len(problem.links.basis), -1)
        return self.store(problem, fit, coef, problem.center)

    def store(self, problem: Problem, fit: DensityRatioFit, coef: Array, center: Array) -> Sampling:
        """Keep ``coef``, of shape (n_links, n_features), and the fit's baseline at ``center``."""
        model = self.model
        model.coef_ = coef if isinstance(model.link, tuple | list) else coef[0]
        model.log_likelihood_, model.n_iter_ = fit.log_likelihood, fit.n_iter
        model._center, model._to_effects = center, (problem.link_loadings @ coef).T
        model._log_masses = fit.log_masses
        if problem.n_slopes:
            model._log_masses = fit.log_masses + problem.offset_tilt(fit.slopes)
        model._times, model._link_values = problem.times, problem.link
        model._link_origin = problem.link_origin

        n_strata = len(getattr(model, "strata_", [None]))
        sizes, model._beyond = np.zeros(n_strata, dtype=np.intp), np.zeros(n_strata)
        at_zero = model._log_masses - problem.link @ (center @ model._to_effects)
        probabilities = np.zeros((n_strata, len(model.unique_times_)))
        for stratum in problem.strata:
            code, points = stratum.code, stratum.points
            sizes[code] = points.stop - points.start
            model._beyond[code] = share_beyond(stratum, fit)
            positions = count_up_to(model.unique_times_, stratum.times) - 1
            np.add.at(probabilities[code], positions, softmax(at_zero[points]))
        model._bounds = np.r_[0, np.cumsum(sizes)]
        model.probabilities_ = probabilities if hasattr(model, "strata_") else probabilities[0]
        warn_of_bias(problem, fit, fits_baselines=self.fits_baselines)
        return fit.sampling

    def upgrade(self) -> None:
        self.model._beyond = np.array([float(vars(self.model).pop("_open_ended"))])
        self.model._bounds = np.array([0, len(self.model._times)])

    def _points(self, code: int) -> slice:
        start, stop = self.model._bounds[code : code + 2].tolist()
        if start == stop:
            raise ValueError(
                f"No row of the stratum {self.model.strata_[code].item()!r} took part in the fit, "
                "so it has no baseline."
            )
        return slice(start, stop)

    def _curves(self, X: Array, log_masses: Array, to_effects: Array) -> Distributions:
        model, (features, strata) = self.model, self.split(X)
        if sparse.issparse(features):
            effects = features @ to_effects - model._center @ to_effects
        else:
            effects = (features - model._center) @ to_effects

        def make(code: int, rows: Array) -> Distributions:
            points, beyond = self._points(code), model._beyond[code]
            kept = points.start + np.flatnonzero(np.isfinite(log_masses[points]))
            logs = log_masses[kept]
            if 0 < beyond < 1:
                kept = np.append(kept, kept[-1])
                logs = np.r_[logs[:-1], logs[-1] + np.log([1 - beyond, beyond])]
            baseline = model._times[kept], model._link_values[kept], logs
            return TiltedDistributions(*baseline, bool(beyond), effects[rows])

        return by_stratum(strata, make)

    def distributions(self, X: Array) -> Distributions:
        return self._curves(X, self.model._log_masses, self.model._to_effects)

    def tilt_intercept(self, X: Array) -> Array:
        """``alpha(x)``, relative to ``X = 0`` in the same stratum."""
        model, (features, strata) = self.model, self.split(X)
        effects, origin = features @ model._to_effects, model._center @ model._to_effects
        result = effects @ model._link_origin
        codes = np.zeros(len(result), dtype=np.intp) if strata is None else strata
        for code in np.unique(codes).tolist():
            rows, points = np.flatnonzero(codes == code), self._points(code)
            own: Any = self.distributions(X[rows])
            at_zero = logsumexp(model._log_masses[points] - model._link_values[points] @ origin)
            result[rows] += at_zero - own.log_normaliser()
        return result

    def _profile(self, X: Array, cohort: Cohort) -> Callable[[Array, Array], float]:
        self.require_estimate()
        problem = self._problem(X, cohort)
        estimate = self._slopes(problem)

        def profile(positions: Array, values: Array) -> float:
            if len(positions) == 0:
                return self.model.log_likelihood_
            slopes, free = problem.restrict(estimate, positions, values)
            return self._solve(problem, slopes, free=free).log_likelihood

        return profile
