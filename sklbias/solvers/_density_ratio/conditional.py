"""The conditional likelihood of Shen, Ning and Qin (2012, section 2), for two arms or k.

Given that it is observed, an event in arm ``k`` has a density proportional to ``p(t | k) W_k(t)``.
Profiling out the baseline leaves a multinomial logistic regression of the arm on ``link(t)``, with
``log W_k(t)`` as an offset. Each arm has its own estimate of ``W``, and is compared only with the
others of its stratum.
"""

import numpy as np

from sklbias._checks import check_size
from sklbias._typing import Array
from sklbias.cohort._cohort import Cohort
from sklbias.fits._settings import Settings
from sklbias.numerics._newton import maximise
from sklbias.sampling._choice import RISK_SETS
from sklbias.solvers._censoring.curve import fit_censoring
from sklbias.solvers._density_ratio.full import DiscreteSolution
from sklbias.solvers._density_ratio.method import DiscreteRatio
from sklbias.solvers._density_ratio.problem import Problem

MOST_ARMS = 100
_WHO, _INSTEAD = 'method="conditional"', 'Use method="full".'


class Conditional:
    """The parameters are an intercept for each arm but its stratum's first, and then ``beta``."""

    def __init__(self, problem: Problem) -> None:
        cohort = problem.cohort
        self._problem, self._arm = problem, _arms(problem)
        n_arms = self._arm.max() + 1
        self._points, self._point = np.unique(problem.reached[cohort.event], return_inverse=True)
        self._times = problem.times[self._points]
        self._terms = np.c_[np.ones(len(self._points)), problem.link[self._points]]
        check_size(len(self._points), n_arms * self._terms.shape[1], _WHO, _INSTEAD)
        self._counts = np.zeros((len(self._points), n_arms))
        np.add.at(self._counts, (self._point, self._arm[cohort.event]), problem.share[cohort.event])

        cohorts = [cohort.take(self._arm == arm) for arm in range(n_arms)]
        self._curves = [fit_censoring(arm, _WHO, _INSTEAD) for arm in cohorts]
        self._exposure = np.ones_like(self._counts)
        if cohort.sampling.uniform_entry:
            self._exposure = np.column_stack([each.integral(self._times) for each in self._curves])
        firsts = np.unique(self._arm, return_index=True)[1]
        stops = [stratum.points.stop for stratum in problem.strata]
        stratum = np.searchsorted(stops, problem.reached[firsts], side="right")
        self._exposure *= np.searchsorted(stops, self._points, side="right")[:, None] == stratum
        with np.errstate(divide="ignore"):
            self._offsets = np.log(self._exposure)
        self._reference = np.searchsorted(stratum, stratum)
        self._others = np.flatnonzero(self._reference != np.arange(n_arms))
        k, covariates = len(self._others), problem.design.matrix[firsts]
        # From the parameters to each arm's coefficient on each term.
        self._expand = np.zeros(((1 + problem.links.rank) * n_arms, k + problem.n_beta))
        self._expand[self._others, :k] = np.eye(k)
        self._expand[n_arms:, k:] = np.kron(np.eye(problem.links.rank), covariates)
        self._n_intercepts = k

    def _chances(self, parameters: Array) -> tuple[Array, Array]:
        """The log chance of each arm at each event time, and the log of their normaliser."""
        coefficients = (self._expand @ parameters).reshape(self._terms.shape[1], -1)
        logits = self._terms @ coefficients + self._offsets
        top = logits.max(axis=1, keepdims=True)
        log_total = top + np.log(np.exp(logits - top).sum(axis=1, keepdims=True))
        return logits - log_total, log_total[:, 0]

    def _mean(self, values: Array) -> float:
        """Over the subjects, of what each event's time and arm are given."""
        return float(np.sum(self._counts * np.where(self._counts > 0, values, 0)))

    def _features(self, by_arm: Array, terms: Array) -> Array:
        return (terms[:, :, None] * by_arm[:, None, :]).reshape(len(terms), -1) @ self._expand

    def _derivatives(self, parameters: Array) -> tuple[float, Array, Array]:
        log_chances, events = self._chances(parameters)[0], self._counts.sum(axis=1)
        chances, terms = np.exp(log_chances), self._terms
        expected = chances * events[:, None]
        gradient = (terms.T @ (self._counts - expected)).ravel() @ self._expand
        second = np.einsum("ja,jb,jk->abk", terms, terms, expected)
        second = np.einsum("abk,kl->akbl", second, np.eye(chances.shape[1]))
        mean = self._features(chances, terms)
        information = self._expand.T @ second.reshape(len(self._expand), -1) @ self._expand
        information -= (mean.T * events) @ mean

        beta = slice(self._n_intercepts, None)
        shrinkage = self._problem.penalty @ parameters[beta]
        gradient[beta] -= shrinkage
        information[beta, beta] += self._problem.penalty
        value = self._mean(log_chances) - shrinkage @ parameters[beta] / 2
        return float(value), gradient, information

    def fit(
        self, tol: float, max_iter: int, beta: Array | None = None, free: Array | None = None
    ) -> tuple[DiscreteSolution, Array]:
        """Maximise from ``beta``, along the columns of ``free``; also return the parameters."""
        n_beta, k = self._problem.n_beta, self._n_intercepts
        free = np.eye(n_beta) if free is None else free
        basis = np.zeros((k + n_beta, k + free.shape[1]))
        basis[:k, :k], basis[k:, k:] = np.eye(k), free
        odds = np.log(self._counts.sum(axis=0) / self._exposure.mean(axis=0))
        odds = (odds - odds[self._reference])[self._others]
        origin = np.r_[odds, np.zeros(n_beta) if beta is None else beta]

        def derivatives(moved: Array) -> tuple[float, Array, Array]:
            value, gradient, information = self._derivatives(origin + basis @ moved)
            return value, gradient @ basis, basis.T @ information @ basis

        found = maximise(derivatives, np.zeros(basis.shape[1]), tol=tol, max_iter=max_iter)
        parameters = origin + basis @ found.point
        log_chances, log_total = self._chances(parameters)
        log_masses = np.full(len(self._problem.times), -np.inf)
        at_time, in_arm = self._counts.sum(axis=1), self._counts.sum(axis=0)
        log_masses[self._points] = np.log(at_time) - log_total
        # Equation (6): the log chance of each event's time, given its arm and that it is observed.
        mean = self._mean(log_chances + np.log(at_time[:, None] / in_arm))
        total = float(mean * self._problem.cohort.weight.sum())
        estimate = parameters[k:], log_masses, self._problem.cohort.sampling
        fit = DiscreteSolution(*estimate, total, found.n_iter, found.converged, found.unbounded)
        return fit, parameters

    def influence(self, beta: Array) -> Array:
        """How one subject of each row moves the coefficients, in part through its arm's ``W``."""
        cohort, n_arms = self._problem.cohort, len(self._curves)
        fixed = np.zeros((len(beta), 0))
        parameters = self.fit(tol=1e-10, max_iter=100, beta=beta, free=fixed)[1]
        chances = np.exp(self._chances(parameters)[0])
        bread = np.linalg.inv(self._derivatives(parameters)[2])[:, self._n_intercepts :]
        influence = np.zeros((len(cohort), len(beta)))
        events = self._counts.sum(axis=1) * cohort.weight.sum()
        for arm, curve in enumerate(self._curves):
            score = self._features(np.eye(n_arms)[arm] - chances, self._terms) @ bread
            own = self._point[self._arm[cohort.event] == arm]
            influence[(self._arm == arm) & cohort.event] = score[own]
            exposure = np.where(chances[:, arm] > 0, self._exposure[:, arm], 1)
            by_area = -score * (events * chances[:, arm] / exposure)[:, None]
            influence[self._arm == arm] += curve.area_influence(self._times)(by_area)
        return influence / cohort.weight.sum()


