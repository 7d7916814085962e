"""The density ratio model with masses on the observed times, however it is estimated."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np
from scipy.special import logsumexp, softmax

from sklbias._typing import Array
from sklbias.cohort._cohort import Cohort
from sklbias.distributions._base import Distributions
from sklbias.distributions._stratified import by_stratum
from sklbias.distributions._tilted import TiltedDistributions
from sklbias.fits._fit import Fit
from sklbias.fits._settings import Settings
from sklbias.fits._tiny import merged_if_tiny
from sklbias.numerics._ties import count_up_to
from sklbias.solvers._density_ratio.full import DiscreteSolution
from sklbias.solvers._density_ratio.problem import Problem, Support, make_problem


@dataclass(frozen=True, eq=False, kw_only=True)
class DiscreteRatio(Fit):
    """Stratum ``s`` has the points from ``bounds[s]`` up to ``bounds[s + 1]``.

    Its ``log_masses`` are those at ``center``, as at ``X = 0`` they may underflow. The share
    ``beyond[s]`` of its last mass lies beyond the last time. ``effect_size`` is the length of the
    coefficients, for whitened covariates and links.
    """

    acts_on = "density"
    takes_strata = True
    harmed_by_rounding = ("censoring",)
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
    effect_size: float = 0.0

    @staticmethod
    @abstractmethod
    def _maximise(
        problem: Problem, beta: Array | None, settings: Settings, free: Array | None = None
    ) -> DiscreteSolution:
        """Maximise the method's likelihood from ``beta``."""

    def _problem(self, X: Array, cohort: Cohort) -> Problem:
        """That of the training rows, for inference."""
        self.require_estimate()
        return problem_of(X, cohort, self.settings)

    def beta_in(self, problem: Problem) -> Array:
        return problem.from_coef @ self.coef.ravel()

    @classmethod
    def solve(cls, X: Array, cohort: Cohort, settings: Settings, start: Self | None) -> Self:
        problem = problem_of(*merged_if_tiny(X, cohort), settings)
        fit = cls._maximise(problem, None if start is None else start.beta_in(problem), settings)
        return cls.of_solution(problem, fit, cohort, settings)

    @classmethod
    def of_solution(
        cls, problem: Problem, fit: DiscreteSolution, cohort: Cohort, settings: Settings
    ) -> Self:
        coef = (problem.to_coef @ fit.beta).reshape(len(problem.links.basis), -1)
        ending = {"n_iter": fit.n_iter, "trouble": _trouble(fit, problem)}
        return cls.of(problem, fit, cohort, coef, problem.center, settings, **ending)

    @classmethod
    def of(
        cls,
        problem: Problem,
        fit: DiscreteSolution,
        cohort: Cohort,
        coef: Array,
        center: Array,
        settings: Settings,
        **ending: Any,
    ) -> Self:
        """From ``coef``, of shape (n_links, n_features), and the fit's baseline at ``center``."""
        to_effects, log_masses = (problem.link_loadings @ coef).T, fit.log_masses
        if problem.n_beta:
            log_masses = log_masses + problem.offset_tilt(fit.beta)
        sizes, beyond = np.zeros(settings.n_strata, dtype=np.intp), np.zeros(settings.n_strata)
        at_zero = log_masses - problem.link @ (center @ to_effects)
        probabilities = np.zeros((settings.n_strata, len(cohort.unique_times)))
        for stratum in problem.strata:
            code, points = stratum.code, stratum.points
            sizes[code] = points.stop - points.start
            beyond[code] = _share_beyond(stratum, fit)
            positions = count_up_to(cohort.unique_times, stratum.times) - 1
            np.add.at(probabilities[code], positions, softmax(at_zero[points]))
        return cls(
            settings=settings,
            sampling=fit.sampling,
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
            effect_size=float(np.linalg.norm(fit.beta)) if problem.n_beta else 0.0,
            **ending,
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
        if isinstance(features, np.ndarray):
            effects = (features - self.center) @ to_effects
        else:
            effects = features @ to_effects - self.center @ to_effects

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

    def profile(self, X: Array, cohort: Cohort) -> Callable[[Array, Array], float] | None:
        problem = self._problem(X, cohort)
        estimate = self.beta_in(problem)

        def profile(positions: Array, values: Array) -> float:
            if len(positions) == 0:
                return self.log_likelihood
            beta, free = problem.restrict(estimate, positions, values)
            fit = self._maximise(problem, beta, self.settings, free)
            if trouble := _trouble(fit, problem):
                raise ValueError(f"The model of the null hypothesis has no estimate. {trouble}")
            return fit.log_likelihood

        return profile


def problem_of(X: Array, cohort: Cohort, settings: Settings) -> Problem:
    """Lay out clean rows."""
    features, strata = settings.split(X)
    return make_problem(features, cohort, settings.link, settings.alpha, strata)


def _trouble(fit: DiscreteSolution, problem: Problem) -> str:
    """Say why the fit is not an estimate; an empty string if it is one."""
    if not np.isfinite(fit.log_likelihood):
        raise ValueError(
            "The likelihood overflowed: the effects are too strong for this link. Set alpha > 0, "
            'or use a link with a shorter tail, such as "log".'
        )
    if fit.converged:
        return ""
    cause = (
        "The likelihood has no finite maximum: the covariates separate the times, or there are too "
        f"many of them ({problem.design.rank}) for {problem.cohort.event.sum():,} events."
        if fit.unbounded
        else f"The fit did not converge in {fit.n_iter} iterations. Raise max_iter; if that does "
        "not help, the covariates may separate the times."
    )
    mend = "Raise alpha, or scale X," if problem.alpha else "Set alpha > 0"
    message = f"{cause} {mend} for a finite estimate."
    if fit.sampling.fits_rate:
        message += (
            f" Or there is too little follow-up for {fit.sampling!r} to tell the rate of onsets "
            'from survival: then assume a rate, or use sampling="left-truncated".'
        )
    return message


def _share_beyond(stratum: Support, fit: DiscreteSolution) -> float:
    """The share of a stratum's last mass that lies beyond its last time.

    If a much later time would be recruited about as often, nothing holds the rows that are censored
    at the last time to it.
    """
    cohort = stratum.cohort
    events, censored = cohort.event_counts[-1], cohort.censored_counts[-1]
    if not cohort.sampling.favours_long or not censored:
        return float(stratum.open_ended and np.isfinite(fit.log_masses[stratum.points][-1]))
    lengths, share = fit.sampling.length(cohort.unique_times[-1] * np.array([1, 4])), 0.0
    if stratum.incident_share:
        mean = softmax(fit.log_masses[stratum.points]) @ fit.sampling.length(stratum.times)
        lengths, share = lengths / (mean or 1), stratum.incident_share
    now, later = share + (1 - share) * lengths
    return float(censored / (events + censored)) if later <= 1.5 * now else 0.0
