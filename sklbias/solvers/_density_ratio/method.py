"""The density ratio model with masses on the observed times, however it is estimated."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar, Self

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
from sklbias.fits._fit import Fit
from sklbias.fits._settings import Settings
from sklbias.fits._tiny import merged_if_tiny
from sklbias.numerics._ties import count_up_to
from sklbias.solvers._density_ratio.diagnosis import diagnose, share_beyond, warn_of_bias
from sklbias.solvers._density_ratio.full import DensityRatioFit
from sklbias.solvers._density_ratio.problem import Problem, make_problem


@dataclass(frozen=True, eq=False, kw_only=True)
class DiscreteRatio(Fit):
    """Stratum ``s`` has the points from ``bounds[s]`` up to ``bounds[s + 1]``.

    Its ``log_masses`` are those at ``center``, as at ``X = 0`` they may underflow. The share
    ``beyond[s]`` of its last mass lies beyond the last time.
    """

    acts_on = "density"
    takes_strata = True
    published = ("coef", "log_likelihood", "probabilities")
    #: Whether the coefficients are estimated together with the baselines.
    fits_baselines: ClassVar[bool] = True

    log_likelihood: float
    probabilities: Array
    center: Array
    to_effects: Array
    times: Array
    log_masses: Array
    link_values: Array
    link_origin: Array
    bounds: Array
    beyond: Array

    @staticmethod
    @abstractmethod
    def _maximise(
        problem: Problem, slopes: Array | None, settings: Settings, free: Array | None = None
    ) -> DensityRatioFit:
        """Maximise the method's likelihood from ``slopes``."""

    def _problem(self, X: Array, cohort: Cohort) -> Problem:
        return _make_problem(X, cohort, self.settings)

    def slopes_in(self, problem: Problem) -> Array:
        return problem.from_coef @ self.coef.ravel()

    @classmethod
    def solve(cls, X: Array, cohort: Cohort, settings: Settings, start: Self | None) -> Self:
        problem = _make_problem(*merged_if_tiny(X, cohort), settings)
        fit = cls._maximise(problem, None if start is None else start.slopes_in(problem), settings)
        coef = (problem.to_coef @ fit.slopes).reshape(len(problem.links.basis), -1)
        trouble = diagnose(fit, problem)
        return cls.of(problem, fit, cohort, coef, problem.center, settings, fit.n_iter, trouble)

    @classmethod
    def of(
        cls,
        problem: Problem,
        fit: DensityRatioFit,
        cohort: Cohort,
        coef: Array,
        center: Array,
        settings: Settings,
        n_iter: int,
        trouble: str,
    ) -> Self:
        """From ``coef``, of shape (n_links, n_features), and the fit's baseline at ``center``."""
        to_effects, log_masses = (problem.link_loadings @ coef).T, fit.log_masses
        if problem.n_slopes:
            log_masses = log_masses + problem.offset_tilt(fit.slopes)
        sizes, beyond = np.zeros(settings.n_strata, dtype=np.intp), np.zeros(settings.n_strata)
        at_zero = log_masses - problem.link @ (center @ to_effects)
        probabilities = np.zeros((settings.n_strata, len(cohort.unique_times)))
        for stratum in problem.strata:
            code, points = stratum.code, stratum.points
            sizes[code] = points.stop - points.start
            beyond[code] = share_beyond(stratum, fit)
            positions = count_up_to(cohort.unique_times, stratum.times) - 1
            np.add.at(probabilities[code], positions, softmax(at_zero[points]))
        warn_of_bias(problem, fit, fits_baselines=cls.fits_baselines)
        return cls(
            settings=settings,
            sampling=fit.sampling,
            n_iter=n_iter,
            trouble=trouble,
            coef=coef if isinstance(settings.link, tuple | list) else coef[0],
            log_likelihood=fit.log_likelihood,
            probabilities=probabilities[0] if settings.strata is None else probabilities,
            center=center,
            to_effects=to_effects,
            times=problem.times,
            log_masses=log_masses,
            link_values=problem.link,
            link_origin=problem.link_origin,
            bounds=np.r_[0, np.cumsum(sizes)],
            beyond=beyond,
        )

    @classmethod
    def migrate(cls, old: dict[str, Any], settings: Settings) -> dict[str, Any]:
        if "open_ended" not in old:
            return old
        beyond, bounds = np.array([float(old["open_ended"])]), np.array([0, len(old["times"])])
        return old | {"beyond": beyond, "bounds": bounds}

    def _points(self, code: int) -> slice:
        start, stop = self.bounds[code : code + 2].tolist()
        if start == stop:
            raise ValueError(
                f"No row of the stratum {self.settings.stratum(code)!r} took part in the fit, "
                "so it has no baseline."
            )
        return slice(start, stop)

    def _curves(self, X: Array, log_masses: Array, to_effects: Array) -> Distributions:
        features, strata = self.split(X)
        if sparse.issparse(features):
            effects = features @ to_effects - self.center @ to_effects
        else:
            effects = (features - self.center) @ to_effects

        def make(code: int, rows: Array) -> Distributions:
            points, beyond = self._points(code), self.beyond[code]
            kept = points.start + np.flatnonzero(np.isfinite(log_masses[points]))
            logs = log_masses[kept]
            if 0 < beyond < 1:
                kept = np.append(kept, kept[-1])
                logs = np.r_[logs[:-1], logs[-1] + np.log([1 - beyond, beyond])]
            baseline = self.times[kept], self.link_values[kept], logs
            return TiltedDistributions(*baseline, bool(beyond), effects[rows])

        return by_stratum(strata, make)

    def distributions(self, X: Array) -> Distributions:
        return self._curves(X, self.log_masses, self.to_effects)

    def tilt_intercept(self, X: Array) -> Array:
        """``alpha(x)``, relative to ``X = 0`` in the same stratum."""
        features, strata = self.split(X)
        effects, origin = features @ self.to_effects, self.center @ self.to_effects
        result = effects @ self.link_origin
        codes = np.zeros(len(result), dtype=np.intp) if strata is None else strata
        for code in np.unique(codes).tolist():
            rows, points = np.flatnonzero(codes == code), self._points(code)
            own: Any = self.distributions(X[rows])
            at_zero = logsumexp(self.log_masses[points] - self.link_values[points] @ origin)
            result[rows] += at_zero - own.log_normaliser()
        return result

    def _profile(self, X: Array, cohort: Cohort) -> Callable[[Array, Array], float]:
        self.require_estimate()
        problem = self._problem(X, cohort)
        estimate = self.slopes_in(problem)

        def profile(positions: Array, values: Array) -> float:
            if len(positions) == 0:
                return self.log_likelihood
            slopes, free = problem.restrict(estimate, positions, values)
            fit = self._maximise(problem, slopes, self.settings, free)
            if trouble := diagnose(fit, problem):
                warn(trouble, ConvergenceWarning)
            return fit.log_likelihood

        return profile


def _make_problem(X: Array, cohort: Cohort, settings: Settings) -> Problem:
    features, strata = settings.split(X)
    return make_problem(features, cohort, settings.link, settings.alpha, strata)