def _arms(problem: Problem) -> Array:
    """Number the distinct rows of X by stratum, refusing what the likelihood does not cover."""
    cohort = problem.cohort
    censored_without_bias = not cohort.sampling.has_entry and not cohort.event.all()
    if cohort.sampling.delays_risk or censored_without_bias:
        raise ValueError(
            f"{_WHO} is defined for length-biased data, and for unbiased data with no "
            f"censoring. {_INSTEAD}"
        )
    arm = np.zeros(len(cohort), dtype=np.intp)
    for k, stratum in enumerate(problem.strata):
        arm[stratum.rows] = k
    for column in problem.X.T:
        levels, level = np.unique(column, return_inverse=True)
        arm = np.unique(arm * len(levels) + level, return_inverse=True)[1]
    without_events = np.sum(np.bincount(arm, cohort.event) == 0)
    if arm.max() >= MOST_ARMS or without_events:
        raise ValueError(
            f"{_WHO} compares up to {MOST_ARMS} arms, each with an event. The distinct rows of X "
            f"make {arm.max() + 1:,} arms, of which {without_events:,} have no event. {_INSTEAD}"
        )
    return arm


class ConditionalRatio(DiscreteRatio):
    """Shen, Ning and Qin's likelihood of the arm, given each event's time."""

    need = RISK_SETS

    @staticmethod
    def _maximise(
        problem: Problem, beta: Array | None, settings: Settings, free: Array | None = None
    ) -> DiscreteSolution:
        return Conditional(problem).fit(settings.tol, settings.max_iter, beta, free)[0]

    def influence(self, X: Array, cohort: Cohort) -> Array:
        problem = self._problem(X, cohort)
        return Conditional(problem).influence(self.beta_in(problem)) @ problem.to_coef.T

    def ratio_is_chi_squared(self, cohort: Cohort) -> bool:
        return bool(cohort.event.all())
